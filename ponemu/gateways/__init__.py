"""Ways into a running network from outside, such as live control."""
