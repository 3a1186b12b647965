"""Reading query results as arrays."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, TypeVar

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from .base import QualityName, UtcTime
from .columns import Columns, quality_numbers

T = TypeVar("T")

_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_IN_LIST = 500
_PIECE_CELLS, _PIECE_BYTES = 500_000, 32 * 2**20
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


def _as_stored(statement: sa.Select[Any]) -> sa.Executable:
    """NumPy reads SQLite's text times far faster than a Python call a row would."""
    columns = [sa.type_coerce(column, sa.types.NullType()) for column in statement.selected_columns]
    return statement.with_only_columns(*columns, maintain_column_froms=True)


def _times(cells: Sequence[Any]) -> NDArray[np.datetime64]:
    if not cells or not isinstance(cells[0], datetime) or None in cells:
        return np.array(cells, "datetime64[us]")
    # NumPy takes five times as long over a datetime object.
    return np.fromiter(((cell - _EPOCH) // _MICROSECOND for cell in cells), np.int64, len(cells)).view("datetime64[us]")


def _as_arrays(statement: sa.Select[Any], rows: Sequence[Any]) -> Columns:
    kinds = {column.name: column.type for column in statement.selected_columns}
    found: Columns = {}
    for (name, kind), cells in zip(kinds.items(), zip(*rows, strict=True) if rows else [()] * len(kinds), strict=True):
        if isinstance(kind, UtcTime):
            found[name] = _times(cells)
        elif isinstance(kind, QualityName):
            found[name] = quality_numbers(cells)
        elif isinstance(kind, sa.Text | sa.String | sa.LargeBinary):
            found[name] = np.fromiter(cells, object, len(cells))
        else:
            whole = isinstance(kind, sa.Integer | sa.Boolean) and None not in cells
            found[name] = np.array(cells, np.int64 if whole else np.float64)
    return found


def read_columns(connection: sa.Connection, statement: sa.Select[Any]) -> Columns:
    """Any result, as `models.columns` describes columns. An integer column with a NULL comes as floats."""
    return _as_arrays(statement, connection.execute(_as_stored(statement)).all())


def stream_columns(connection: sa.Connection, table: sa.Table) -> Iterator[Columns]:
    """A whole table, in pieces of bounded size."""
    statement, step = sa.select(table), _PIECE_CELLS // len(table.c)
    if blobs := [column for column in table.c if isinstance(column.type, sa.LargeBinary)]:
        length = sa.func.length if connection.dialect.name == "sqlite" else sa.func.octet_length
        longest = connection.execute(sa.select(*(sa.func.max(length(column)) for column in blobs))).one()
        step = max(1, min(step, _PIECE_BYTES // (1 + sum(filter(None, longest)))))
    yield from stream_result(connection, statement, step)


def stream_result(connection: sa.Connection, statement: sa.Select[Any], step: int) -> Iterator[Columns]:
    """As `read_columns`, so many rows at a time."""
    with connection.execute(_as_stored(statement), execution_options={"yield_per": step}) as result:
        yield from (_as_arrays(statement, rows) for rows in result.partitions(step))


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
