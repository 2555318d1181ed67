"""Reads a file, a mapping or a `--set` into a validated scenario."""
