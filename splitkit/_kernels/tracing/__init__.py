"""Run NumPy code on symbols, and record what it would do."""
