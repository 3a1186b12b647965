"""Loading arrays by each engine's fastest way in."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from .base import QUALITIES, QualityName, UtcTime
from .columns import Columns, check_whole_numbers, from_rows, nulls, number_type, row_count
from .duckdb_engine import is_recent

DUCKDB_ROW_GROUP = 122_880
"""The rows that DuckDB compresses together. A load of whole groups runs on two cores."""

_SQLITE_PARAMETERS = 3000  # a statement; longer ones are no faster
_SLICE_CELLS = 30_000  # converted at a time, so that they are still in the processor's cache when they are bound
_EXACT_INTEGERS = 2**53
_COPY_BYTES = 2**20  # laid out at a time, within the processor's cache
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_POSTGRES_EPOCH = np.datetime64("2000-01-01", "us")


def insert_columns(connection: sa.Connection, table: sa.Table, columns: Columns) -> None:
    """Add rows within the connection's transaction. `columns` is as `columns.as_columns` gives it."""
    if not row_count(columns):
        return
    check_whole_numbers(table, columns)
    load = {"sqlite": _insert_sqlite, "postgresql": _copy_postgresql, "duckdb": _append_duckdb}[connection.dialect.name]
    names = ", ".join(f'"{name}"' for name in columns)
    load(connection.connection.driver_connection, table, f'"{table.name}" ({names})', columns)


