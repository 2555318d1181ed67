"""The single-carrier, dual-polarisation burst modem."""
