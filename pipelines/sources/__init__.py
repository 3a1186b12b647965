"""Finding files, unpacking them and telling what they are."""
