"""A coherent point-to-multipoint PON emulator."""
