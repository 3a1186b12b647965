"""EISCAT raw dumps, GUISDAP results and EISCAT's HDF5 results."""
