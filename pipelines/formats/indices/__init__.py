"""Text files of geophysical indices."""
