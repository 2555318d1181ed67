"""Keeping, in bounded memory, the few captures of a run that are worth a picture."""
