"""Studies of the closed loop, each point of which is a whole run."""
