"""From a file, a mapping or a `--set` to a validated scenario."""
