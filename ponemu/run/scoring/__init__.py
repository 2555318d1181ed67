"""Joins what the nodes log with what the plant knows to be true. Its memory does not grow."""
