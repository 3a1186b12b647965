"""Laying a part's 2-D values on a grid of time and its independent parameters."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.codes import Parameter
from ....parsers.core.records import Floats, Integers
from ....parsers.madrigal.mnemonics import column_name, modern_parameters
from ..staging import FlatRows, Staged, StagedRecords

ROW = "row"
"""The axis of records whose rows no parameter tells apart."""
ROW_DESCRIPTION = "Row in the record, from 0"
_LIKELY_AXES = (("range",), ("gdalt",), ("altb",), ("altv",), ("rgatn",), ("gdlat", "glon"), ("gdlat", "glon", "gdalt"))
_ROW_TIMES = ("uts", "uth", "hm", "bhm", "ut1_unix_11")
_MOST_CELLS_A_RECORD = 4_000_000
_MOST_GROUPS = 200
_WINDOW_CELLS = 1_000_000

Axis = Parameter | str
"""A parameter, or ROW, `kinst` or `kindat`."""
GroupKey = tuple[Any, ...]


class NoGrid(Exception):
    """The rows do not lie on a grid. The message says why."""


@dataclass
class SplitArray:
    """The records that share the values of the split parameters."""

    ticks: list[NDArray[Any]]
    """Each axis's values, rising."""
    n_records: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ticks))


@dataclass(frozen=True)
class Window:
    """Consecutive records of one group, and where their rows lie."""

    key: GroupKey
    times: slice
    """Their places among the group's records."""
    first_rows: Integers
    _rows: Integers
    _cells: tuple[Integers, ...]
    _shape: tuple[int, ...]

    def dense(self, cells: NDArray[Any], fill: Any) -> NDArray[Any]:
        """A column of the flat rows as an array of (time, axes...)."""
        array = np.full(self._shape, fill, cells.dtype)
        array[self._cells] = cells[self._rows]
        return array


def _numbers(rows: FlatRows, axis: Axis) -> Floats:
    if isinstance(axis, Parameter):
        return rows.quantities[axis].values
    return np.asarray(rows.row_no if axis == ROW else getattr(rows, axis), np.float64)


def _coordinates(rows: FlatRows, axis: Axis) -> NDArray[Any]:
    """Numbers; or strings, such as a receiver's name, of which the empty one is missing."""
    texts = rows.quantities[axis].texts if isinstance(axis, Parameter) else None
    if texts is None or not np.isnan(_numbers(rows, axis)).all():
        return _numbers(rows, axis)
    return np.where(texts.astype(bool), texts, "").astype(str)


def _label(rows: FlatRows, axis: Axis, row: int) -> Any:
    texts = rows.quantities[axis].texts if isinstance(axis, Parameter) else None
    number = float(_numbers(rows, axis)[row])
    return texts[row] if texts is not None and texts[row] else "nan" if math.isnan(number) else number


