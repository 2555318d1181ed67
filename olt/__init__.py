"""The OLT: discovery, ranging, calibration and scheduling."""
