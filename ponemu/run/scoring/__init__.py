"""Scores a run in bounded memory, by joining what the nodes log with the plant's truth."""
