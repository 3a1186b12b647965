"""`record_values` on SQLite and PostgreSQL: one stored row for each row of a record, with a slot for each number.

A value that is corrected leaves its slot for `loose_values`, where any value, error and quality has room. DuckDB cannot
update a view, and compresses the long table well, so there `record_values` is that table.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ..base import column, record_id, row_no, table
from ..columns import Columns, row_count, take
from ..reading import read_columns
from ..tables.core import layout_columns, record_entries, record_values
from .contract import Packing, StoredRows, same

# Stored rows were placed by these two numbers and by `places`: a change to any needs a revision that packs them anew.
SLOTS = 40
_MARKS = 31  # of two bits, in a signed 64-bit integer
_KEY = ("record_id", "row_no", "code")
_NAMES = record_values.c.keys()

value_rows = table(
    "value_rows",
    "What `record_values` shows, as it was loaded. `layout_columns` says which slot holds which code.",
    record_id(),
    column("part", sa.SmallInteger, "Which of the layout's sets of slots", key=True),
    row_no(),
    column("marks", sa.BigInteger, "Two bits a value: 0 if it is missing or was corrected, else its quality plus 1"),
    *(column(f"v{slot}", sa.Double, f"Slot {slot}") for slot in range(SLOTS)),
)

loose_values = table(
    "loose_values",
    "What `record_values` shows beside `value_rows`: the values that were corrected or inserted.",
    *(column(c.name, c.type, c.doc or "", key=c.primary_key) for c in record_values.c),
)


class Place(NamedTuple):
    part: int
    slot: int
    """Of the value. Its error, if the layout has one, is in the next."""
    mark_bit: int


def places(columns: Iterable[tuple[int, bool]]) -> list[Place]:
    """For each column of a layout, given as its dimension and whether it has an error."""
    found = []
    part, slot, count, last_dimension = -1, 0, 0, 0
    for dimension, has_error in columns:
        if dimension != last_dimension or slot + has_error >= SLOTS or count == _MARKS:
            part, slot, count, last_dimension = part + 1, 0, 0, dimension
        found.append(Place(part, slot, 2 * count))
        slot, count = slot + 1 + has_error, count + 1
    return found


def _slot(offset: int) -> str:
    """In two steps, since an engine tries the cases of a CASE one by one."""
    cases = [f"WHEN {slot} THEN w.v{slot + offset}" for slot in range(SLOTS - offset)]
    eights = (f"WHEN {n // 8} THEN CASE c.slot {' '.join(cases[n : n + 8])} END" for n in range(0, SLOTS, 8))
    return f"CASE c.slot / 8 {' '.join(eights)} END"


# SQL for a row `w` of value_rows and a row `c` of layout_columns.
_MARK = "((w.marks >> c.mark_bit) & 3)"
HOLDS = f"w.part = c.part AND {_MARK} <> 0"
VALUE, ERROR, QUALITY = _slot(0), f"CASE WHEN c.has_error THEN {_slot(1)} END", f"({_MARK} - 1)"
_IN_SLOTS = (
    f"SELECT r.record_id, w.row_no, c.code, {VALUE} AS value, {ERROR} AS error, CAST({QUALITY} AS SMALLINT) AS quality "
    "FROM record_entries r JOIN layout_columns c ON c.layout_id = r.layout_id "
    f"JOIN value_rows w ON w.record_id = r.record_id AND {HOLDS}"
)


def _loosen(row: str, when: str = "1 = 1") -> list[str]:
    """Move a value out of its slot, if it is there. The user's change then meets a plain table, and its key."""
    this = f"{when} AND r.record_id = {row}.record_id AND c.code = {row}.code"
    place = f"FROM record_entries r JOIN layout_columns c ON c.layout_id = r.layout_id WHERE {this}"
    return [
        f"INSERT INTO loose_values {_IN_SLOTS} WHERE {this} AND w.row_no = {row}.row_no",
        f"UPDATE value_rows SET marks = marks & ~(SELECT CAST(3 AS BIGINT) << c.mark_bit {place}) "
        f"WHERE {when} AND {same(row, _KEY[:2])} AND part = (SELECT c.part {place})",
    ]


def _unchanged(name: str) -> str:
    return f"COALESCE({name} = OLD.{name}, {name} IS NULL AND OLD.{name} IS NULL)"


