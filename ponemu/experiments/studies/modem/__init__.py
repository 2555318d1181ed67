"""Studies of the data receiver, alone and beside a registration signal."""
