"""The `ponemu` command."""
