"""Liu's experiments on the code-division, self-homodyne downstream."""
