"""Madrigal's HDF5, netCDF and text files."""
