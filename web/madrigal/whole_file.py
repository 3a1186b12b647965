"""getMadfile: a published file as HDF5, netCDF or text."""

from pathlib import Path

from ...parsers.madrigal.layout import TABLE
from ...pipelines.selection.selected import Selected
from ..exports import BINARY, export_to
from ..worker import TEXT, Head, Job
from .printing import labels, printed_rows
from .products import Product

SUFFIXES = {-1: ".txt", -2: ".hdf5", -3: ".nc"}
"""By `fileType`."""
_PIECE_CELLS = 200_000


def _print_table(source: Path, out: Path) -> None:
    import h5py

    with h5py.File(source, "r") as root, out.open("w", encoding="ascii") as stream:
        table = root[TABLE]
        names = table.dtype.names
        stream.write(labels(names))
        for first in range(0, len(table), step := 1 + _PIECE_CELLS // len(names)):
            piece = table[first : first + step]
            stream.writelines(printed_rows({name: piece[name] for name in names}))


def write_product(job: Job, *, product: Product, suffix: str) -> Head:
    """The text is printed from the HDF5, so that the two cannot differ."""
    name = product.name.removesuffix(".hdf5") + suffix
    written = (name, "netcdf") if suffix == ".nc" else (product.name, "hdf5")
    report = export_to(job, *written, lambda c: Selected(c, product.selection, job.settings, by_time=True), True)
    (path,) = report.paths
    if suffix == ".txt":
        _print_table(path, job.body)
        return Head(TEXT.media_type, name)
    path.rename(job.body)
    return Head(BINARY, name)
