"""Written from proto/ by `python -m ponemu.rpc.generate`."""
