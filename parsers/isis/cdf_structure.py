"""Checking the internal records of a CDF file before cdflib reads it.

cdflib trusts every count and offset: on a damaged file it may loop for hours, or give zeros for records that are lost.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...config.settings.limits import Limits
from ..core.errors import FormatError, check_array_size, unexpected

_VERSION_3 = bytes.fromhex("cdf30001")
MAGIC_NUMBERS = (_VERSION_3, bytes.fromhex("cdf26002"), bytes.fromhex("0000ffff0000ffff"))
_NOT_COMPRESSED = bytes.fromhex("0000ffff")
_CDR, _GDR, _VXR, _VVR, _ZVDR, _CCR, _CPR, _CVVR = 1, 2, 6, 7, 8, 10, 11, 13
_GZIP = 5
_MOST_DIMENSIONS = 10
_MOST_INDEX_RECORDS = 500  # cdflib follows them by recursion
EPOCH_TYPE = 31
_NUMBER_BYTES = {1: 1, 2: 2, 4: 4, 8: 8, 11: 1, 12: 2, 14: 4, 21: 4, 22: 8, EPOCH_TYPE: 8, 41: 1, 44: 4, 45: 8}


@dataclass(frozen=True)
class Variable:
    name: str
    data_type: int
    shape: tuple[int, ...]
    whole_records: int
    """How many records can be read, from the first on."""


@dataclass
class Structure:
    data: bytes
    """The file, unpacked if it was compressed as a whole."""
    variables: dict[str, Variable] = field(default_factory=dict)
    """The numeric zVariables, by name in lower case."""
    damage: FormatError | None = None
    """The first fault met."""


class _Record:
    """Reads the fields of an internal record in order. All are big-endian, and offsets have 8 bytes in version 3."""

    def __init__(self, data: bytes, at: int, what: str, *kinds: int) -> None:
        self._data, self._offset_bytes = data, 8 if data.startswith(_VERSION_3) else 4
        self.place, self._what = f"byte {at}", what
        if not 8 <= at <= len(data) - self._offset_bytes - 4:
            raise unexpected(self.place, what, f"a file of {len(data)} bytes: it is cut short or damaged")
        self._at, self.end = at, len(data)
        size, self.kind = self.offset(), self.word()
        if self.kind not in kinds:
            raise unexpected(self.place, what, f"a CDF record of type {self.kind}")
        if not self._at <= at + size <= len(data):
            found = f"{len(data) - at} bytes left: the file is cut short or damaged"
            raise unexpected(self.place, f"{what} of {size} bytes", found)
        self.end = at + size

    def take(self, count: int | None = None) -> bytes:
        first, self._at = self._at, self.end if count is None else self._at + count
        if not first <= self._at <= self.end:
            raise unexpected(self.place, self._what, "a record too short for its fields")
        return self._data[first : self._at]

    def word(self) -> int:
        return int.from_bytes(self.take(4), "big", signed=True)

    def offset(self) -> int:
        return int.from_bytes(self.take(self._offset_bytes), "big", signed=True)

    def count(self, of: str, most: int) -> int:
        if not 0 <= (value := self.word()) <= most:
            raise unexpected(self.place, f"a count of {of} from 0 to {most}", value)
        return value


def _inflate(packed: bytes, size: int, place: str) -> bytes:
    unpacker = zlib.decompressobj(wbits=31)
    try:
        data = unpacker.decompress(packed, size + 1)
    except zlib.error as error:
        raise unexpected(place, "gzip-compressed values", f"damage ({error})") from None
    if len(data) != size or not unpacker.eof or unpacker.unused_data.strip(b"\0"):
        raise unexpected(place, f"compressed values that unpack to {size} bytes", "another length")
    return data


def _require_gzip(data: bytes, at: int) -> None:
    record = _Record(data, at, "a CDF compression record", _CPR)
    if (method := record.word()) != _GZIP:
        raise unexpected(record.place, "gzip compression (5)", f"method {method}. Convert it with NASA's cdfconvert")


def _unpacked(data: bytes, limits: Limits) -> bytes:
    if data[4:8] == _NOT_COMPRESSED:
        return data
    record = _Record(data, 8, "a compressed CDF", _CCR)
    _require_gzip(data, record.offset())
    size = max(record.offset(), 0)
    check_array_size(record.place, size, limits)
    record.word()
    return data[:4] + _NOT_COMPRESSED + _inflate(record.take(), size, record.place)


def _blocks(data: bytes, at: int, name: str, seen: set[int]) -> Iterator[tuple[int, int, int]]:
    """The first record, last record and offset of each block in a variable's index."""
    while at:
        index = _Record(data, at, f"the index of variable {name}", _VXR)
        if at in seen or len(seen) >= _MOST_INDEX_RECORDS:
            raise unexpected(index.place, f"the end of the index of variable {name}", "an index that goes on")
        seen.add(at)
        at, size = index.offset(), index.count("index entries", len(data))
        used = index.count("index entries in use", size)
        firsts, lasts = [index.word() for _ in range(size)], [index.word() for _ in range(size)]
        for first, last, block in zip(firsts, lasts, [index.offset() for _ in range(used)], strict=False):
            if _Record(data, block, f"values of variable {name}", _VXR, _VVR, _CVVR).kind == _VXR:
                yield from _blocks(data, block, name, seen)
            else:
                yield first, last, block


