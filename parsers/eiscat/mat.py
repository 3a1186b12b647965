"""MAT files of version 4, 5 and 7.3 as named arrays and texts."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from ..core import hdf5
from ..core.content import Content
from ..core.errors import FormatError, check_array_size, reraise_environment_fault, unexpected
from ..core.hdf5_arrays import Arrays
from .mat_layout import V5_HEADER_BYTES, mat_version, stored_variables

Value = NDArray[Any] | str
"""Numbers in MATLAB's shape, or text with a line for each row."""

_MOST_MEMBERS = 100_000


@dataclass
class MatFile:
    version: str
    size: int
    kinds: dict[str, str | None] = field(default_factory=dict)
    """Each variable's type as stored, in the file's order. None for one that is neither numbers nor text."""
    values: dict[str, Value] = field(default_factory=dict)
    """Members of structs and cells are named as in MATLAB: `r_gfd.intper`, `list{2}`. Empty ones are left out."""

    def notes(self) -> list[str]:
        unread = [name for name, kind in self.kinds.items() if kind is None]
        return [f"not kept, being neither plain numbers nor text: {', '.join(unread)}"] if unread else []

    def cut_short(self, missing: str) -> FormatError:
        last = f"after {next(reversed(self.kinds))}" if self.kinds else "before any variable"
        found = f"its end {last}: the MAT file is cut short (truncated) between variables, or they are missing"
        return unexpected(f"byte {self.size:,}", missing, found)


def _lines(rows: Any) -> str:
    return "\n".join(row.rstrip("\0 ") for row in rows)


def _flatten(name: str, array: Any, into: dict[str, Value]) -> None:
    if not isinstance(array, np.ndarray) or not array.size:
        return
    if array.dtype.kind == "U":
        into[name] = _lines(array.ravel().tolist())
    elif array.dtype.names:
        for number, member in enumerate(array.ravel("F").tolist(), 1):
            for field_name, value in zip(array.dtype.names, member, strict=True):
                _flatten(f"{name}.{field_name}" if array.size == 1 else f"{name}({number}).{field_name}", value, into)
    elif array.dtype.kind == "O":
        for number, value in enumerate(array.ravel("F"), 1):
            _flatten(f"{name}{{{number}}}", value, into)
    else:
        into[name] = array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _read_with_scipy(mat: MatFile, data: bytes, limits: Limits) -> None:
    from scipy.io import loadmat

    # Compressed variables were inflated to be checked, and SciPy need not do so again.
    parts: list[bytes | memoryview] = [data[:V5_HEADER_BYTES]] if mat.version == "5" else []
    total = 0
    for stored in stored_variables(data, limits):
        if stored.name in mat.kinds:
            raise unexpected(f"variable {stored.name}", "it once", "it twice. Were two files joined?")
        mat.kinds[stored.name] = stored.kind
        if stored.kind:
            parts.append(stored.data)
            total += len(stored.data)
            check_array_size(f"variable {stored.name}", total, limits)
    if not total:
        return
    # Left to itself, SciPy garbles MATLAB's 16-bit characters beyond ASCII.
    options = {"uint16_codec": "utf-16-le" if data[126:128] == b"IM" else "utf-16-be"} if mat.version == "5" else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(io.BytesIO(b"".join(parts)), **options)
    except (ValueError, TypeError, OSError, OverflowError, LookupError) as error:
        reraise_environment_fault(error)
        raise unexpected("MAT variables", "numbers and text", f"damage ({error})") from None
    for name, kind in mat.kinds.items():
        if kind == "float64" and name in loaded:  # MATLAB stores whole numbers in the narrowest type that holds them
            loaded[name] = np.asarray(loaded[name], np.float64)
        _flatten(name, loaded.get(name), mat.values)


def _v73_names(file: Any) -> list[str]:
    return [name for name in map(hdf5.unpadded, file) if not name.startswith("#")]


def _v73_value(name: str, node: Any, mat: MatFile, arrays: Arrays, budget: Iterator[int], depth: int = 0) -> str | None:
    """Add a variable's values, and give its kind."""
    if depth > hdf5.MOST_DEPTH or next(budget, None) is None:
        raise unexpected(f"variable {name}", "cells and structs of bounded size", "an endless nest")
    if node is None or "MATLAB_sparse" in node.attrs or "MATLAB_object_decode" in node.attrs:
        return None
    members: list[tuple[str, Any]]
    if not hdf5.is_dataset(node):
        members = [(f"{name}.{key}", hdf5.child(node, key)) for key in node]
    elif "MATLAB_empty" in node.attrs:
        return "empty"
    elif node.dtype.kind == "O":
        cells = arrays.whole(node).ravel()[:_MOST_MEMBERS]
        members = [(f"{name}{{{number}}}", node.file[cell]) for number, cell in enumerate(cells, 1)]
    else:
        return _v73_array(name, node, mat, arrays)
    kinds = [_v73_value(label, member, mat, arrays, budget, depth + 1) for label, member in members]
    return "struct" if all(kinds) else None


def _v73_array(name: str, dataset: Any, mat: MatFile, arrays: Arrays) -> str | None:
    array = np.atleast_2d(arrays.whole(dataset).T)  # HDF5 lists the dimensions the other way round
    if array.dtype.names == ("real", "imag"):
        _flatten(name, array["real"] + 1j * array["imag"], mat.values)
        return f"complex {array['real'].dtype.name}"
    if array.dtype.kind not in "fiub":
        return None
    if hdf5.unpadded(dataset.attrs.get("MATLAB_class", "")) == "char":
        mat.values[name] = _lines(row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in array)
        return "text"
    _flatten(name, array, mat.values)
    return str(array.dtype.name)


def _all_bytes(content: Content, limits: Limits) -> bytes:
    check_array_size("byte 0", content.size, limits)
    return content.read()


def variable_names(content: Content) -> Iterator[str]:
    """The names, without the cost of importing SciPy or of reading further than the caller asks."""
    if mat_version(content.head) == "7.3":
        with hdf5.opened(content) as file, hdf5.guarded("HDF5 structure"):
            names = _v73_names(file)
        yield from names
    else:
        yield from (stored.name for stored in stored_variables(_all_bytes(content, Limits()), Limits()))


def read_mat(content: Content, limits: Limits) -> MatFile:
    version = mat_version(content.head)
    if version is None:
        raise unexpected("byte 0", "a MAT file", content.head[:12].hex(" "))
    mat = MatFile(version, content.size)
    if version != "7.3":
        _read_with_scipy(mat, _all_bytes(content, limits), limits)
        return mat
    arrays, budget = Arrays(content, limits), iter(range(_MOST_MEMBERS))
    with hdf5.opened(content) as file, hdf5.guarded("HDF5 structure"):
        for name in _v73_names(file):
            mat.kinds[name] = _v73_value(name, hdf5.child(file, name), mat, arrays, budget)
    return mat


def as_text(value: Value) -> str | None:
    """Text, also where it was saved as character codes."""
    if isinstance(value, str):
        return value.strip()
    if value.dtype.kind == "c" or not ((value >= 0) & (value < 256) & (value == np.floor(value))).all():
        return None
    return value.astype(np.uint8).tobytes().decode("latin-1").strip("\0 \r\n")
