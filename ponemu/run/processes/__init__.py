"""The operating-system processes of a run. None of them outlives it."""