def _whole_records(data: bytes, index_at: int, name: str, record_bytes: int, limits: Limits) -> Iterator[int]:
    """The count of sound records so far, block after block."""
    count, blocks = 0, _blocks(data, index_at, name, set())
    for first, last, at in blocks:
        block = _Record(data, at, f"values of variable {name}", _VVR, _CVVR)
        if first != count or last < first:
            raise unexpected(block.place, f"variable {name} from record {count} on", f"records {first} to {last}")
        check_array_size(block.place, (last + 1) * record_bytes, limits)
        size = (last + 1 - first) * record_bytes
        if block.kind == _CVVR:
            block.word()
            _inflate(block.take(block.offset()), size, f"{block.place} (variable {name})")
        elif (found := len(block.take())) < size:
            raise unexpected(block.place, f"{size} bytes of variable {name}", found)
        elif found > size:  # room to spare does no harm at the end, but cdflib would shift every later block by it
            yield last + 1
            list(blocks)  # cdflib follows the rest of the index all the same, so damage there must be known
            return
        yield (count := last + 1)


def _check_variable(structure: Structure, at: int, is_old: bool, limits: Limits) -> int:
    """Adds the variable at an offset, and gives the offset of the next."""
    data = structure.data
    record = _Record(data, at, "a CDF variable", _ZVDR)
    following, data_type, n_records, index_at = record.offset(), record.word(), record.word() + 1, record.offset()
    _, flags, _ = record.offset(), record.word(), record.take(16 + 128 * is_old)
    n_elements, _, compression_at, _ = record.word(), record.word(), record.offset(), record.word()
    name = record.take(256 if data.startswith(_VERSION_3) else 64).replace(b"\0", b"").decode("latin-1")
    sizes = [record.word() for _ in range(record.count("dimensions", _MOST_DIMENSIONS))]
    shape = tuple(size for size in sizes if record.word())
    key = name.strip().lower()
    if data_type not in _NUMBER_BYTES:
        return following
    if n_elements != 1 or min(shape, default=1) < 1 or key in structure.variables:
        raise unexpected(record.place, f"a sound description of variable {name!r}", f"{n_elements} x {shape}")
    whole = 0
    try:
        if flags & 4:
            _require_gzip(data, compression_at)
        record_bytes = _NUMBER_BYTES[data_type] * math.prod(shape)
        for count in _whole_records(data, index_at if n_records > 0 else 0, repr(name), record_bytes, limits):
            whole = min(count, n_records)
        if whole < n_records:
            raise unexpected(record.place, f"{n_records} records of variable {name!r}", whole)
    except FormatError as damage:
        structure.damage = structure.damage or damage
    structure.variables[key] = Variable(name, data_type, shape, whole)
    return following


def check_structure(data: bytes, limits: Limits) -> Structure:
    """What of a CDF file is sound. It raises FormatError only if nothing can be."""
    if not data.startswith(MAGIC_NUMBERS):
        raise unexpected("byte 0", "the magic number of a CDF file", data[:4].hex(" "))
    structure = Structure(data := _unpacked(data, limits))
    descriptor = _Record(data, 8, "the CDF descriptor", _CDR)
    _, version, release = descriptor.offset(), descriptor.word(), descriptor.word()
    is_old = not data.startswith(_VERSION_3) and not (version == 2 and release >= 5)
    top = _Record(data, descriptor.end, "the CDF's global descriptor", _GDR)
    _, at, _, end = (top.offset() for _ in range(4))
    top.count("rVariables, which no ionogram has,", 0)
    top.take(8)
    top.count("dimensions", _MOST_DIMENSIONS)
    n_variables = top.count("variables", 1000)
    if end > len(data):
        structure.damage = unexpected(f"byte {len(data)}", f"a CDF file of {end} bytes", "its end: it is cut short")
    try:
        for _ in range(n_variables):
            at = _check_variable(structure, at, is_old, limits)
    except FormatError as damage:
        structure.damage = structure.damage or damage
    return structure
