"""Driving a network from Python: scripts, and tests under pytest."""
