"""FULL and AVERAGE OS2BIN files: Fortran records, each between two 4-byte markers that hold its length.

The header comes first, then 22 frequency markers, the dimensions, the two axes, and a record for each scan line.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..core.errors import FormatError, unexpected
from . import ionogram
from .header import LAYOUTS, SATELLITES, IonogramHeader, decode_header
from .ionogram import LONGEST_FRAME_MS, MOST_RANGES, N_MARKERS, Ionogram

ByteOrder = Literal["<", ">"]
_ORDERS: tuple[ByteOrder, ...] = ("<", ">")
_PADDING = b"\0\x1a"  # block fill, and the end-of-file mark of OS/2


def _word(data: bytes, at: int, order: ByteOrder) -> int | None:
    if at + 4 > len(data):
        return None
    return int.from_bytes(data[at : at + 4], "little" if order == "<" else "big", signed=True)


def find_layout(head: bytes) -> tuple[ByteOrder, int] | None:
    """The byte order and the header's length. One bad marker does not hide them, so that it can be named."""
    best, found = 1, None
    for order in _ORDERS:
        for size in LAYOUTS:
            markers = (_word(head, 0, order) == size) + (_word(head, 4 + size, order) == size)
            signs = markers + (_word(head, 4, order) in SATELLITES) + (_word(head, 8 + size, order) == 16)
            if markers and signs > best:
                best, found = signs, (order, size)
    return found


def _header_type(size: int, order: ByteOrder) -> np.dtype[Any]:
    return np.dtype(LAYOUTS[size]).newbyteorder(order)


def _line_type(n_ranges: int, order: ByteOrder) -> np.dtype[Any]:
    fields = [("before", "i4"), ("offset_ms", "f8"), ("frequency_mhz", "f8"), ("amplitude", "u1", (n_ranges,))]
    return np.dtype([*fields, ("after", "i4")]).newbyteorder(order)


class _Records:
    """Cuts records, and checks both markers of each."""

    def __init__(self, data: bytes, order: ByteOrder) -> None:
        self.data, self.order, self.at = data, order, 0

    def next_length(self) -> int | None:
        return _word(self.data, self.at, self.order)

    def take(self, what: str, length: int) -> bytes:
        for at, side in ((self.at, "before"), (self.at + 4 + length, "after")):
            marker = _word(self.data, at, self.order)
            if marker is None:
                left = len(self.data) - self.at
                found = f"only {left} bytes: the file is cut short at byte {len(self.data)}"
                raise unexpected(f"byte {self.at}", f"{what}, a record of {length + 8} bytes with its markers", found)
            if marker != length:
                raise unexpected(f"byte {at}", f"a record marker of {length} {side} {what}", marker)
        self.at += length + 8
        return self.data[self.at - 4 - length : self.at - 4]

    def numbers(self, what: str, kind: str, count: int) -> NDArray[Any]:
        number = np.dtype(self.order + kind)
        return np.frombuffer(self.take(what, count * number.itemsize), number)


def _read_header(records: _Records, size: int) -> IonogramHeader:
    layout = _header_type(size, records.order)
    row = np.frombuffer(records.take("the header", size), layout)
    offsets: Mapping[str, Any] = layout.fields or {}
    stored = {name: ionogram.as_written(row[name])[0] for name in offsets}
    return decode_header(stored, lambda name: f"byte {4 + offsets[name][1]} (header)")


def _read_lines(records: _Records, n_lines: int, n_ranges: int) -> tuple[NDArray[Any], FormatError | None]:
    """The scan lines up to the first that is not whole, and what is wrong there."""
    layout, length = _line_type(n_ranges, records.order), 16 + n_ranges
    present = min(n_lines, (len(records.data) - records.at) // layout.itemsize)
    lines = np.frombuffer(records.data, layout, present, records.at)
    whole = int(np.argmin(np.r_[(lines["before"] == length) & (lines["after"] == length), False]))
    records.at += whole * layout.itemsize
    try:
        if whole < n_lines:
            records.take(f"scan line {whole + 1} of {n_lines}", length)
        if records.data[records.at :].strip(_PADDING):
            more = f"{len(records.data) - records.at} more bytes"
            raise unexpected(f"byte {records.at}", f"the end of the file after its {n_lines} scan lines", more)
    except FormatError as damage:
        if not whole:
            raise
        return lines[:whole], damage
    return lines, None


def read_os2bin(data: bytes) -> Ionogram:
    """Raises FormatError unless at least one scan line is whole; later damage is in the result."""
    layout = find_layout(data)
    if layout is None:
        raise unexpected("byte 0", "a record marker of 160 or 152 before an ionogram's header", data[:4].hex(" "))
    records = _Records(data, layout[0])
    header = _read_header(records, layout[1])
    markers = np.array([records.numbers(f"frequency marker {n + 1}", "f8", 2) for n in range(N_MARKERS)])

    counts_at = records.at + 4
    n_lines, n_ranges = records.numbers("the dimensions", "i4", 2).tolist()
    if n_lines < 1:
        raise unexpected(f"byte {counts_at}", "a count of scan lines of at least 1", n_lines)
    if not 1 <= n_ranges <= MOST_RANGES:
        raise unexpected(f"byte {counts_at + 4}", f"a count of ranges from 1 to {MOST_RANGES}", n_ranges)
    both_at = records.at + 4 + 16 * n_ranges
    if records.next_length() == 16 * n_ranges == _word(data, both_at, records.order):  # both axes in one record
        delay, apparent_range = records.numbers("the axes", "f8", 2 * n_ranges).reshape(2, -1)
        if n_ranges > 2 and not (delay[1:] > delay[:-1]).all():  # written in pairs
            delay, apparent_range = np.r_[delay, apparent_range].reshape(-1, 2).T
    else:
        delay = records.numbers(f"the {n_ranges} delay times", "f8", n_ranges)
        apparent_range = records.numbers(f"the {n_ranges} apparent ranges", "f8", n_ranges)

    lines, damage = _read_lines(records, n_lines, n_ranges)
    return Ionogram(
        header,
        ionogram.frequencies(markers[:, 0]),
        ionogram.marker_offsets(markers[:, 1]),
        ionogram.delays(delay),
        ionogram.ranges(apparent_range),
        ionogram.within(lines["offset_ms"], 0, LONGEST_FRAME_MS),
        ionogram.frequencies(lines["frequency_mhz"]),
        lines["amplitude"],
        n_lines,
        damage,
    )


def write_os2bin(
    stored: Mapping[str, float],
    markers: NDArray[Any],
    axes: NDArray[Any],
    lines: NDArray[Any],
    amplitude: NDArray[np.uint8],
    order: ByteOrder = "<",
) -> bytes:
    """A file from stored header fields, (frequency, offset) markers, (delays, ranges) and (offset, frequency) lines."""
    size = next(size for size, layout in LAYOUTS.items() if {name for name, _ in layout} == set(stored))
    header = np.array(tuple(stored[name] for name, _ in LAYOUTS[size]), _header_type(size, order))
    reals = np.dtype(order + "f8")
    payloads = [
        header.tobytes(),
        *(marker.tobytes() for marker in markers.astype(reals)),
        np.array(amplitude.shape, order + "i4").tobytes(),
        *(axis.tobytes() for axis in axes.astype(reals)),
        *(line.tobytes() + row.tobytes() for line, row in zip(lines.astype(reals), amplitude, strict=True)),
    ]
    return b"".join((marker := np.array(len(p), order + "i4").tobytes()) + p + marker for p in payloads)
