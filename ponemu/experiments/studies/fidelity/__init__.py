"""Studies of the abstract fidelity: its curves, and its agreement with samples."""
