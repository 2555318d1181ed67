"""Each node's lasers, transmitter and receiver."""
