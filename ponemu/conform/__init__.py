"""Testing someone else's ONU or OLT against ours. docs/conformance.md lists the cases."""

CASE_TIMEOUT_S = 300.0
"""A case's wall-clock limit, against a node that answers each step but lets no time pass."""
