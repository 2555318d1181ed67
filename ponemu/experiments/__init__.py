"""Many runs at once: the papers' studies, users' sweeps, and what the two share."""
