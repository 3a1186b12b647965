"""Reading HDF5 without trusting it: no links out of the file, no array larger than the limit, no raw error."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from ..content import Content
from ..errors import check_array_size, unexpected

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
MOST_DEPTH = 16


@contextmanager
def opened(content: Content) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(content.rewind(), "r") as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise unexpected("HDF5 structure", "a whole file", f"one that is cut short or damaged ({error})") from None


def child(group: Any, name: str) -> Any:
    """A member of a group, or None. Links to other places are not followed."""
    import h5py

    if not isinstance(group, h5py.Group) or not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    found = group[name]
    if isinstance(found, h5py.Dataset) and (found.is_virtual or found.external):
        raise unexpected(found.name, "data within the file", "a reference to another file")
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


def decoded(cell: Any) -> str:
    """Text without its padding. MATLAB writes UTF-8 or Latin-1, and does not say which."""
    if not isinstance(cell, bytes):
        return str(cell).strip()
    try:
        return cell.decode().strip("\0 \r\n")
    except UnicodeDecodeError:
        return cell.decode("latin-1").strip("\0 \r\n")
