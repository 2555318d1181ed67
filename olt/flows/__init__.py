"""Users' flows: their table, their bursts in each direction, and balancing the subcarriers."""
