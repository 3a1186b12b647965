"""Madrigal's netCDF4 and ours: grids of time and independent parameters, read back into a table.

netCDF4 is HDF5, so it is read with the same guards and needs no other library.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from ..core.content import Content
from ..core.errors import check_array_size, unexpected
from ..core.hdf5 import child, decode, guarded, is_dataset
from ..core.hdf5_arrays import Arrays
from ..core.records import Integers
from .layout import MISSING_INTEGER, PROLOGUE, VERSION_ATTRIBUTE, ColumnInfo
from .notes import cards_of_texts
from .source import Metadata, TableRows

_RECORD_AXES = ("timestamps", "record_nums")
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_BOOKKEEPING = ("source_no", "record_no", "time")
"""What our exports add, which is no measurement."""
_UNIX_SECONDS = re.compile(r"|Unix seconds|s|seconds since 1970-01-01([ T]00:00:00)?( ?(UTC|Z|\+00:00))?")
_QUALITY = "_quality"
_NOT_OF_THE_EXPERIMENT = re.compile(
    r"_.*|(catalog|header)_text|parameters_used_to_split_data|ionodb_.*|source_files|selection|Conventions"
)
_UNWRITTEN = {"f8": 9.969209968386869e36, "f4": 9.969209968386869e36, "i8": -(2**63) + 2, "i4": -(2**31) + 1}
"""netCDF's fill values for a variable that names none."""
_TYPES = {"float": "f8", "integer": "i8", "text": "O"}
_MISSING: Mapping[str, Any] = {"f": np.nan, "i": MISSING_INTEGER, "O": b""}
_WINDOW_BYTES = 32 * 2**20


def _attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    cells = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
    # h5py hands on bytes that are no UTF-8 as surrogates.
    texts = (cell.encode(errors="surrogateescape") if isinstance(cell, str) else cell for cell in cells)
    return "" if type(value).__name__ == "Empty" else ",".join(map(decode, texts))


def _record_axis(group: Any) -> str | None:
    found = ((name, child(group, name)) for name in _RECORD_AXES)
    return next((name for name, axis in found if is_dataset(axis) and axis.is_scale and axis.ndim == 1), None)


def record_groups(root: Any) -> list[Any]:
    """The groups that have records: the root, or those into which the file is split. None, in any other file."""
    with guarded("/"):
        return [root] if _record_axis(root) else [g for name in root if _record_axis(g := child(root, name))]


def _is_present(cells: NDArray[Any]) -> NDArray[np.bool_]:
    present: NDArray[np.bool_] = ~np.isnan(cells) if cells.dtype.kind == "f" else cells != _MISSING[cells.dtype.kind]
    return present


@dataclass(frozen=True)
class _Variable:
    dataset: Any
    column: ColumnInfo
    dimensions: tuple[str, ...]
    fills: tuple[Any, ...]

    def read(self, records: slice) -> NDArray[Any]:
        with guarded(self.dataset.name):
            cells = np.asarray(self.dataset[records] if self.dimensions[0] in _RECORD_AXES else self.dataset[()])
            read = cells.astype(_TYPES[self.column.kind])
            for fill in self.fills:
                read[cells == fill] = _MISSING[read.dtype.kind]
        return read


def _variable(name: str, dataset: Any, arrays: Arrays) -> _Variable:
    dtype = dataset.dtype
    is_string = dtype.kind == "O" and (dtype.metadata or {}).get("vlen") in (str, bytes)
    if not is_string and (dtype.kind not in "fiu" or dtype.itemsize > 8 or dtype.str[1:] == "u8"):
        raise unexpected(dataset.name, "numbers or strings", f"the type {dtype}")
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        raise unexpected(dataset.name, "plain values, as Madrigal writes", "values packed with a scale or an offset")
    arrays.check_size(dataset, 0)
    arrays.check_lengths(dataset)
    scales = [dataset] if dataset.is_scale else [axis[0] if len(axis) else None for axis in dataset.dims]
    dimensions = tuple("" if scale is None else scale.name.rpartition("/")[2] for scale in scales)
    stated = [dataset.attrs[key] for key in ("_FillValue", "missing_value") if key in dataset.attrs]
    fills = [fill for listed in stated or [_UNWRITTEN.get(dtype.str[1:], [])] for fill in np.ravel(listed)]
    kind = "text" if is_string else "float" if dtype.kind == "f" else "integer"
    name = re.sub(r"^neg(?=-\d+$)", "", name.lower())  # a variable's name cannot begin with a minus
    # Our exports spell `units` for UDUNITS.
    unit = _attribute(dataset, "madrigal_units" if "madrigal_units" in dataset.attrs else "units")
    column = ColumnInfo(name, kind, _attribute(dataset, "description").strip(), unit.strip())
    return _Variable(dataset, column, dimensions, () if is_string else tuple(fills))


