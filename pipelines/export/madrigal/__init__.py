"""Madrigal's HDF5 and netCDF."""

from ..job import Writer

WRITERS = [
    Writer("hdf5", (".hdf5", ".h5"), f"{__name__}.hdf5", madrigal_reads=True),
    Writer("netcdf", (".nc", ".nc4"), f"{__name__}.netcdf"),
]
