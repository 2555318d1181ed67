"""What the OLT knows of each ONU: its state, its ONU-ID, its measurements and its settings."""
