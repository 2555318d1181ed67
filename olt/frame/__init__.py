"""Building one frame: its header, its slots, and how long to wait before the next."""
