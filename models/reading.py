"""Reading query results as arrays."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from .base import UtcTime
from .columns import Columns

T = TypeVar("T")

_IN_LIST = 500
_RANGES = 200  # SQLite limits the depth of an expression
_NEAR = 8  # records this close are read as one range


def in_pieces(values: Sequence[T]) -> Iterator[Sequence[T]]:
    """Pieces short enough for an IN list."""
    return (values[first : first + _IN_LIST] for first in range(0, len(values), _IN_LIST))


def read_numbers(connection: sa.Connection, expressions: Sequence[str], source: str) -> list[NDArray[np.float64]]:
    """`SELECT expressions FROM source` as one float array an expression, NULL as NaN, the rows in no fixed order."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "duckdb":
        listed = ", ".join(f"COALESCE(CAST({sql} AS DOUBLE), 'NaN') AS c{n}" for n, sql in enumerate(expressions))
        return list(driver.execute(f"SELECT {listed} FROM {source}").fetchnumpy().values())
    if connection.dialect.name == "postgresql":
        # One byte string a column spares the driver a Python object a value.
        listed = ", ".join(f"string_agg(float8send(COALESCE(({sql})::float8, 'NaN')), '')" for sql in expressions)
        packed = driver.execute(f"SELECT {listed} FROM {source}", binary=True).fetchone()
        return [np.frombuffer(data or b"", ">f8").astype(np.float64) for data in packed]
    layout = np.dtype([(f"c{n}", "f8") for n in range(len(expressions))])
    rows = np.fromiter(driver.execute(f"SELECT {', '.join(expressions)} FROM {source}"), layout)
    return list(rows.view(np.float64).reshape(-1, len(expressions)).T)


def read_values(connection: sa.Connection, condition: str) -> list[NDArray[Any]]:
    """The rows of `record_values` that meet a condition: record_id, row_no, code, value, error and quality."""
    source, quality = f"record_values WHERE {condition}", "COALESCE(quality, 0)"
    if connection.dialect.name != "sqlite":
        *keys, marks, value, error = read_numbers(
            connection, ("record_id", "row_no", "code", quality, "value", "error"), source
        )
        return [*(key.astype(np.int64) for key in keys), value, error, marks.astype(np.int8)]
    # Python pays for each cell that it fetches, so the three small numbers travel as one.
    packed = f"(row_no << 34) | ((code & 0xFFFFFFFF) << 2) | ({quality} & 3)"
    driver: Any = connection.connection.driver_connection
    rows = np.fromiter(driver.execute(f"SELECT record_id, {packed}, value, error FROM {source}"), "i8,i8,f8,f8")
    small = rows["f1"].copy()
    return [rows["f0"], small >> 34, (small >> 2) & 0xFFFFFFFF, rows["f2"], rows["f3"], (small & 3).astype(np.int8)]


def read_columns(connection: sa.Connection, statement: sa.Select[Any]) -> Columns:
    """Any result, as `models.columns` describes columns. An integer column with a NULL comes as floats."""
    kinds = {column.name: column.type for column in statement.selected_columns}
    # NumPy reads SQLite's text times far faster than a Python call a row would.
    as_stored = [sa.type_coerce(column, sa.types.NullType()) for column in statement.selected_columns]
    rows = connection.execute(statement.with_only_columns(*as_stored, maintain_column_froms=True)).all()
    found: Columns = {}
    for (name, kind), cells in zip(kinds.items(), zip(*rows, strict=True) if rows else [()] * len(kinds), strict=True):
        if isinstance(kind, UtcTime):
            found[name] = np.array(cells, "datetime64[us]")
        elif isinstance(kind, sa.Text | sa.String | sa.LargeBinary):
            found[name] = np.fromiter(cells, object, len(cells))
        else:
            whole = isinstance(kind, sa.Integer | sa.Boolean) and None not in cells
            found[name] = np.array(cells, np.int64 if whole else np.float64)
    return found


def record_ranges(connection: sa.Connection, record_ids: NDArray[np.int64], name: str = "record_id") -> Iterator[str]:
    """SQL conditions that together cover these records by their key. They may cover a few neighbours too."""
    ids = np.unique(record_ids)
    if not len(ids):
        return
    breaks = np.flatnonzero(np.diff(ids) > _NEAR)
    lows, highs = ids[np.r_[0, breaks + 1]].tolist(), ids[np.r_[breaks, -1]].tolist()
    for first in range(0, len(lows), _RANGES):
        pairs = list(zip(lows[first : first + _RANGES], highs[first : first + _RANGES], strict=True))
        condition = "(" + " OR ".join(f"{name} BETWEEN {low} AND {high}" for low, high in pairs) + ")"
        if connection.dialect.name == "duckdb":  # its zone maps serve one range, not a list
            condition += f" AND {name} BETWEEN {pairs[0][0]} AND {pairs[-1][1]}"
        yield condition
