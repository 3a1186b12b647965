"""Cutting a Phase II file into minutes. Every byte is part of a minute or of the fill that follows one."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import IO

import numpy as np

from ..core.errors import FormatError, unexpected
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


def _next_minute(ahead: bytes) -> int | None:
    for found in _MINUTE_START.finditer(ahead):
        head = ahead[found.start() :][:COUNT_OFFSET]
        # An id may be padded in front, as fill is: then only the date tells where the minute begins.
        if identify(head[:ID_BYTES]) and (head.startswith(b"F") or signs_of_a_minute(head) == 3):
            return found.start()
    return None


def _fill_length(ahead: bytes, minute: bytes, unused: int) -> int:
    """How many of the bytes after a minute are fill, given how many of its record are unused.

    The document does not say what dummy fill holds. One repeated byte is fill wherever it stands. Anything else must
    complete the last record of a day, and must not resemble a minute.
    """
    following = _next_minute(ahead)
    length = len(ahead) if following is None else following
    repeated = len(ahead) - len(ahead.lstrip(ahead[:1]))
    if repeated >= length:
        return length - COUNT_OFFSET if length == _LOOK_AHEAD else length
    if repeated >= unused:
        return unused
    heads = (ahead[start : start + COUNT_OFFSET] for start in range(0, unused, len(minute)))
    ends_day = length == unused and ahead[length:][: _DAY.stop] != minute[: _DAY.stop]
    return unused if ends_day and not any(map(signs_of_a_minute, heads)) else 0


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


def _left_over_length(window: _Window, run: Sequence[bytes], product: Product) -> int:
    """A writer that does not clear its buffer completes a short record with the end of the record before."""
    unused = -len(run) % product.minutes_per_record
    earlier = run[-product.minutes_per_record :][:unused]
    if len(run) < product.minutes_per_record or not earlier or earlier[0] == run[-1]:
        return 0
    length = unused * product.minute_bytes
    return length if window.peek(product.minute_bytes) == earlier[0] and window.peek(length) == b"".join(earlier) else 0


def _take_fill(window: _Window, run: Sequence[bytes], product: Product, warn: Warn) -> bytes:
    """`run` holds the day's latest minutes, from the start of a record."""
    start, minute = window.offset, run[-1]
    parts = [window.take(_left_over_length(window, run, product))]
    while (ids := window.peek(ID_BYTES)) and not identify(ids) and window.offset - start < _READ_BYTES:
        unused = -len(run) % product.minutes_per_record * product.minute_bytes if window.offset == start else 0
        length = _fill_length(window.peek(_LOOK_AHEAD), minute, unused)
        if not length or (length < ID_BYTES and ids.startswith(b"F")):
            break
        parts.append(window.take(length))
    fill = b"".join(parts)
    if fill.strip(fill[:1]):
        warn(
            f"byte {start}: {len(fill):,} bytes that hold no new minute were taken as the dummy fill of a short record"
        )
    elif len(fill) >= product.minute_bytes and window.peek(_DAY.stop) == minute[: _DAY.stop]:
        warn(f"byte {start}: {len(fill):,} bytes of fill stand within a day; minutes may have been lost there")
    return fill


def cut_minutes(stream: IO[bytes], warn: Warn) -> Iterator[Cut]:
    window = _Window(stream)
    number = 0
    run: list[bytes] = []
    while ids := window.peek(ID_BYTES):
        offset = window.offset
        if not (identity := identify(ids)):
            raise _no_minute(ids, offset, number)
        product = PRODUCTS[identity[1]]
        minute = window.take(product.minute_bytes)
        if len(minute) < product.minute_bytes:
            wanted = f"a {identity[1]} minute of {product.minute_bytes:,} bytes"
            raise unexpected(f"byte {offset} (record {number})", wanted, f"the end of the file after {len(minute):,}")
        if run and run[-1][: _DAY.stop] != minute[: _DAY.stop]:
            run = []
        elif len(run) == 2 * product.minutes_per_record:
            del run[: product.minutes_per_record]
        run.append(minute)
        fill = _take_fill(window, run, product, warn)
        yield Cut(number, offset, *identity, minute, fill)
        number, run = number + 1, [] if fill else run