class _Group:
    """One grid. Every variable runs along the records, or along the records and all the axes."""

    def __init__(self, group: Any, arrays: Arrays, is_ours: bool) -> None:
        along = _record_axis(group)
        members = {name: child(group, name) for name in group if not (is_ours and name in _BOOKKEEPING)}
        found = {
            name: _variable(name, member, arrays)
            for name, member in members.items()
            if is_dataset(member) and not _attribute(member, "NAME").startswith(_NO_VARIABLE)
        }
        if along not in found or (along == "record_nums" and "ut1_unix" not in found):
            raise unexpected(group.name, "the variable timestamps or ut1_unix", "no time")
        grid = max((variable.dimensions for variable in found.values()), key=len)[1:]
        for name in (along, *grid):
            if name not in found:
                raise unexpected(group.name, f"the values of the dimension '{name}'", "no such variable")
            arrays.check_size(members[name], members[name].size)
            arrays.check_written(members[name])
        self.shape = tuple(members[name].size for name in grid)
        self.count = members[along].size
        keys = found.pop(along)
        if along == "timestamps" and not _UNIX_SECONDS.fullmatch(keys.column.unit):
            raise unexpected(keys.dataset.name, "seconds since 1970", f"'{keys.column.unit}'")
        self.keys = keys.read(slice(None))
        self.axes = [found.pop(name) for name in grid]
        self.ticks = [axis.read(slice(None)) for axis in self.axes]
        self.numbered = along == "record_nums"
        self.variables = [variable for variable in found.values() if not variable.dataset.is_scale]
        fitting = {((along,), (self.count,)), ((along, *grid), (self.count, *self.shape))}
        for variable in self.variables:
            if (variable.dimensions, variable.dataset.shape) not in fitting:
                expected = f"a variable along {along}" + f", or along it and {', '.join(grid)}" * bool(grid)
                raise unexpected(variable.dataset.name, expected, f"the shape {variable.dataset.shape}")
        terms = re.findall(r"(?:^Array_with_|_and_)(.+?)=(.*?)(?=_and_|$)", group.name[1:])
        self.split = {name.lower(): value for name, value in terms}
        self.codes = {n: float(v) for n, v in self.split.items() if n in PROLOGUE and re.fullmatch(r"\d+(\.0*)?", v)}
        self.record_bytes = 8 * math.prod(self.shape) * (len(self.variables) + len(grid) + len(PROLOGUE))

    @property
    def two_d(self) -> set[str]:
        return {v.column.name for v in (*self.axes, *(v for v in self.variables if len(v.dimensions) > 1))}

    def rows(self, records: slice, dtype: np.dtype[np.void], of_first_row: set[str]) -> tuple[TableRows, Integers]:
        """The cells in which any variable has a value, and the record of each among these records."""
        keys = self.keys[records]
        cells = {variable.column.name: variable.read(records) for variable in self.variables}
        present = np.zeros((len(keys), math.prod(self.shape)), bool)
        for grid in (array for array in cells.values() if array.ndim > 1):
            present |= _is_present(grid).reshape(present.shape)
        owner, cell = np.nonzero(np.column_stack([present, ~present.any(axis=1)]))
        filled = cell < present.shape[1]
        rows, at = np.empty(len(owner), dtype), (owner[filled], cell[filled])
        for name in dtype.names or ():
            rows[name] = self.codes.get(name, _MISSING[dtype[name].kind])
        rows["recno" if self.numbered else "ut1_unix"] = keys[owner]
        for name, array in cells.items():
            if array.ndim > 1:
                rows[name][filled] = array.reshape(present.shape)[at]
            else:
                rows[name] = array[owner]
        for name in of_first_row:
            rows[name][1:][owner[1:] == owner[:-1]] = np.nan
        if filled.any():
            for axis, ticks, index in zip(self.axes, self.ticks, np.unravel_index(at[1], self.shape), strict=True):
                rows[axis.column.name][filled] = ticks[index]
        return rows, owner


def _experiment(root: Any) -> list[tuple[str, str]]:
    return [
        (re.sub(r"^(instrument|kindat) codes?$", r"\1 code(s)", name.replace("_", " ")), _attribute(root, name))
        for name in map(decode, root.attrs)
        if not _NOT_OF_THE_EXPERIMENT.fullmatch(name)
    ]


