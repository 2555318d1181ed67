"""The upstream: allocating bandwidth, receiving bursts and detecting rogue ONUs."""
