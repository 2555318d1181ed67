"""Razmtouz's OFDMA-PON: ranging, its toll on the data, and the thermal experiment."""