def insert_rows(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    insert_columns(connection, table, from_rows(table, rows))


def _slices(columns: Columns, step: int) -> Iterator[Columns]:
    for first in range(0, row_count(columns), step):
        yield {name: array[first : first + step] for name, array in columns.items()}


def _time_texts(times: NDArray[np.datetime64]) -> NDArray[Any]:
    """As `UtcTime` writes them. Each run of equal times is written once."""
    changes = np.r_[True, times[1:] != times[:-1]]
    distinct = times[changes]
    texts = distinct.astype("S26")
    letters = texts.view(np.uint8).reshape(-1, 26)
    letters[:, 10] = ord(" ")
    letters[distinct.view(np.int64) % 1_000_000 == 0, 19:] = 0
    cells: NDArray[Any] = np.array(list(map(bytes.decode, texts.tolist())), object)
    cells[np.isnat(distinct)] = None
    return np.repeat(cells, np.diff(np.flatnonzero(changes), append=len(times)))


def _quality_index(array: NDArray[Any]) -> NDArray[np.intp]:
    """Into QUALITIES, and one past its end for NULL."""
    return np.asarray(np.fmin(array, len(QUALITIES)), np.intp)


def _sqlite_cells(kind: sa.types.TypeEngine[Any], array: NDArray[Any]) -> list[Any]:
    if isinstance(kind, QualityName):
        array = np.array([*QUALITIES, None], object)[_quality_index(array)]
    elif array.dtype.kind == "M":
        array = _time_texts(array)
    return array.tolist()  # type: ignore[no-any-return]  # SQLite stores NaN as NULL


def _is_exact_as_doubles(kind: sa.types.TypeEngine[Any], array: NDArray[Any]) -> bool:
    if number_type(kind) is None:
        return False
    return array.dtype != np.int64 or -_EXACT_INTEGERS <= array.min() <= array.max() <= _EXACT_INTEGERS


def _sqlite_sequence(table: sa.Table, columns: Columns) -> Sequence[Any]:
    """The cells, row after row."""
    width, count = len(columns), row_count(columns)
    if all(_is_exact_as_doubles(table.c[name].type, array) for name, array in columns.items()):
        # The driver then makes one float at a time, and an integer column turns it back. A fifth faster than a list.
        numbers = np.empty((count, width))
        for place, array in enumerate(columns.values()):
            numbers[:, place] = array
        return numbers.ravel().data
    cells: list[Any] = [None] * (count * width)
    for place, (name, array) in enumerate(columns.items()):
        cells[place::width] = _sqlite_cells(table.c[name].type, array)
    return cells


def _insert_sqlite(driver: Any, table: sa.Table, target: str, columns: Columns) -> None:
    width = len(columns)
    per_statement = max(1, _SQLITE_PARAMETERS // width)
    marks = f"({','.join('?' * width)})"
    for part in _slices(columns, per_statement * (_SLICE_CELLS // _SQLITE_PARAMETERS)):
        cells, done = _sqlite_sequence(table, part), 0
        for n_rows in (per_statement, 1):
            step = n_rows * width
            starts = range(done, len(cells) - step + 1, step)
            if starts:
                # OR FAIL spares SQLite a statement journal; a failure rolls the whole transaction back anyway.
                sql = f"INSERT OR FAIL INTO {target} VALUES {','.join([marks] * n_rows)}"
                driver.executemany(sql, [cells[start : start + step] for start in starts])
                done = starts[-1] + step


def _encoded(array: NDArray[Any]) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Text or bytes as all its bytes end to end, and the length of each cell."""
    if array.dtype.kind == "U":
        points = np.ascontiguousarray(array).view(np.uint32)
        return points[points != 0].astype(np.uint8), np.strings.str_len(array)
    cells = [cell.encode() if isinstance(cell, str) else cell or b"" for cell in array.tolist()]
    return np.frombuffer(b"".join(cells), np.uint8), np.fromiter(map(len, cells), np.int64, len(cells))


def _copy_field(kind: sa.types.TypeEngine[Any], array: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """A column's cells as big-endian bytes of one width, and each cell's length where that differs; -1 is NULL."""
    missing = nulls(array)
    lengths = None
    if isinstance(kind, UtcTime):
        cells = (array - _POSTGRES_EPOCH).astype(">i8")
    elif isinstance(kind, QualityName):
        names, index = np.array([*QUALITIES, ""], "S"), _quality_index(array)
        cells, lengths = names[index].view(f"V{names.itemsize}"), np.strings.str_len(names)[index]
    elif number := number_type(kind):
        cells = (array if missing is None else np.where(missing, 0, array)).astype(f">{number}")
    else:
        data, lengths = _encoded(array)
        padded = np.zeros((len(array), max(1, lengths.max())), np.uint8)
        padded[np.arange(padded.shape[1]) < lengths[:, None]] = data
        cells = padded.view(f"V{padded.shape[1]}").ravel()
    if missing is not None:
        lengths = np.where(missing, -1, cells.itemsize if lengths is None else lengths)
    return cells, lengths


def _copy_rows(table: sa.Table, columns: Columns) -> memoryview:
    """Rows in COPY's binary form: laid out at full width, and then cut where a cell is NULL or short."""
    fields = [_copy_field(table.c[name].type, array) for name, array in columns.items()]
    layout: list[tuple[str, Any]] = [("count", ">i2")]
    for place, (cells, _) in enumerate(fields):
        layout += [(f"length{place}", ">i4"), (f"cell{place}", cells.dtype)]
    rows = np.empty(row_count(columns), layout)
    rows["count"] = len(fields)
    cuts, end = [], 2
    for place, (cells, lengths) in enumerate(fields):
        rows[f"length{place}"] = cells.itemsize if lengths is None else lengths
        rows[f"cell{place}"] = cells
        end += 4 + cells.itemsize
        if lengths is not None:
            cuts.append((end - cells.itemsize, end, lengths, cells.dtype.kind == "V"))
    # Cutting costs by the unit, and numbers alone can be cut in units of several bytes.
    unit = math.gcd(4, end, *(1 if is_text else math.gcd(start, stop) for start, stop, _, is_text in cuts))
    kept = np.ones((len(rows), end // unit), bool)
    for start, stop, lengths, is_text in cuts:
        own = kept[:, start // unit : stop // unit]
        if is_text:
            own[:] = np.arange(stop - start) < lengths[:, None]
        else:
            own[lengths < 0] = False
    return rows.view(f"u{unit}")[kept.ravel()].view(np.uint8).data


def _copy_postgresql(driver: Any, table: sa.Table, target: str, columns: Columns) -> None:
    widest = sum(
        max((len(cell) for cell in array if cell), default=0) + 4 if array.dtype.kind == "O" else array.itemsize + 4
        for array in columns.values()
    )
    with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT binary)") as copy:
        copy.write(_COPY_HEADER)
        for part in _slices(columns, max(1, _COPY_BYTES // widest)):
            copy.write(_copy_rows(table, part))
        copy.write(b"\xff\xff")


def _arrow_array(kind: sa.types.TypeEngine[Any], array: NDArray[Any]) -> Any:
    """Built from buffers, since `pyarrow.array` would import pandas."""
    import pyarrow as pa

    missing = nulls(array)
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    if isinstance(kind, QualityName):
        index = pa.Array.from_buffers(
            pa.int64(), len(array), [valid, pa.py_buffer(_quality_index(array) % len(QUALITIES))]
        )
        return pa.DictionaryArray.from_arrays(index, _arrow_array(sa.Text(), np.array(QUALITIES)))
    number = "i8" if isinstance(kind, UtcTime) else number_type(kind)
    if number is None:
        data, lengths = _encoded(array)
        offsets = np.cumsum(np.r_[0, lengths], dtype=np.int64)
        arrow_type = pa.large_string() if isinstance(kind, sa.Text) else pa.large_binary()
        buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(data)]
        return pa.Array.from_buffers(arrow_type, len(array), buffers)
    if missing is not None and array.dtype.kind == "f" and number != "f8":
        array = np.where(missing, 0, array)
    arrow_type = pa.timestamp("us") if isinstance(kind, UtcTime) else pa.from_numpy_dtype(np.dtype(number))
    return pa.Array.from_buffers(arrow_type, len(array), [valid, pa.py_buffer(np.ascontiguousarray(array, number))])


def _append_duckdb(driver: Any, table: sa.Table, target: str, columns: Columns) -> None:
    import pyarrow as pa

    arrays = [_arrow_array(table.c[name].type, array) for name, array in columns.items()]
    # Not `register`: its view would keep every load's arrays in memory until the transaction ends.
    groups = pa.Table.from_arrays(arrays, list(columns)).to_batches(DUCKDB_ROW_GROUP)
    # As a bare stream: for a table DuckDB would import pyarrow's datasets, and with them pandas.
    incoming = driver.from_arrow(pa.Table.from_batches(groups).__arrow_c_stream__())
    in_order = (f'"{name}"' if name in columns else "NULL" for name in driver.table(table.name).columns)
    # Threads can share whole row groups. Parts of groups they would write, and then copy together.
    # On two threads DuckDB 1.2 corrupts its memory.
    is_shared = len(groups) > 1 and len(groups[-1]) == DUCKDB_ROW_GROUP and is_recent()
    if is_shared:
        driver.execute("SET threads = 2")
    incoming.project(", ".join(in_order)).insert_into(table.name)
    if is_shared:
        driver.execute("SET threads = 1")
