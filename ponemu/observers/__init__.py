"""What watches a run and writes it down: the report and the recordings."""
