"""The default method: a table from structure to courses and finishers, and their pilot."""
