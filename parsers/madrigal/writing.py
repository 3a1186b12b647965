"""Writing the datasets of a Madrigal 3 file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.records import ASSUMED, BAD, Floats, Quantity
from . import layout
from .notes import CARD_BYTES, Section, titled

COMPRESSION = {"compression": "gzip", "compression_opts": 2}
_CHUNK_BYTES = 2**17
_CATEGORIES = {
    range(1, 100): "Time Related Parameter",
    range(100, 200): "Geographic Coordinate",
    range(200, 300): "Magnetic Coordinate",
    range(400, 500): "Data Quality Parameter",
    range(500, 800): "I. S. Radar Basic Parameter",
    range(1000, 2000): "Vector Quantity",
}


@dataclass(frozen=True)
class Field:
    """A column of the table."""

    name: str
    dtype: str
    description: str
    unit: str = ""
    category: str = ""
    is_error: bool = False
    dimension: int = layout.ONE_D

    @property
    def fill(self) -> Any:
        return {"f": np.nan, "i": layout.MISSING_INTEGER, "S": b""}[self.dtype[0]]


def category_of(code: int) -> str:
    return next((name for codes, name in _CATEGORIES.items() if code in codes), "")


def prologue_fields() -> list[Field]:
    time, words = category_of(1), {"min": "minute", "sec": "second"}
    calendar = [
        Field(name, "i8", f"UT {words.get(name, name)} at the middle of the record", unit, time)
        for name, unit in zip(layout.CALENDAR, "ymdhms", strict=True)
    ]
    return [
        *calendar,
        Field("recno", "i8", "Number of the record", "", time),
        Field("kindat", "i8", "Kind of data"),
        Field("kinst", "i8", "Instrument code"),
        Field("ut1_unix", "f8", "Start of the record, in seconds since 1970-01-01 UT", "s", time),
        Field("ut2_unix", "f8", "End of the record, in seconds since 1970-01-01 UT", "s", time),
    ]


def marked_errors(quantity: Quantity) -> tuple[Floats, int]:
    """An error column with -1 for assumed and -2 for known bad, and how many errors gave way to these marks."""
    errors = np.full(len(quantity.values), np.nan) if quantity.errors is None else quantity.errors.copy()
    for mark, beside in layout.BESIDE_MARKS.items():
        errors[errors == mark] = beside
    if quantity.quality is None:
        return errors, 0
    displaced = np.count_nonzero((quantity.quality != 0) & ~np.isnan(errors))
    errors[quantity.quality == ASSUMED], errors[quantity.quality == BAD] = layout.ASSUMED_MARK, layout.BAD_MARK
    return errors, int(displaced)


def _listing(columns: Mapping[str, Sequence[str | bytes] | NDArray[np.int64]], least_width: int = 1) -> NDArray[Any]:
    """A small table, its strings as wide as they need."""
    arrays = []
    for cells in columns.values():
        if not isinstance(cells, np.ndarray):
            encoded = [cell if isinstance(cell, bytes) else cell.encode() for cell in cells]
            arrays.append(np.array(encoded, f"S{max([least_width, *map(len, encoded)])}"))
        else:
            arrays.append(cells)
    return np.rec.fromarrays(arrays, [(name, array.dtype) for name, array in zip(columns, arrays, strict=True)])


def _data_parameters(fields: Sequence[Field]) -> NDArray[Any]:
    return _listing(
        {
            "mnemonic": [field.name.upper() if field.name.isascii() else field.name for field in fields],
            "description": [field.description for field in fields],
            "isError": np.array([field.is_error for field in fields], np.int64),
            "units": [field.unit or "N/A" for field in fields],
            "category": [field.category for field in fields],
        }
    )


def write_metadata(
    root: Any,
    fields: Sequence[Field],
    independent: Sequence[Field],
    split: Sequence[Field],
    notes: Sequence[Section],
    experiment: Sequence[tuple[str, str]],
) -> None:
    root[layout.DATA_PARAMETERS] = _data_parameters(fields)
    lines = [line for number, section in enumerate(notes) for line in titled(section, number)]
    root[layout.NOTES] = _listing({"File Notes": lines or [b""]}, CARD_BYTES)
    root[layout.EXPERIMENT] = _listing({"name": [n for n, _ in experiment], "value": [v for _, v in experiment]})
    for path, listed in ((layout.INDEPENDENT, independent), (layout.SPLIT, split)):
        if listed or path == layout.INDEPENDENT:
            root[path] = _listing(
                {"mnemonic": [f.name for f in listed], "description": [f.description for f in listed]}
            )
    root[layout.RECORD_LAYOUT] = np.array([tuple(f.dimension for f in fields)], [(f.name, "i8") for f in fields])
    root[layout.RECORD_LAYOUT].attrs["description"] = "For each column: 1 if 1-D, 2 if 2-D, 3 if independent."


def write_sources(root: Any, sources: Mapping[str, Sequence[str]]) -> None:
    root["Metadata/Source Files"] = _listing(sources)


def create_table(root: Any, fields: Sequence[Field], n_rows: int) -> Any:
    dtype = np.dtype([(field.name, field.dtype) for field in fields])
    chunk = min(n_rows, max(1, 4 * _CHUNK_BYTES // dtype.itemsize))
    # Shuffling a table's bytes brings each column's together, which gzip needs.
    return root.create_dataset(
        layout.TABLE, (n_rows,), dtype, chunks=(chunk,), maxshape=(None,), shuffle=True, **COMPRESSION
    )


def records_a_chunk(shape: Sequence[int], n_records: int) -> int:
    return min(n_records, max(1, _CHUNK_BYTES // (8 * math.prod(shape))))


class ArrayLayout:
    """One group of arrays: 1-D parameters by time, and 2-D ones by (axes..., time)."""

    def __init__(
        self, root: Any, name: str, fields: Sequence[Field], axes: Mapping[Field, NDArray[Any]], n_records: int
    ) -> None:
        self._group = group = root.require_group(f"{layout.ARRAYS}/{name}" if name else layout.ARRAYS)
        along = " and ".join(field.name for field in axes)
        description = [
            "The table's values as arrays. `timestamps` is each record's start, in whole seconds since 1970-01-01 UT.",
            f"`1D Parameters` run along timestamps. `2D Parameters` run along {along}, and then along timestamps.",
        ]
        group["Layout Description"] = _listing({"Layout Description": description})
        group.create_dataset("timestamps", (n_records,), "i8")
        for field, ticks in axes.items():
            group[field.name] = (np.char.encode(ticks) if ticks.dtype.kind == "U" else ticks).astype(field.dtype)
        shape = tuple(map(len, axes.values()))
        for dimension, lengths in ((layout.ONE_D, ()), (layout.TWO_D, shape)):
            own = [field for field in fields if field.dimension == dimension]
            folder = group.create_group(f"{dimension}D Parameters")
            folder["Data Parameters"] = _data_parameters(own)
            chunks = (*lengths, records_a_chunk(lengths, n_records))
            for field in own:
                folder.create_dataset(field.name, (*lengths, n_records), field.dtype, chunks=chunks, **COMPRESSION)

    def write_times(self, times: slice, start: Floats) -> None:
        self._group["timestamps"][times] = np.floor(start).astype(np.int64)

    def write(self, field: Field, times: slice, values: NDArray[Any]) -> None:
        """`values` have time as their first axis."""
        self._group[f"{field.dimension}D Parameters/{field.name}"][..., times] = np.moveaxis(values, 0, -1)