def _by_group(rows: FlatRows, split: Sequence[Axis]) -> Iterator[tuple[GroupKey, Integers]]:
    """Each group's rows."""
    first_rows = np.flatnonzero(rows.is_first)
    group = np.zeros(len(first_rows), np.int64)
    for axis in split:
        columns = [_numbers(rows, axis)[first_rows]]
        if isinstance(axis, Parameter) and (texts := rows.quantities[axis].texts) is not None:
            columns.append(texts[first_rows].astype(str))
        for column in columns:
            group = np.unique(group * len(group) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
    of_row = group[np.cumsum(rows.is_first) - 1]
    for number in range(int(group.max()) + 1):
        own = np.flatnonzero(of_row == number)
        yield tuple(_label(rows, axis, own[0]) for axis in split), own


@dataclass
class Grid:
    axes: Sequence[Axis]
    split: Sequence[Axis] = ()
    groups: dict[GroupKey, SplitArray] = field(default_factory=dict)
    _is_text: list[bool] | None = None

    @property
    def n_cells(self) -> int:
        return sum(group.n_records * math.prod(group.shape) for group in self.groups.values())

    def survey(self, rows: FlatRows) -> None:
        is_2d = rows.row_no >= 0
        coordinates = [_coordinates(rows, axis) for axis in self.axes]
        is_text = [values.dtype.kind == "U" for values in coordinates]
        if self._is_text not in (None, is_text):
            raise NoGrid("the independent parameter has both numbers and strings")
        self._is_text = is_text
        if not all((v != "" if v.dtype.kind == "U" else np.isfinite(v))[is_2d].all() for v in coordinates):
            raise NoGrid("some rows have no value of the independent parameter")
        ranks = [np.unique(v, return_inverse=True)[1] if v.dtype.kind == "U" else v for v in coordinates]
        keys = np.array([*ranks, np.cumsum(rows.is_first)])[:, is_2d]
        if (np.diff(keys[:, np.lexsort(keys)]) == 0).all(axis=0).any():
            raise NoGrid("some records have two rows at one value of the independent parameter")
        for key, own in _by_group(rows, self.split):
            group = self.groups.setdefault(key, SplitArray([values[:0] for values in coordinates]))
            placed = own[is_2d[own]]
            group.ticks = [np.union1d(old, new[placed]) for old, new in zip(group.ticks, coordinates, strict=True)]
            group.n_records += int(rows.is_first[own].sum())
            if len(self.groups) > _MOST_GROUPS:
                raise NoGrid(f"it would be split into more than {_MOST_GROUPS} arrays")
            if math.prod(group.shape) > _MOST_CELLS_A_RECORD and self.axes != [ROW]:
                raise NoGrid("the independent parameter has too many different values")

    def windows(self, rows: FlatRows, done: dict[GroupKey, int]) -> Iterator[Window]:
        """The next rows, in pieces that are small as arrays. `done` counts each group's records so far."""
        for key, own in _by_group(rows, self.split):
            group, first_rows = self.groups[key], own[rows.is_first[own]]
            record = np.cumsum(rows.is_first[own]) - 1
            record, placed = record[rows.row_no[own] >= 0], own[rows.row_no[own] >= 0]
            along = [
                np.searchsorted(ticks, _coordinates(rows, axis)[placed])
                for ticks, axis in zip(group.ticks, self.axes, strict=True)
            ]
            step = max(1, _WINDOW_CELLS // max(1, math.prod(group.shape)))
            for low in range(0, len(first_rows), step):
                firsts, inside = first_rows[low : low + step], slice(*np.searchsorted(record, (low, low + step)))
                times = slice(done.get(key, 0), done.get(key, 0) + len(firsts))
                cells = (record[inside] - low, *(index[inside] for index in along))
                yield Window(key, times, firsts, placed[inside], cells, (len(firsts), *group.shape))
                done[key] = times.stop


def plan_grid(staged: Staged, part: StagedRecords, axes: Sequence[Axis], split: Sequence[Axis] = ()) -> Grid:
    grid = Grid(list(axes), split)
    for rows in staged.rows(part, [axis for axis in (*axes, *split) if isinstance(axis, Parameter)]):
        grid.survey(rows)
    return grid


def _declared(part: StagedRecords, names: Callable[[Any], Sequence[str]]) -> list[Axis | None]:
    """What the first HDF5 source names, with None for each that the selection left out."""
    by_name: Mapping[str, Axis] = {column_name(p): p for p in part.columns} | {"kinst": "kinst", "kindat": "kindat"}
    return [by_name.get(name) for native in part.natives[:1] for name in names(native)]


def declared_axes(part: StagedRecords) -> list[Axis]:
    """The source's independent parameters, if all of them were selected."""
    axes = _declared(part, lambda native: native.independent)
    whole = all(isinstance(axis, Parameter) and part.columns[axis].is_2d for axis in axes)
    return [axis for axis in axes if axis] if whole else []


def stand_in_axis(part: StagedRecords) -> Parameter:
    """In place of ROW, which Madrigal does not know: the rows' time, else their position, else their first value."""
    known = modern_parameters()
    vectors = [parameter for parameter, column in part.columns.items() if column.is_2d]
    likely = (known[name] for name in (*_ROW_TIMES, *(names[0] for names in _LIKELY_AXES)))
    return next((p for p in (*likely, *vectors) if p in vectors and part.columns[p].has_values), vectors[0])


def split_axes(part: StagedRecords) -> list[Axis]:
    """The source's split parameters, and the instrument and the kind of data where there are several."""
    declared = [axis for axis in _declared(part, lambda native: native.split) if axis]
    several = [name for place, name in ((1, "kinst"), (2, "kindat")) if len({key[place] for key in part.held}) > 1]
    return [
        axis for axis in dict.fromkeys([*declared, *several]) if isinstance(axis, str) or not part.columns[axis].is_2d
    ]


def likely_grids(staged: Staged, part: StagedRecords, split: Sequence[Axis] = ()) -> Iterator[Grid]:
    """The grids that hold every row, best first: on the declared parameters, then on range, altitude or position."""
    known = modern_parameters()
    likely: list[Sequence[Axis]] = [[known[name] for name in names] for names in _LIKELY_AXES]
    vectors = {parameter for parameter, column in part.columns.items() if column.is_2d}
    if any(known[name] in vectors for name in _ROW_TIMES):  # its positions are then a track, and no axes
        likely = []
    for axes in dict.fromkeys(map(tuple, [declared_axes(part), *likely])):
        if axes and vectors.issuperset(axes):
            try:
                yield plan_grid(staged, part, axes, split)
            except NoGrid:
                continue
