"""Estimation of both ends' IQ impairments from a capture of a TFIT."""
