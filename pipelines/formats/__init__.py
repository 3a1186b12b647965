"""One normaliser a format, and their registry."""
