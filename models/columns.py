"""Columns as NumPy arrays of one form, whatever they came as, so that every engine's loader can rely on it.

Numbers are int or float arrays, with NaN for NULL. Times are datetime64[us], with NaT. Text is a Unicode array if it is
all ASCII; other text, like bytes, is an object array with None.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from .base import QUALITIES, QualityName, UtcTime

Columns = dict[str, NDArray[Any]]
_NULL_MARK = -(2**52) - 1


def storable_text(text: str) -> str:
    """Text that every engine accepts: no NUL, and no byte that is not UTF-8, as a file's name may have."""
    if not text.isascii():
        text = text.encode("utf-8", "backslashreplace").decode()
    return text.replace("\0", "\ufffd")


@cache
def number_type(kind: sa.types.TypeEngine[Any]) -> str | None:
    """The NumPy type of a column of numbers, or None for text, bytes and times."""
    known = ((sa.Boolean, "i1"), (sa.SmallInteger, "i2"), (sa.BigInteger, "i8"), (sa.Integer, "i4"), (sa.Double, "f8"))
    return next((name for sql_type, name in known if isinstance(kind, sql_type)), None)


def check_whole_numbers(table: sa.Table, columns: Columns) -> None:
    """Refuse what an integer column cannot hold, which packing for an engine would silently wrap or cut."""
    for name, array in columns.items():
        number = number_type(table.c[name].type)
        if number in (None, "f8") or (array.dtype.kind == "i" and array.itemsize <= int(number[1])):
            continue
        with np.errstate(invalid="ignore"):
            wrong = (array.astype(number) != array) & (array == array)
        if wrong.any():
            raise OverflowError(f"{table.name}.{name} holds {8 * int(number[1])}-bit integers, not {array[wrong][0]}")


def _is_plain_ascii(texts: NDArray[Any]) -> bool:
    points = np.ascontiguousarray(texts).view(np.uint32)
    return bool(points.max(initial=0) < 128 and np.count_nonzero(points) == np.strings.str_len(texts).sum())


def _objects(values: Sequence[Any]) -> NDArray[Any]:
    array = np.empty(len(values), object)
    array[:] = values
    return array


def quality_numbers(names: Sequence[str | None]) -> NDArray[Any]:
    cells = _objects(names)
    return np.select([cells == name for name in QUALITIES], np.arange(len(QUALITIES), dtype=np.float64), np.nan)


def _as_column(kind: sa.types.TypeEngine[Any], values: Any) -> NDArray[Any]:
    if isinstance(kind, UtcTime):
        return np.asarray(values, "datetime64[us]")
    if isinstance(kind, QualityName):
        return values if isinstance(values, np.ndarray) and values.dtype.kind in "if" else quality_numbers(values)
    if isinstance(kind, sa.LargeBinary):
        return _objects(values)
    if isinstance(kind, sa.Text):
        if isinstance(values, np.ndarray) and values.dtype.kind == "U" and _is_plain_ascii(values):
            return values
        return _objects([None if text is None else storable_text(text) for text in values])
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data).astype(np.float64)
    array = np.asarray(values)
    if isinstance(kind, sa.Double) or array.dtype.kind not in "iub":
        return array.astype(np.float64, copy=False)
    return array if array.dtype.kind == "i" and array.dtype.isnative else array.astype(np.int64)


@cache
def _ready_types(table: sa.Table) -> dict[str, np.dtype[Any]]:
    """For the columns that have one, the type of an array that needs no change."""
    ready = ((sa.Double, "f8"), (sa.Integer, "i8"), (UtcTime, "datetime64[us]"))
    return {c.name: np.dtype(dtype) for c in table.c for kind, dtype in ready if isinstance(c.type, kind)}


def as_columns(table: sa.Table, columns: Mapping[str, Any]) -> Columns:
    ready = _ready_types(table)
    made = {
        name: values
        if type(values) is np.ndarray and name in ready and values.dtype == ready[name]
        else _as_column(table.c[name].type, values)
        for name, values in columns.items()
    }
    if len({array.shape for array in made.values()}) > 1:
        raise ValueError(f"the columns for {table.name} differ in shape: { {n: a.shape for n, a in made.items()} }")
    return made


def from_rows(table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Columns from a few rows, in which a name that is left out is NULL."""
    names = dict.fromkeys(name for row in rows for name in row)
    return as_columns(table, {name: [row.get(name) for row in rows] for name in names})


Packed = tuple[list[str], list[tuple[list[str], Any]]]


def pack(columns: Columns) -> Packed:
    """For another process. Pickling costs by the array, so columns of one type travel as one string of bytes."""
    alike: dict[np.dtype[Any], list[str]] = {}
    for name, array in columns.items():
        alike.setdefault(array.dtype, []).append(name)
    return list(columns), [
        (names, [columns[name] for name in names])
        if dtype.hasobject or not dtype.itemsize
        else (names, (dtype.str, b"".join([columns[name].tobytes() for name in names])))
        for dtype, names in alike.items()
    ]


def unpack(packed: Packed) -> Columns:
    order, groups = packed
    columns: dict[str, Any] = dict.fromkeys(order)
    for names, data in groups:
        arrays = data if isinstance(data, list) else np.frombuffer(data[1], data[0]).reshape(len(names), -1)
        columns.update(zip(names, arrays, strict=True))
    return columns


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def take(columns: Columns, index: NDArray[Any] | slice) -> Columns:
    return {name: array[index] for name, array in columns.items()}


def held_bytes(columns: Columns) -> int:
    total = 0
    for array in columns.values():
        total += array.nbytes
        if array.dtype.hasobject:
            total += sum(map(len, filter(None, array.tolist())))
    return total


def nulls(array: NDArray[Any]) -> NDArray[np.bool_] | None:
    """Which cells are NULL, or None if none is."""
    mask: NDArray[np.bool_]
    if array.dtype.kind in "fM":
        mask = np.isnan(array)
    elif array.dtype.kind == "O":
        mask = np.fromiter((cell is None for cell in array), bool, len(array))
    else:
        return None
    return mask if mask.any() else None


def _all_null(like: NDArray[Any], length: int) -> NDArray[Any]:
    if like.dtype.kind == "M":
        return np.full(length, np.datetime64("NaT", "us"))
    return np.full(length, None if like.dtype.kind in "OU" else np.nan)


def concatenate(parts: Sequence[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    examples = {name: array for part in parts for name, array in part.items()}
    return {
        name: np.concatenate([part[name] if name in part else _all_null(like, row_count(part)) for part in parts])
        for name, like in examples.items()
    }


def digest(table: sa.Table, columns: Columns) -> int:
    """Of some rows in any order. Digests of pieces add up, modulo 2**64. It holds only within one process."""
    rows = np.zeros(row_count(columns), np.uint64)
    for name in table.c.keys():  # noqa: SIM118 - the collection itself yields columns
        array = columns[name]
        if array.dtype.kind in "OU":
            cells = np.fromiter(map(hash, array.tolist()), np.int64, len(array))
        elif array.dtype.kind == "M":
            cells = array.astype(np.int64)
        else:  # a column of whole numbers comes as floats in a piece that has a NULL
            whole = isinstance(table.c[name].type, sa.Integer | sa.Boolean | QualityName)
            cells = np.where(array == array, array + 0, _NULL_MARK)
            cells = cells.astype(np.int64) if whole else cells.view(np.int64)
        rows = (rows ^ cells.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        rows ^= rows >> np.uint64(29)
    return int(rows.sum())
