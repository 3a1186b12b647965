"""Madrigal's HDF5 files."""
