"""Madrigal 3 HDF5."""
