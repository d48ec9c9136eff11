"""What decides a status: pure functions of the problem and of one step's output."""
