"""TAP interfaces, through which the kernel's own network stack uses the emulated fibre."""
