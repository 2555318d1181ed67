"""The downstream: test payloads, their codes, and calibrating the OLT's transmitter."""
