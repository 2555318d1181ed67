"""Filling each frame: who sends and listens when, and on which subcarrier."""
