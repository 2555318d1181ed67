"""Says what may go wrong in a scenario, and what went wrong in a run."""
