"""16-bit CEDAR files."""
