"""Turn a recorded program into machine code, and run it."""
