"""Saving chosen captures of a run as annotated SigMF."""
