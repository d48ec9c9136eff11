"""Finishers propose a better point from a problem's structure, and the loop certifies it."""
