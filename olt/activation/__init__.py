"""Bringing an ONU in: discovery, then its serial number, ranging and calibration."""
