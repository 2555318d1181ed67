"""Our detector: the whole burst, correlated over delay × frequency on both polarisations."""
