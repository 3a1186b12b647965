"""A selection as one wide table: a row for each 2-D row, with the 1-D values repeated."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ....models.base import QUALITIES, RECORDS_PER_FILE
from ....parsers.core.records import Quantity
from ....parsers.madrigal.layout import MISSING_INTEGER
from ...derive.catalogue import MODELLED
from ...selection.selected import Selected
from ..columns import Column, is_absent, name_columns
from ..provenance import describe_origin
from ..staging import SAMPLE_TIME, FlatRows, Staged, StagedRecords, stage

if TYPE_CHECKING:
    import pandas as pd

QUALITY_SUFFIX, UNIT_SUFFIX, MODEL_SUFFIX = "_quality", "_unit", "_model"
VERSION_COLUMN = "ionodb_version"
_TYPES = {"float": pa.float64(), "integer": pa.int64(), "text": pa.string()}
_TIME = pa.timestamp("us", tz="UTC")
_LEADING = {
    "start_time": (_TIME, "Start of the record"),
    "end_time": (_TIME, "End of the record"),
    "kinst": (pa.int64(), "Instrument code"),
    "kindat": (pa.int64(), "Kind of data"),
    "source_file": (pa.string(), "The file that the record came from"),
    "record_no": (pa.int64(), "The record's number in that file, from 0"),
    "row_no": (pa.int64(), "Row in the record, from 0; -1 where it has only 1-D values"),
}


def _field(name: str, kind: Any, description: str, column: Column | None = None) -> Any:
    metadata = {"description": description}
    if column:
        parameter = column.parameter
        metadata |= {"unit": parameter.unit, "code": str(parameter.code), "code_table": parameter.code_table}
    return pa.field(name, kind, metadata=metadata)


def _arrays(column: Column, quantity: Quantity) -> Iterator[Any]:
    if column.has_values:
        cells = column.cells(quantity)
        missing = cells == MISSING_INTEGER if column.kind == "integer" else None
        yield pa.array(cells, _TYPES[column.kind], mask=missing, from_pandas=True)
    if quantity.errors is not None:
        yield pa.array(quantity.errors, from_pandas=True)
    if column.has_quality:
        yield pa.array(QUALITIES).take(pa.array(quantity.judged, mask=is_absent(quantity)))


class FlatTable:
    """All layouts share the table: a record is null in the columns that it lacks."""

    def __init__(self, staged: Staged, part: StagedRecords) -> None:
        self._staged, self._part = staged, part
        self.n_records = part.n_records
        self._leading = _LEADING | ({"time": (_TIME, SAMPLE_TIME)} if staged.shows_time(part) else {})
        names = name_columns(part.columns.values(), (*self._leading, VERSION_COLUMN), (QUALITY_SUFFIX, UNIT_SUFFIX))
        fields = [_field(name, *meaning) for name, meaning in self._leading.items()]
        for parameter, column in part.columns.items():
            name = names[parameter]
            if column.has_values:
                fields.append(_field(name, _TYPES[column.kind], column.description, column))
            if column.has_errors:
                fields.append(_field(f"d{name}", pa.float64(), column.error_description, column))
            if column.has_quality:
                fields.append(_field(name + QUALITY_SUFFIX, pa.string(), f"Whether {name} is ok, assumed or bad"))
        self.units: dict[str, str] = {f.name: f.metadata[b"unit"].decode() for f in fields if b"unit" in f.metadata}
        """Of each column of values or errors. Empty for a pure number."""
        self.parameter_units = {names[parameter]: parameter.unit for parameter in part.columns}
        derived = staged.selected.account.origins()
        self.models = {name: derived[name] for name in names.values() if name in MODELLED and name in derived}
        """Of each column that a model or an index gave."""
        origin = describe_origin(staged, part)
        self.attributes: dict[str, Any] = {
            **origin,
            **{name: json.loads(origin[name]) for name in ("source_files", "credits", "selection")},
            "derived": derived,
            "units": self.units,
            "descriptions": {field.name: field.metadata[b"description"].decode() for field in fields},
        }
        self.schema = pa.schema(fields, origin | {"units": json.dumps(self.units)})
        sources = sorted(staged.sources(part), key=lambda source: source.id)
        self._file_ids = np.array([source.id for source in sources])
        self._file_names = pa.array([source.name for source in sources], pa.string())

    def _table(self, rows: FlatRows) -> Any:
        file_id, record_no = np.divmod(rows.record_id, RECORDS_PER_FILE)
        source = self._file_names.take(np.searchsorted(self._file_ids, file_id))
        arrays = [pa.array(rows.start, _TIME), pa.array(rows.end, _TIME), rows.kinst, rows.kindat]
        arrays += [source, record_no, rows.row_no, *([pa.array(rows.time, _TIME)] if "time" in self._leading else [])]
        for parameter, column in self._part.columns.items():
            arrays += _arrays(column, rows.quantities[parameter])
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def tables(self) -> Iterator[Any]:
        """Its rows as Arrow tables of bounded size, all with `schema`."""
        return map(self._table, self._staged.rows(self._part))


@contextmanager
def flat_table(selected: Selected, folder: Path | None = None) -> Iterator[FlatTable]:
    """Raises EmptySelection if nothing is selected. `folder` holds a temporary copy meanwhile."""
    with stage(selected, folder) as staged:
        if not staged.parts:
            raise selected.nothing_found()
        yield FlatTable(staged, staged.parts[0])


def flat_frame(selected: Selected) -> "pd.DataFrame":
    """The whole table in memory. Its `attrs` hold units, descriptions, source_files, credits and more."""
    import pandas as pd

    with flat_table(selected) as flat:
        table = pa.concat_tables(flat.tables())
    frame = table.to_pandas()
    for field in table.schema:
        if field.type == pa.int64() and table[field.name].null_count:  # floats would round the long ones
            frame[field.name] = table[field.name].to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    frame.attrs = flat.attributes
    return frame
