"""netCDF4, laid out as Madrigal's: 1-D parameters along `timestamps`, and 2-D ones along it and an axis."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.codes import Parameter
from ....config.errors import IonodbError, import_extra
from ....models.base import QUALITIES, RECORDS_PER_FILE
from ....parsers.cedar.cards import card_text
from ....parsers.core.unix_time import unix_seconds
from ....parsers.madrigal.layout import MISSING_INTEGER
from ....parsers.madrigal.mnemonics import MODERN_TABLE
from ....parsers.madrigal.notes import is_title
from ....parsers.madrigal.writing import records_a_chunk
from ..columns import Column, is_absent, name_columns
from ..job import ExportJob
from ..staging import SAMPLE_TIME, FlatRows
from .by_layout import PartJob, write_parts
from .cf import COORDINATES, cf_unit
from .grids import ROW, ROW_DESCRIPTION, Grid, GroupKey, likely_grids, plan_grid

_TIME = "timestamps"
_QUALITY = "_quality"
_MOST_CELLS_A_ROW = 20
_FILLS: dict[Any, Any] = {"f8": np.nan, "i8": MISSING_INTEGER, "i1": -1, str: ""}
_TYPES = {"float": "f8", "integer": "i8", "text": str}
_RECORD_VARIABLES = {
    _TIME: ("f8", "Start of the record", "seconds since 1970-01-01 00:00:00"),
    "ut1_unix": ("f8", "Start of the record, in seconds since 1970-01-01 UT", "s"),
    "ut2_unix": ("f8", "End of the record, in seconds since 1970-01-01 UT", "s"),
    "kinst": ("i8", "Instrument code", ""),
    "kindat": ("i8", "Kind of data", ""),
    "source_no": ("i8", "The record's file: its place in the attribute source_files, from 0", ""),
    "record_no": ("i8", "The record's number in that file, from 0", ""),
}


def _choose_grid(job: PartJob) -> Grid:
    """An axis of its own values where the records share them; else each record's rows side by side."""
    part = job.part
    if not any(column.is_2d for column in part.columns.values()):
        return plan_grid(job.staged, part, [])
    dense = (grid for grid in likely_grids(job.staged, part) if 0 < grid.n_cells <= _MOST_CELLS_A_ROW * part.n_rows)
    return next(dense, None) or plan_grid(job.staged, part, [ROW])


