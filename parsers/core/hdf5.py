"""Reading HDF5 without trusting it: no links out of the file, no array larger than the limit, no raw error."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from .content import Content
from .errors import FormatError, check_array_size, unexpected

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MOST_DEPTH = 16
_SIGNATURE_PLACES = (0, *(512 << n for n in range(7)))
# h5py has no exception of its own: what the library reports comes as any of these.
_LIBRARY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, IndexError, MemoryError)


def is_hdf5(content: Content) -> bool:
    return any(content.head.startswith(SIGNATURE, place) for place in _SIGNATURE_PLACES)


@contextmanager
def guarded(place: str) -> Iterator[None]:
    """What the library raises inside this is damage at that place."""
    try:
        yield
    except _LIBRARY_ERRORS as error:
        raise unexpected(place, "sound HDF5", f"damage ({str(error)[:300]})") from None


@contextmanager
def opened(content: Content) -> Iterator[Any]:
    """The file's root group. Read from it inside `guarded`."""
    import h5py

    if not is_hdf5(content):
        raise unexpected("byte 0", "the HDF5 signature", content.head[:8].hex(" "))
    try:
        with guarded("byte 0"):
            root = h5py.File(content.rewind(), "r")
    except FormatError as error:
        if "truncated file" in str(error):
            declared = str(error).rpartition("stored_eof = ")[2].rstrip(")")
            found = "its end: it is cut short"
            raise unexpected(f"byte {content.size}", f"an HDF5 file of {declared} bytes", found) from None
        raise
    try:
        yield root
    finally:
        with guarded("byte 0"):
            root.close()


def child(group: Any, name: str) -> Any:
    """A member of a group, or None. Links to other places are not followed."""
    import h5py

    if not isinstance(group, h5py.Group) or not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    found = group[name]
    if isinstance(found, h5py.Dataset) and (found.is_virtual or found.external):
        raise unexpected(found.name, "data inside the file", "a reference to other files")
    return found


def is_dataset(node: Any) -> bool:
    return getattr(node, "shape", None) is not None


def check_size(dataset: Any, limits: Limits, n_cells: int) -> None:
    """Before some cells are read. A chunk is inflated whole, however few of its cells are wanted."""
    n_cells = max(n_cells, math.prod(dataset.chunks or ()))
    check_array_size(dataset.name, n_cells * max(dataset.dtype.itemsize, 8), limits)


def whole(dataset: Any, limits: Limits) -> NDArray[Any]:
    check_size(dataset, limits, dataset.size)
    return np.asarray(dataset[()])


def decode(cell: object) -> str:
    """Text that is UTF-8 or else Latin-1. Files do not say which."""
    if not isinstance(cell, bytes):
        return str(cell)
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("latin-1")


def unpadded(cell: object) -> str:
    return decode(cell).strip("\0 \r\n" if isinstance(cell, bytes) else None)