class NetcdfTable:
    name = "the grid"

    def __init__(self, root: Any, content: Content, limits: Limits) -> None:
        with guarded("/"):
            is_ours = VERSION_ATTRIBUTE in root.attrs
            self._groups = [_Group(group, Arrays(content, limits), is_ours) for group in record_groups(root)]
            if not self._groups:
                raise unexpected("/", "Madrigal's dimension timestamps or record_nums", "a file without it")
            self.metadata = self._describe(root, is_ours)
        self._record_bytes = max(1, *(group.record_bytes for group in self._groups))
        check_array_size("one record of the grid", self._record_bytes, limits)
        fields = [(column.name, _TYPES[column.kind]) for column in self.metadata.columns]
        self._dtype = np.dtype(fields + [(name, "i8") for name in self.metadata.qualities.values()])

    def _describe(self, root: Any, is_ours: bool) -> Metadata:
        first = self._groups[0]
        variables = {v.column.name: v for v in (*first.axes, *first.variables)}
        listed = [
            {(v.column.name, v.column.kind, v.column.unit, v.dimensions) for v in g.variables} for g in self._groups
        ]
        if any(other != listed[0] for other in listed):
            raise unexpected("/", "the same variables in every group", "groups that differ")
        graded = [name.removesuffix(_QUALITY) for name in variables if is_ours and name.endswith(_QUALITY)]
        qualities = {
            name if name in variables else f"d{name}": name + _QUALITY
            for name in graded
            if "flag_meanings" in variables[name + _QUALITY].dataset.attrs
        }
        columns = {name: ColumnInfo(name, "float") for name in ("recno", *first.codes, "ut1_unix")}
        for name, variable in variables.items():
            if name in PROLOGUE and (variable.column.kind == "text" or name in first.two_d):
                raise unexpected(variable.dataset.name, "one number a record", "strings or a grid")
            if name not in qualities.values() and name not in columns:
                columns[name] = variable.column
        warnings = []
        if "ut2_unix" not in columns:
            warnings.append("Madrigal's netCDF gives no end of a record, so each ends at its start. Its HDF5 does")
        # Madrigal's converter takes a radar's latitude and longitude for 1-D, and keeps those of the first range.
        has_beam = not is_ours and "range" in first.two_d and {"elm", "el1"} & set(columns)
        along_beam = {
            name for name in ("gdlat", "glon") if has_beam and name in columns and columns[name].kind == "float"
        }
        self._of_first_row = along_beam - first.two_d
        if self._of_first_row:
            names = " and ".join(sorted(self._of_first_row))
            warnings.append(f"{names} come once a record, so they were given to its first range alone")
        return Metadata(
            list(columns.values()),
            {name: True for name, c in columns.items() if name[0] in "d-" and c.description.startswith("Error in ")},
            frozenset((first.two_d | self._of_first_row) & set(columns)),
            [axis.column.name for axis in first.axes],
            [name for name in first.split if name in columns],
            cards_of_texts(_attribute(root, "catalog_text"), _attribute(root, "header_text")),
            _experiment(root),
            qualities=qualities,
            is_grid=bool(first.axes),
            warnings=warnings,
        )

    def slices(self, n_bytes: int) -> Iterator[TableRows]:
        # Groups are merged by time, as their records stood in the table. Each keeps its own order.
        order = np.argsort(np.concatenate([np.maximum.accumulate(g.keys) for g in self._groups]), kind="stable")
        group_of = np.repeat(np.arange(len(self._groups)), [group.count for group in self._groups])[order]
        done = [0] * len(self._groups)
        step, each = max(1, _WINDOW_BYTES // self._record_bytes), max(1, n_bytes // self._dtype.itemsize)
        for first in range(0, len(order), step):
            parts, numbers = [], []
            for index in np.unique(group_of[first : first + step]).tolist():
                group, own = self._groups[index], first + np.flatnonzero(group_of[first : first + step] == index)
                rows, owner = group.rows(slice(done[index], done[index] + len(own)), self._dtype, self._of_first_row)
                if not group.numbered:
                    rows["recno"] = own[owner]
                parts.append(rows)
                numbers.append(own[owner])
                done[index] += len(own)
            rows = np.concatenate(parts)[np.argsort(np.concatenate(numbers), kind="stable")] if parts[1:] else parts[0]
            yield from (rows[n : n + each] for n in range(0, len(rows), each))

    def place(self, row: int) -> str:
        return f"{self.name}, row {row}"
