"""A block's values as the rows that an engine stores: in slots, or one row a value."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...models.bulk import DUCKDB_ROW_GROUP
from ...models.columns import Columns, concatenate, held_bytes, row_count, take
from ...models.packing.values import VALUES, value_rows
from ...models.tables.core import record_texts, record_values
from ...parsers.core.records import Mask, Quantity, RecordBlock
from .layouts import Layout

_MOST_INTERLEAVED_BYTES = 16 * 2**20
_ROW_GROUPS = 6  # to a load. With fewer, more of the file's blocks are left part empty


def _present(quantity: Quantity) -> Mask:
    present = ~np.isnan(quantity.values)
    if quantity.errors is not None:
        present |= ~np.isnan(quantity.errors)
    if quantity.quality is not None:
        present |= quantity.quality != 0
    return present


class BlockValues:
    def __init__(self, block: RecordBlock) -> None:
        by_record: Columns = {"record_id": block.record_id, "row_no": np.full(len(block), -1, np.int32)}
        by_row: Columns = {"record_id": block.record_id.repeat(block.n_rows), "row_no": block.row_no().astype(np.int32)}
        self._layout = Layout.of(block)
        self._placed = [(q, by_record, _present(q)) for q in block.scalars]
        self._placed += [(q, by_row, _present(q)) for q in block.vectors]
        self.count = sum(int(np.count_nonzero(present)) for *_, present in self._placed)
        """Of the rows that `record_values` will show."""

    def texts(self) -> Iterator[tuple[sa.Table, Columns]]:
        for quantity, keys, _ in self._placed:
            if quantity.texts is not None:
                written = take(keys | {"text": quantity.texts}, quantity.texts != None)  # noqa: E711 - cell by cell
                yield record_texts, written | {"code": np.full(len(written["text"]), quantity.parameter.code)}

    def numbers(self, engine: str) -> Iterator[tuple[sa.Table, Columns]]:
        if self.count and engine in VALUES.engines:
            yield from ((value_rows, part) for part in self._in_slots() if len(part["marks"]))
        elif self.count:
            yield record_values, self._one_row_each()

    def _in_slots(self) -> Iterator[Columns]:
        for part, members in groupby(zip(self._layout.places, self._placed, strict=True), lambda pair: pair[0].part):
            columns: Columns = {}
            for place, (quantity, keys, present) in members:
                columns = columns or keys | {
                    "part": np.full(len(present), part, np.int16),
                    "marks": np.zeros(len(present), np.int64),
                }
                mark = present if quantity.quality is None else present + quantity.quality
                columns["marks"] |= mark.astype(np.int64) << place.mark_bit
                for slot, numbers in enumerate((quantity.values, quantity.errors), place.slot):
                    if numbers is not None and not np.isnan(numbers).all():
                        columns[f"v{slot}"] = numbers.astype(np.float64, copy=False)
            yield columns if columns["marks"].all() else take(columns, columns["marks"] != 0)

    def _one_row_each(self) -> Columns:
        """Parameter after parameter, which DuckDB compresses best."""
        kinds: dict[str, Any] = {
            "record_id": "i8",
            "row_no": "i4",
            "code": "i4",
            "value": "f8",
            "error": "f8",
            "quality": "i1",
        }
        columns = {name: np.empty(self.count, kind) for name, kind in kinds.items()}
        first = 0
        for quantity, keys, present in sorted(self._placed, key=lambda entry: entry[0].parameter.code):
            count = int(np.count_nonzero(present))
            kept: slice | NDArray[Any] = slice(None) if count == len(present) else np.flatnonzero(present)
            own = take(columns, slice(first, first := first + count))
            own["code"][:], own["error"][:], own["quality"][:] = quantity.parameter.code, np.nan, 0
            for name, array in (
                keys | {"value": quantity.values, "error": quantity.errors, "quality": quantity.quality}
            ).items():
                if array is not None:
                    own[name][:] = array[kept]
        return columns


def _merged(parts: list[Columns]) -> tuple[str, Columns]:
    columns = concatenate(parts)
    return value_rows.name, take(columns, np.argsort(columns["record_id"], kind="stable")) if parts[1:] else columns


def in_key_order(tables: Iterable[tuple[str, Columns]]) -> Iterator[tuple[str, Columns]]:
    """Merges the slots of records that alternate: a B-tree takes rows faster at its end, and packs them."""
    held: list[Columns] = []
    last_record = n_bytes = 0
    for name, columns in tables:
        if name != value_rows.name:
            yield name, columns
            continue
        if held and (columns["record_id"][0] > last_record or n_bytes > _MOST_INTERLEAVED_BYTES):
            yield _merged(held)
            held, n_bytes = [], 0
        held.append(columns)
        last_record, n_bytes = max(last_record, columns["record_id"][-1]), n_bytes + held_bytes(columns)
    if held:
        yield _merged(held)


def in_row_groups(tables: Iterable[tuple[str, Columns]]) -> Iterator[tuple[str, Columns]]:
    """Gathers the values of a large file into whole row groups, which DuckDB loads on two cores."""
    size, count = _ROW_GROUPS * DUCKDB_ROW_GROUP, 0
    gathered: Columns = {}
    for name, columns in tables:
        if name != record_values.name:
            yield name, columns
            continue
        while taken := min(row_count(columns), size - count):  # copied at once, while they are in the cache
            gathered = gathered or {key: np.empty(size, array.dtype) for key, array in columns.items()}
            for key, array in columns.items():
                gathered[key][count : count + taken] = array[:taken]
            columns, count = take(columns, slice(taken, None)), count + taken
            if count == size:
                yield name, gathered
                gathered, count = {}, 0
    if count:
        yield record_values.name, take(gathered, slice(count))
