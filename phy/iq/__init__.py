"""IQ impairments: their model, measurement and compensation."""
