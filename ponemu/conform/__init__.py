"""Testing someone else's ONU or OLT against ours. docs/conformance.md lists the cases."""

CASE_TIMEOUT_S = 300.0
"""On the wall clock, for a node that answers every step but lets time hardly pass."""
