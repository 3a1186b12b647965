"""Madrigal 3 HDF5: the table layout, its metadata, and the array layout."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ....config.codes import Parameter
from ....config.errors import IonodbError
from ....models.reading import read_numbers, record_ranges
from ....models.tables.madrigal import prologues
from ....parsers.core.records import Floats
from ....parsers.core.unix_time import from_unix_seconds
from ....parsers.madrigal import layout, writing
from ....parsers.madrigal.mnemonics import MODERN_TABLE, modern_parameters
from ....parsers.madrigal.writing import ArrayLayout, Field
from ..columns import Column, name_columns
from ..for_madrigal import runs_backwards
from ..job import ExportJob
from ..staging import FlatRows
from .by_layout import PartJob, write_parts
from .grids import (
    ROW,
    ROW_DESCRIPTION,
    Axis,
    Grid,
    GroupKey,
    NoGrid,
    declared_axes,
    likely_grids,
    plan_grid,
    split_axes,
    stand_in_axis,
)
from .vocabulary import is_known

# The array layout is left out where it is both this large and this many times the size of the table.
_LARGE_ARRAYS_CELLS, _SPARSE_ARRAYS_RATIO = 100_000_000, 20
# HDF5 describes a table's columns in at most 64 kB, each in its name and this many bytes more.
_DESCRIPTION_BYTES, _COLUMN_BYTES = 65_000, 25


def _choose_grid(job: PartJob, split: Sequence[Axis]) -> tuple[Sequence[Axis], Grid | None]:
    """The independent parameters, which Madrigal requires of 2-D data, and their grid if there is one."""
    part = job.part
    n_vectors = sum(column.is_2d * (column.has_values + column.has_errors) for column in part.columns.values())
    if not n_vectors:
        return [], None
    axes: Sequence[Axis] = declared_axes(part)
    try:
        grid = None if axes else next(likely_grids(job.staged, part, split), None)
        axes = grid.axes if grid else axes or [stand_in_axis(part) if job.madrigal.is_asked else ROW]
        grid = grid or plan_grid(job.staged, part, axes, split)
        if grid.n_cells * n_vectors > _LARGE_ARRAYS_CELLS and grid.n_cells > _SPARSE_ARRAYS_RATIO * part.n_rows:
            raise NoGrid(f"only {part.n_rows:,} of its {grid.n_cells:,} cells would have a value")
        if any(0 in group.shape for group in grid.groups.values()):
            raise NoGrid("some kinds of record have no rows")
    except NoGrid as reason:
        job.report.notes.append(f"{job.name} has no array layout, since {reason}. Its table has every value")
        return axes, None
    return axes, grid


def _column_fields(column: Column, name: str, is_axis: bool) -> Iterator[Field]:
    parameter, (value, error) = column.parameter, column.wording
    dimension = layout.TWO_D if column.is_2d else layout.ONE_D
    category = writing.category_of(parameter.code) if parameter.code_table == MODERN_TABLE else ""
    if column.has_values:
        dtype = {"float": "f8", "integer": "i8", "text": f"S{column.text_bytes}"}[column.kind]
        unit, own = (value and value.unit) or parameter.unit, value.category if value else category
        yield Field(name, dtype, column.description, unit, own, False, layout.AXIS if is_axis else dimension)
    if column.has_errors or column.has_marks:
        unit, own = (error and error.unit) or parameter.unit, error.category if error else category
        yield Field(f"d{name}", "f8", column.error_description, unit, own, True, dimension)


def _prologue_fields(job: PartJob) -> Iterator[Field]:
    for field in writing.prologue_fields():
        stated = [column for native in job.part.natives for column in native.columns if column.name == field.name]
        dtype = "f8" if any(column.kind == "float" for column in stated) else field.dtype
        if stated and stated[0].description:
            field = replace(field, description=stated[0].description, unit=stated[0].unit, category=stated[0].category)
        yield replace(field, dtype=dtype)


class _Writer:
    def __init__(self, job: PartJob) -> None:
        self.job, part, selected = job, job.part, job.staged.selected
        self.split = split_axes(part)
        self.axes, self.grid = _choose_grid(job, self.split)
        self.names = name_columns(part.columns.values(), ["timestamps", *([ROW] if ROW in self.axes else [])])
        measured = [Field(ROW, "i8", ROW_DESCRIPTION, dimension=layout.AXIS)] if ROW in self.axes else []
        for parameter, column in part.columns.items():
            measured += _column_fields(column, self.names[parameter], parameter in self.axes)
        order = {column.name: n for native in part.natives[:1] for n, column in enumerate(native.columns)}
        self.measured = sorted(measured, key=lambda field: order.get(field.name, len(order)))
        self.fields = {field.name: field for field in (*_prologue_fields(job), *self.measured)}
        self.keeps_numbers = selected.whole_files and len(selected.files) == 1 and not job.madrigal.is_asked
        self.last_start: Floats = np.empty(0)
        self.n_records = self.displaced = 0
        if sum(len(name.encode()) + _COLUMN_BYTES for name in self.fields) > _DESCRIPTION_BYTES:
            raise IonodbError(
                f"{job.name} would have {len(self.fields):,} columns, more than an HDF5 table holds. "
                "Choose some with --parameters, or export as Parquet"
            )

    def _field(self, axis: Axis) -> Field | None:
        """None for a parameter that has only errors."""
        return self.fields.get(self.names[axis] if isinstance(axis, Parameter) else axis)

    def _fields(self, axes: Sequence[Axis]) -> list[Field]:
        return [field for field in map(self._field, axes) if field]

    def _restore_stated(self, prologue: Mapping[str, Floats], rows: FlatRows) -> None:
        """Put back what a source said of a record's number and time, unless that time was corrected since."""
        connection, ids = self.job.staged.selected.connection, rows.record_id[rows.is_first]
        names = [column.name for column in prologues.c]
        by_id = np.argsort(ids)
        for condition in record_ranges(connection, ids):
            found = read_numbers(connection, [f'"{name}"' for name in names], f"{prologues.name} WHERE {condition}")
            stated = dict(zip(names, found, strict=True))
            wanted = stated.pop("record_id").astype(np.int64)
            place = by_id[np.minimum(np.searchsorted(ids, wanted, sorter=by_id), len(ids) - 1)]
            selected = ids[place] == wanted
            same_time = selected.copy()
            for name, times in (("ut1_unix", rows.start), ("ut2_unix", rows.end)):
                same_time &= from_unix_seconds(np.nan_to_num(stated[name])) == times[rows.is_first][place]
            for name, values in stated.items():
                valid = ~np.isnan(values) & (selected & self.keeps_numbers if name == "recno" else same_time)
                prologue[name][place[valid]] = values[valid]

    def _table(self, rows: FlatRows, dtype: np.dtype[Any]) -> NDArray[Any]:
        table, record = np.zeros(len(rows), dtype), np.cumsum(rows.is_first) - 1
        prologue = dict(layout.time_columns(rows.start[rows.is_first], rows.end[rows.is_first]))
        numbers = self.n_records + np.arange(record[-1] + 1.0)
        prologue["recno"] = numbers.copy()
        self.n_records += int(record[-1]) + 1
        if self.job.part.natives:
            self._restore_stated(prologue, rows)
        self.job.madrigal.has_bad_numbers |= not np.array_equal(prologue["recno"], numbers)
        self.job.madrigal.runs_backwards |= runs_backwards(self.last_start, prologue["ut1_unix"])
        self.last_start = prologue["ut1_unix"][-1:]
        for name, values in prologue.items():
            table[name] = values[record]
        table["kinst"], table["kindat"] = rows.kinst, rows.kindat
        if ROW in self.axes:
            table[ROW] = np.where(rows.row_no < 0, layout.MISSING_INTEGER, rows.row_no)
        for parameter, column in self.job.part.columns.items():
            name, quantity = self.names[parameter], rows.quantities[parameter]
            if column.has_values:
                cells = column.cells(quantity)
                table[name] = [(text or "").encode() for text in cells] if column.kind == "text" else cells
            if column.has_errors or column.has_marks:
                table[f"d{name}"], displaced = writing.marked_errors(quantity)
                self.displaced += displaced
        return table

    def _array_layouts(self, root: Any, grid: Grid) -> dict[GroupKey, ArrayLayout]:
        layouts = {}
        names = [self.names[axis] if isinstance(axis, Parameter) else axis for axis in grid.split]
        for key, group in grid.groups.items():
            values = [self._label(name, value) for name, value in zip(names, key, strict=True)]
            terms = " and ".join(f"{name}={value}" for name, value in sorted(zip(names, values, strict=True)))
            axes = dict(zip(self._fields(grid.axes), group.ticks, strict=True))
            layouts[key] = ArrayLayout(root, terms and f"Array with {terms} ", self.measured, axes, group.n_records)
        return layouts

    def _label(self, name: str, value: float | str) -> str:
        if isinstance(value, str):
            return value.replace("%", "%25").replace("/", "%2F")
        return str(int(value) if name in self.fields and self.fields[name].dtype == "i8" else value)

    def _account_for_names(self) -> None:
        account = self.job.madrigal
        for parameter, name in self.names.items():
            if name != parameter.mnemonic or not is_known(parameter):
                is_its_name = name in modern_parameters() and name == parameter.mnemonic  # with another unit
                (account.misread if is_its_name else account.unknown_names)[name] = None
        if ROW in self.axes:
            account.unknown_names[ROW] = None

    def write(self, root: Any) -> None:
        job, fields = self.job, list(self.fields.values())
        self._account_for_names()
        root.attrs.update(job.origin)
        split = self._fields(self.split) if self.axes else []
        writing.write_metadata(root, fields, self._fields(self.axes), split, job.notes, job.experiment)
        sources = job.staged.sources(job.part)
        writing.write_sources(root, {key: [getattr(s, key) for s in sources] for key in ("name", "sha256", "format")})
        dataset = writing.create_table(root, fields, job.part.n_rows)
        arrays = self._array_layouts(root, self.grid) if self.grid else {}
        n_rows, done = 0, dict[GroupKey, int]()
        for rows in job.staged.rows(job.part):
            table = self._table(rows, dataset.dtype)
            dataset[n_rows : n_rows + len(table)] = table
            n_rows += len(table)
            for window in self.grid.windows(rows, done) if self.grid else ():
                array = arrays[window.key]
                array.write_times(window.times, table["ut1_unix"][window.first_rows])
                for field in self.measured:
                    if field.dimension == layout.ONE_D:
                        array.write(field, window.times, table[field.name][window.first_rows])
                    elif field.dimension == layout.TWO_D:
                        array.write(field, window.times, window.dense(table[field.name], field.fill))
        if self.displaced:
            job.report.notes.append(
                f"in {job.name}, {self.displaced:,} errors gave way to the marks for assumed (-1) and known bad (-2), "
                "which Madrigal keeps in the error's place. netCDF, CSV and Parquet keep both"
            )


def _write_part(job: PartJob) -> None:
    writer = _Writer(job)
    # With no cache of chunks, memory does not grow with the number of arrays.
    with job.path.open("w+b") as stream, h5py.File(stream, "w", libver=("v108", "v108"), rdcc_nbytes=0) as root:
        writer.write(root)


def write(job: ExportJob) -> None:
    write_parts(job, _write_part)