class _Writer:
    def __init__(self, job: PartJob, root: Any) -> None:
        self.job, self.root, self.grid = job, root, _choose_grid(job)
        self.group = self.grid.groups[()]
        self.shows_time = job.staged.shows_time(job.part)
        reserved = [*_RECORD_VARIABLES, *["time"] * self.shows_time, *([ROW] if ROW in self.grid.axes else [])]
        self.names = name_columns(job.part.columns.values(), reserved, [_QUALITY])
        self.axes = [self.names[axis] if isinstance(axis, Parameter) else axis for axis in self.grid.axes]
        self.source_no = {source.id: number for number, source in enumerate(job.staged.sources(job.part))}

    def _create(self, name: str, dtype: Any, is_2d: bool, description: str, unit: str, has_gaps: bool = True) -> Any:
        shape = [max(1, length) for length in self.group.shape] if is_2d else []
        variable = self.root.createVariable(
            name,
            dtype,
            (_TIME, *self.axes) if is_2d else (_TIME,),
            compression=None if dtype is str else "zlib",
            complevel=2,
            chunksizes=(records_a_chunk(shape, self.job.part.n_records), *shape),
            fill_value=_FILLS[dtype] if has_gaps and dtype is not str else None,
        )
        variable.set_var_chunk_cache(size=2**18)  # the default, for each variable, would add up to gigabytes
        variable.setncatts({"description": description, "long_name": description, "units": unit})
        return variable

    def _create_column(self, column: Column) -> None:
        parameter, name = column.parameter, self.names[column.parameter]
        companions, unit = [], cf_unit(parameter)
        if column.has_errors:
            self._create(f"d{name}", "f8", column.is_2d, column.error_description, unit)
            self.root[f"d{name}"].madrigal_units = parameter.unit
            companions.append(f"d{name}")
        if column.has_quality:
            flags = self._create(name + _QUALITY, "i1", column.is_2d, f"Whether {name} is ok, assumed or bad", "")
            flags.setncatts({"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": " ".join(QUALITIES)})
            companions.append(name + _QUALITY)
        if column.has_values:
            if name not in self.axes:
                self._create(name, _TYPES[column.kind], column.is_2d, column.description, unit)
            self.root[name].setncatts(
                {"madrigal_units": parameter.unit, "code": parameter.code, "code_table": parameter.code_table}
            )
            if companions:
                self.root[name].ancillary_variables = " ".join(companions)

    def _create_axes(self) -> None:
        self.root.createDimension(_TIME, self.job.part.n_records)
        for name, (dtype, description, unit) in _RECORD_VARIABLES.items():
            self._create(name, dtype, False, description, unit, has_gaps=False)
        self.root[_TIME].calendar = "proleptic_gregorian"
        for axis, name, ticks in zip(self.grid.axes, self.axes, self.group.ticks, strict=True):
            column = self.job.part.columns[axis] if isinstance(axis, Parameter) else None
            description, unit = (column.description, cf_unit(column.parameter)) if column else (ROW_DESCRIPTION, "")
            self.root.createDimension(name, len(ticks))
            variable = self.root.createVariable(name, _TYPES[column.kind] if column else "i8", (name,))
            variable.setncatts({"description": description, "long_name": description, "units": unit})
            variable[:] = ticks.astype(object) if ticks.dtype.kind == "U" else ticks

    def _name_coordinates(self) -> None:
        """Altitude, latitude and longitude, for each variable that has all their dimensions."""
        variables = self.root.variables
        places = [
            name
            for parameter, name in self.names.items()
            if parameter.code_table == MODERN_TABLE and name in COORDINATES and name in variables
        ]
        for name in places:
            variables[name].setncatts(COORDINATES[name])
        for name, variable in variables.items():
            own = [place for place in places if set(variables[place].dimensions) <= set(variable.dimensions)]
            if own and name not in (*places, *self.root.dimensions):
                variable.coordinates = " ".join(own)

    def _describe(self) -> None:
        job = self.job
        stated = {
            re.sub(r"[^A-Za-z0-9]+", "_", name.replace("(s)", "s")).strip("_"): text for name, text in job.experiment
        }
        texts = {
            name: "\n".join(
                card_text(line)
                for notes in job.notes
                if notes.kind == kind
                for line in notes.lines
                if not is_title(line)
            )
            for name, kind in (("catalog_text", "catalogue"), ("header_text", "header"))
        }
        # netCDF keeps some names in capitals, such as NAME, for itself.
        attributes = {(name.lower() if name.isupper() else name)[:200]: text for name, text in stated.items() if name}
        self.root.setncatts(attributes | texts | job.origin)

    def _cells(self, rows: FlatRows) -> Iterator[tuple[str, bool, NDArray[Any]]]:
        """Each variable's name, whether it is 2-D, and its cells."""
        file_id, record_no = np.divmod(rows.record_id, RECORDS_PER_FILE)
        ids, place = np.unique(file_id, return_inverse=True)
        source_no = np.array([self.source_no[key] for key in ids.tolist()])[place]
        start, end = unix_seconds(rows.start), unix_seconds(rows.end)
        of_records: Sequence[NDArray[Any]] = (start, start, end, rows.kinst, rows.kindat, source_no, record_no)
        for name, cells in zip(_RECORD_VARIABLES, of_records, strict=True):
            yield name, False, cells
        if self.shows_time:
            yield "time", self.job.part.has_row_times, unix_seconds(rows.time)
        for parameter, column in self.job.part.columns.items():
            name, quantity = self.names[parameter], rows.quantities[parameter]
            if column.has_values and name not in self.axes:
                cells = column.cells(quantity)
                yield name, column.is_2d, np.where(cells == None, "", cells) if column.kind == "text" else cells  # noqa: E711
            if quantity.errors is not None:
                yield f"d{name}", column.is_2d, quantity.errors
            if (quality := quantity.judged) is not None:
                yield name + _QUALITY, column.is_2d, np.where(is_absent(quantity), -1, quality).astype(np.int8)

    def write(self) -> None:
        self._describe()
        self._create_axes()
        if self.shows_time:
            self._create("time", "f8", self.job.part.has_row_times, SAMPLE_TIME, _RECORD_VARIABLES[_TIME][2])
        for column in self.job.part.columns.values():
            self._create_column(column)
        self._name_coordinates()
        self.root.set_auto_maskandscale(False)
        done: dict[GroupKey, int] = {}
        for rows in self.job.staged.rows(self.job.part):
            windows = list(self.grid.windows(rows, done))
            for name, is_2d, cells in self._cells(rows):
                variable = self.root.variables[name]
                fill = _FILLS[str if cells.dtype == object else cells.dtype.str[1:]]
                for window in windows if not is_2d or all(self.group.shape) else ():
                    variable[window.times] = window.dense(cells, fill) if is_2d else cells[window.first_rows]


def _write_part(job: PartJob) -> None:
    try:
        with import_extra("netCDF4", "netcdf").Dataset(job.path, "w", format="NETCDF4") as root:
            _Writer(job, root).write()
    except RuntimeError as error:  # how the library reports a failed write
        raise IonodbError(f"cannot write {job.name}: {error}. Is the disk full?") from None


def write(job: ExportJob) -> None:
    import_extra("netCDF4", "netcdf")
    write_parts(job, _write_part)
