"""Cutting a Phase II file into minutes. Every byte is part of a minute or of the fill that follows one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import IO

import numpy as np

from ..errors import FormatError, unexpected
from .clock import DATE_FIELDS, date_faults
from .phase2_layout import COUNT_OFFSET, DATE, FLIGHTS, ID_BYTES, PRODUCTS, YEARS, Product

_LOOK_AHEAD = 2**16  # more than any record
_READ_BYTES = 2**22
_PADDING = b" \0"
_DAY = slice(ID_BYTES, ID_BYTES + 4)
_MINUTE_START = re.compile(rb"(?=[ \0]{0,3}F[ 0-9]{1,4}[ \0]{0,7}(?:%s))" % "|".join(PRODUCTS).encode())

Warn = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Cut:
    number: int
    offset: int
    flight: int
    data_id: str
    data: bytes
    fill: bytes


def _flight(ids: bytes) -> int | None:
    found = re.fullmatch(rb"F *([0-9]+)", ids[:5].strip(_PADDING))
    return int(found[1]) if found and int(found[1]) in FLIGHTS else None


def _data_id(ids: bytes) -> str | None:
    name = ids[5:ID_BYTES].strip(_PADDING).decode("latin-1")
    return name if name in PRODUCTS else None


@lru_cache(256)
def identify(ids: bytes) -> tuple[int, str] | None:
    """The flight number and data file id in a minute's first eleven bytes."""
    flight, data_id = _flight(ids), _data_id(ids)
    return (flight, data_id) if flight and data_id and len(ids) == ID_BYTES else None


def signs_of_a_minute(data: bytes) -> int:
    """How many of the spacecraft id, the data file id and the date are sound."""
    dated = False
    if len(data) >= ID_BYTES + DATE.itemsize:
        date = np.frombuffer(data, DATE, 1, ID_BYTES)
        dated = not any(date_faults({name: date[name].astype(np.int64) for name in DATE_FIELDS}, YEARS))
    return bool(_flight(data)) + bool(_data_id(data)) + dated


def _no_minute(data: bytes, offset: int, number: int) -> FormatError:
    if len(data) < ID_BYTES:
        return unexpected(
            f"byte {offset} (record {number})", "a minute", f"the end of the file after {len(data)} bytes"
        )
    if _flight(data):
        wanted = f"a data file id ({', '.join(PRODUCTS)})"
        return unexpected(f"byte {offset + 5} (record {number})", wanted, ascii(data[5:ID_BYTES].decode("latin-1")))
    wanted = f"a spacecraft id from F{FLIGHTS[0]} to F{FLIGHTS[-1]}"
    return unexpected(f"byte {offset} (record {number})", wanted, ascii(data[:5].decode("latin-1")))


def _fill_length(ahead: bytes, at_end: bool, minute: bytes, product: Product, in_run: int) -> int | None:
    """How many of the bytes after a minute are fill. None if they are damage.

    The document does not say what dummy fill holds. One repeated byte is fill wherever it stands. Anything else must
    complete the last record of a day, and must not resemble a minute.
    """
    starts = (found.start() for found in _MINUTE_START.finditer(ahead))
    candidates = [start for start in starts if signs_of_a_minute(ahead[start : start + COUNT_OFFSET]) == 3]
    length = candidates[0] if candidates else len(ahead)
    if not ahead[:length].strip(ahead[:1]):
        return length if candidates or at_end else length - COUNT_OFFSET
    slots, left_over = divmod(length, product.minute_bytes)
    if left_over or slots != -in_run % product.minutes_per_record or ahead[length:][: _DAY.stop] == minute[: _DAY.stop]:
        return None
    heads = (ahead[start : start + COUNT_OFFSET] for start in range(0, length, product.minute_bytes))
    return None if any(map(signs_of_a_minute, heads)) else length


class _Window:
    """A stream with a view of what comes next."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._data, self._at = stream, b"", 0
        self.offset = 0

    def peek(self, length: int) -> bytes:
        while len(self._data) - self._at < length and (more := self._stream.read(_READ_BYTES)):
            self._data, self._at = self._data[self._at :] + more, 0
        return self._data[self._at : self._at + length]

    def take(self, length: int) -> bytes:
        data = self.peek(length)
        self._at += len(data)
        self.offset += len(data)
        return data


def _take_fill(window: _Window, minute: bytes, product: Product, in_run: int, warn: Warn) -> bytes:
    start, parts = window.offset, []
    while (ids := window.peek(ID_BYTES)) and not identify(ids) and window.offset - start < _READ_BYTES:
        ahead = window.peek(_LOOK_AHEAD)
        length = _fill_length(ahead, len(ahead) < _LOOK_AHEAD, minute, product, in_run)
        if not length or (length < ID_BYTES and ahead[:1] == b"F"):
            break
        parts.append(window.take(length))
    fill = b"".join(parts)
    if fill.strip(fill[:1]):
        warn(f"byte {start}: {len(fill):,} bytes that hold no minute were taken as the dummy fill of a short record")
    elif len(fill) >= product.minute_bytes and window.peek(_DAY.stop) == minute[: _DAY.stop]:
        warn(f"byte {start}: {len(fill):,} bytes of fill stand within a day; minutes may have been lost there")
    return fill


def cut_minutes(stream: IO[bytes], warn: Warn) -> Iterator[Cut]:
    window = _Window(stream)
    number, in_run, run_start = 0, 0, b""
    while ids := window.peek(ID_BYTES):
        offset = window.offset
        if not (identity := identify(ids)):
            raise _no_minute(ids, offset, number)
        product = PRODUCTS[identity[1]]
        minute = window.take(product.minute_bytes)
        if len(minute) < product.minute_bytes:
            wanted = f"a {identity[1]} minute of {product.minute_bytes:,} bytes"
            raise unexpected(f"byte {offset} (record {number})", wanted, f"the end of the file after {len(minute):,}")
        in_run, run_start = in_run + 1 if minute[: _DAY.stop] == run_start else 1, minute[: _DAY.stop]
        fill = b"" if identify(window.peek(ID_BYTES)) else _take_fill(window, minute, product, in_run, warn)
        yield Cut(number, offset, *identity, minute, fill)
        number, in_run = number + 1, 0 if fill else in_run