_TRIGGERS = {
    "INSERT": [*_loosen("NEW"), f"INSERT INTO loose_values VALUES ({', '.join(f'NEW.{name}' for name in _NAMES)})"],
    "UPDATE": [
        *_loosen("OLD"),
        *_loosen("NEW", "NOT (" + same("OLD", _KEY, "NEW.") + ")"),
        # If another transaction has changed the value meanwhile, this finds no row.
        f"UPDATE loose_values SET {', '.join(f'{name} = NEW.{name}' for name in _NAMES)} "
        f"WHERE {same('OLD', _KEY)} AND {' AND '.join(map(_unchanged, _NAMES[3:]))}",
    ],
    "DELETE": [*_loosen("OLD"), f"DELETE FROM loose_values WHERE {same('OLD', _KEY)}"],
}


def _index_in(keys: NDArray[Any], wanted: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Where each wanted key is among some sorted ones, and whether it is."""
    index = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return index, keys[index] == wanted


def _layout_columns_of(connection: sa.Connection, cells: Columns) -> tuple[Columns, NDArray[np.bool_]]:
    """For each value, its row of `layout_columns`, and whether a slot can hold it."""
    entries, listed = record_entries.c, layout_columns.c
    near = entries.record_id.between(int(cells["record_id"].min()), int(cells["record_id"].max()))
    statement = sa.select(entries.record_id, entries.layout_id, entries.n_rows).where(near).order_by(entries.record_id)
    records = read_columns(connection, statement)
    wanted: Sequence[Any] = (
        listed.layout_id,
        listed.code,
        listed.dimension,
        listed.has_error,
        listed.part,
        listed.slot,
        listed.mark_bit,
    )
    used = listed.layout_id.in_(sa.select(entries.layout_id).where(near))
    columns = read_columns(connection, sa.select(*wanted).where(used).order_by(listed.layout_id, listed.code))
    if not row_count(columns):
        return {}, np.zeros(row_count(cells), bool)
    record, has_record = _index_in(records["record_id"], cells["record_id"])
    layout_ids, layout_of = np.unique(columns.pop("layout_id"), return_inverse=True)
    layout, has_layout = _index_in(layout_ids, records["layout_id"])
    index, has_code = _index_in((layout_of << 32) + columns.pop("code"), (layout[record] << 32) + cells["code"])
    found, row = take(columns, index), cells["row_no"]
    is_placed = np.where(found["dimension"] == 1, row == -1, (row >= 0) & (row < records["n_rows"][record]))
    has_room = np.isin(cells["quality"], (0, 1, 2)) & ((found["has_error"] == 1) | np.isnan(cells["error"]))
    return found, has_record & has_layout[record] & has_code & is_placed & has_room


def _pack(connection: sa.Connection | None, cells: Columns) -> StoredRows:
    assert connection is not None
    found, fits = _layout_columns_of(connection, cells)
    yield loose_values, take(cells, ~fits)
    if not fits.any():
        return
    cells = cells | found
    cells = take(
        cells, np.flatnonzero(fits)[np.lexsort([cells[name][fits] for name in ("row_no", "part", "record_id")])]
    )
    keys = {name: cells[name] for name in ("record_id", "part", "row_no")}
    is_first = np.r_[True, np.any([key[1:] != key[:-1] for key in keys.values()], axis=0)]
    firsts, row, with_error = np.flatnonzero(is_first), np.cumsum(is_first) - 1, cells["has_error"] == 1
    slots = np.full((int((cells["slot"] + with_error).max()) + 1, len(firsts)), np.nan)
    slots[cells["slot"], row] = cells["value"]
    slots[cells["slot"][with_error] + 1, row[with_error]] = cells["error"][with_error]
    marks = np.bitwise_or.reduceat((cells["quality"].astype(np.int64) + 1) << cells["mark_bit"], firsts)
    yield value_rows, take(keys, firsts) | {"marks": marks} | {f"v{slot}": line for slot, line in enumerate(slots)}


VALUES = Packing(
    record_values,
    ("sqlite", "postgresql"),
    (value_rows, loose_values),
    f"{_IN_SLOTS} UNION ALL SELECT {', '.join(_NAMES)} FROM loose_values",
    _TRIGGERS,
    _pack,
)


def long_table(engine: str) -> sa.Table:
    """Where an engine keeps values a row each."""
    return loose_values if engine in VALUES.engines else record_values
