"""Runs a scenario over a grid of settings and seeds, and sums up the results."""
