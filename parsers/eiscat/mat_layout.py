"""Where the variables of a MAT file of version 4 or 5 lie, with every size and type checked.

SciPy trusts what a file declares: a wrong type code crashes the process, and a wrong size is allocated. So it is given
only what has passed through here, and damage is named by its byte.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from ...config.settings.limits import Limits
from ..core.errors import FormatError, check_array_size, unexpected

V5_HEADER_BYTES = 128
_V4_HEADER_BYTES = 20
_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_]{0,126}\0")
_V4_TYPES = (("float64", 8), ("float32", 4), ("int32", 4), ("int16", 2), ("uint16", 2), ("uint8", 1))

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_LETTER_BYTES = {1: 1, 2: 1, 4: 2, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMBER_CLASSES = dict(
    enumerate(("float64", "float32", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"), 6)
)
_OTHER_CLASSES = (3, 5, 16, _OPAQUE)  # objects, sparse matrices and functions
_COMPLEX_FLAG = 0x800
_MOST_DEPTH = 16
_MOST_EMPTY = 2**16  # an empty array takes no room in the file, but NumPy walks its other dimensions


@dataclass(frozen=True, slots=True)
class Stored:
    name: str
    kind: str | None
    """Such as `float64`, `complex int16`, `text` or `struct`. None for what is neither numbers nor text."""
    data: bytes | memoryview
    """The variable as it would stand in an uncompressed file."""


def mat_version(head: bytes) -> str | None:
    """`4`, `5` or `7.3`. Version 4 has no magic number: a sound header and name must do."""
    if head.startswith(b"MATLAB 7.3"):
        return "7.3"
    if head.startswith(b"MATLAB 5.0") or (head[124:128] in (b"\0\1IM", b"\1\0MI") and 0 not in head[:4]):
        return "5"
    try:
        _v4_header(head, 0)
    except FormatError:
        return None
    return "4"


def _cut(place: str, expected: str, found: int) -> FormatError:
    return unexpected(place, expected, f"only {found:,}: the MAT file is cut short (truncated)")


def _v4_header(data: bytes, at: int) -> tuple[str, str | None, int, int]:
    """A variable's name and kind, where its numbers begin, and their size."""
    place = f"byte {at:,}"
    if len(data) - at < _V4_HEADER_BYTES:
        raise _cut(place, f"a variable's header of {_V4_HEADER_BYTES} bytes", len(data) - at)
    big_endian = data[at : at + 2] == b"\0\0" and data[at + 2] > 0
    code, rows, columns, imaginary, name_bytes = struct.unpack_from(">5I" if big_endian else "<5I", data, at)
    precision, form = divmod(code - 1000 * big_endian, 10)
    if not 0 <= precision < len(_V4_TYPES) or form > 2 or imaginary > 1 or not 1 < name_bytes <= 128:
        raise unexpected(place, "the header of a MAT v4 variable in IEEE numbers", data[at : at + 20].hex(" "))
    first = at + _V4_HEADER_BYTES + name_bytes
    name = data[at + _V4_HEADER_BYTES : first]
    if len(name) < name_bytes:
        raise _cut(place, f"a variable's name of {name_bytes} bytes", len(name))
    if not _NAME.fullmatch(name):
        raise unexpected(place, "a variable's name", repr(name))
    if not rows * columns and max(rows, columns) > _MOST_EMPTY:
        raise unexpected(place, "the dimensions of an array", f"{rows:,} by {columns:,}")
    number, width = _V4_TYPES[precision]
    kind = ("complex " * imaginary + number, None if imaginary else "text", None)[form]
    return name[:-1].decode(), kind, first, rows * columns * width * (1 + imaginary)


def _v4_variables(data: bytes, limits: Limits) -> Iterator[Stored]:
    at = 0
    while at < len(data):
        name, kind, first, size = _v4_header(data, at)
        if (data[at + 2] > 0) != (data[2] > 0):
            raise unexpected(f"byte {at:,}", "the byte order of the first variable", "the other")
        if first + size > len(data):
            raise _cut(f"byte {at:,}, variable {name}", f"{size:,} bytes", len(data) - first)
        check_array_size(f"byte {at:,}, variable {name}", size, limits)
        yield Stored(name, kind, memoryview(data)[at : first + size])
        at = first + size


class _Malformed(Exception):
    """What was expected, and what was found."""


class _V5Walk:
    """Checks arrays, part by part."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.pair = struct.Struct(f"{order}2I").unpack_from

    def part(self, data: bytes | memoryview, at: int, end: int) -> tuple[int, int, int, int]:
        """A part's type, size and first byte, and where the next begins."""
        if at + 8 > end:
            raise _Malformed("a further part of the array", "its end")
        kind, size = self.pair(data, at)
        if kind >> 16:  # up to four bytes share the tag's eight
            if kind >> 16 > 4:
                raise _Malformed("a short part of at most 4 bytes", kind >> 16)
            return kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if at + 8 + size > end:
            raise _Malformed(f"a part of at most {end - at - 8:,} bytes", f"{size:,} declared")
        return kind, size, at + 8, at + 8 + (size + 7) // 8 * 8

    def array(self, data: bytes | memoryview, at: int, end: int, depth: int = 0) -> tuple[str, str | None]:
        """The name and kind of the array whose parts lie between `at` and `end`."""
        kind, size, first, at = self.part(data, at, end)
        if (kind, size) != (6, 8):
            raise _Malformed("an array's flags", f"{size:,} bytes of type {kind}")
        flags = self.pair(data, first)[0]
        matlab_class, count = flags & 0xFF, 0
        if matlab_class != _OPAQUE:
            kind, size, first, at = self.part(data, at, end)
            if kind not in (5, 6) or size % 4 or not 4 <= size <= 64:
                raise _Malformed("an array's dimensions", f"{size:,} bytes of type {kind}")
            shape = struct.unpack_from(f"{self.order}{size // 4}I", data, first)
            count = math.prod(shape)
            if not count and math.prod(filter(None, shape)) > _MOST_EMPTY:
                raise _Malformed("an array's dimensions", shape)
        kind, size, first, at = self.part(data, at, end)
        if kind not in (1, 16):
            raise _Malformed("an array's name", f"{size:,} bytes of type {kind}")
        name = str(data[first : first + size], "latin-1")
        found: str | None
        if matlab_class in _NUMBER_CLASSES:
            is_complex = bool(flags & _COMPLEX_FLAG)
            for _ in range(1 + is_complex):
                kind, size, _, at = self.part(data, at, end)
                if kind not in _NUMBER_BYTES or size != count * _NUMBER_BYTES[kind]:
                    raise _Malformed(f"{count:,} numbers", f"{size:,} bytes of type {kind}")
            found = "complex " * is_complex + _NUMBER_CLASSES[matlab_class]
        elif matlab_class == _CHAR:
            kind, size, _, at = self.part(data, at, end)
            if kind not in _LETTER_BYTES or (size or _MOST_EMPTY) < count * _LETTER_BYTES[kind]:
                raise _Malformed(f"{count:,} characters", f"{size:,} bytes of type {kind}")
            found = "text"
        elif matlab_class in (_CELL, _STRUCT):
            if matlab_class == _STRUCT:
                n_fields, at = self._fields(data, at, end)
                if not n_fields and count > _MOST_EMPTY:
                    raise _Malformed("a struct's fields", "none")
                count *= n_fields
            readable, at = self._members(data, at, end, count, depth)
            found = "struct" if readable else None
        elif matlab_class in _OTHER_CLASSES:
            return name, None
        else:
            raise _Malformed("a MATLAB class", matlab_class)
        if depth and at != end:  # SciPy reads on from here, whatever the member's tag says
            raise _Malformed("the end of a member", f"{end - at:,} more bytes")
        return name, found

    def _fields(self, data: bytes | memoryview, at: int, end: int) -> tuple[int, int]:
        kind, size, first, at = self.part(data, at, end)
        width = struct.unpack_from(f"{self.order}I", data, first)[0] if (kind, size) == (5, 4) else 0
        kind, size, first, at = self.part(data, at, end)
        if not width or kind != 1 or size % width or any(data[first + width - 1 : first + size : width]):
            raise _Malformed("the names of a struct's fields", f"{size:,} bytes of type {kind}")
        return size // width, at

    def _members(self, data: bytes | memoryview, at: int, end: int, count: int, depth: int) -> tuple[bool, int]:
        if depth == _MOST_DEPTH:
            raise _Malformed(f"at most {_MOST_DEPTH} levels of cells and structs", "more")
        readable = True
        for _ in range(count):
            kind, size, first, after = self.part(data, at, end)
            if kind != _MATRIX or first != at + 8:
                raise _Malformed("an array", f"{size:,} bytes of type {kind}")
            if size and self.array(data, first, first + size, depth + 1)[1] is None:
                readable = False
            at = after
        return readable, at


def _inflate(packed: memoryview, walk: _V5Walk, at: int, limits: Limits) -> bytes:
    stream = zlib.decompressobj()
    try:
        tag = stream.decompress(packed, 8)
        size = walk.pair(tag)[1]
        check_array_size(f"byte {at:,}", size, limits)
        data = tag + stream.decompress(stream.unconsumed_tail, size + 8)
    except (zlib.error, struct.error) as error:
        raise _Malformed("a compressed variable", f"damage ({error})") from None
    if not stream.eof or len(data) < size + 8:
        raise _Malformed(f"a compressed variable of {size:,} bytes", "another length")
    return data[: size + 8]


def _v5_variables(data: bytes, limits: Limits) -> Iterator[Stored]:
    if len(data) < V5_HEADER_BYTES:
        raise _cut("byte 0", f"a header of {V5_HEADER_BYTES} bytes", len(data))
    if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise unexpected("byte 124", "the version and byte order of MAT v5", data[124:128].hex(" "))
    walk, view, at = _V5Walk("<" if data[126:128] == b"IM" else ">"), memoryview(data), V5_HEADER_BYTES
    while at < len(data):
        if len(data) - at < 8:
            raise _cut(f"byte {at:,}", "a variable's tag of 8 bytes", len(data) - at)
        kind, size = walk.pair(data, at)
        if kind not in (_MATRIX, _COMPRESSED):
            raise unexpected(f"byte {at:,}", "the tag of a MAT v5 variable", data[at : at + 8].hex(" "))
        end = at + 8 + size
        if end > len(data):
            raise _cut(f"byte {at:,}", f"a variable of {size:,} bytes", len(data) - at - 8)
        try:
            plain = view[at:end] if kind == _MATRIX else _inflate(view[at + 8 : end], walk, at, limits)
            if kind == _COMPRESSED and walk.pair(plain)[0] != _MATRIX:
                raise _Malformed("an array", f"type {walk.pair(plain)[0]}")
            name, found = walk.array(plain, 8, len(plain))
        except _Malformed as error:
            raise unexpected(f"the variable at byte {at:,}", *error.args) from None
        if name:  # the one with no name holds MATLAB's own workspace
            yield Stored(name, found, plain)
        at = end


def stored_variables(data: bytes, limits: Limits) -> Iterator[Stored]:
    """The variables of a file of version 4 or 5, in their order."""
    return _v5_variables(data, limits) if mat_version(data) == "5" else _v4_variables(data, limits)
