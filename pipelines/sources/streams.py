"""Decompressing every stream of a file.

Not with the standard library's readers: those of bzip2 and xz stop without a word at whatever follows a stream and
does not decode, be it padding or a damaged stream.
"""

import bz2
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from ...parsers.core.errors import FormatError, unexpected
from .expansion import PIECE_BYTES

_KINDS: dict[str, tuple[re.Pattern[bytes], Callable[[], Any]]] = {
    "gzip": (re.compile(rb"\x1f\x8b\x08"), lambda: zlib.decompressobj(wbits=31)),
    "bzip2": (re.compile(rb"BZh[1-9]"), bz2.BZ2Decompressor),
    "xz": (re.compile(rb"\xfd7zXZ\0"), lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ)),
}
_PACKED_PIECE = 4096  # small, so that the ratio of expansion is known early


class DamagedStream(FormatError):
    def __init__(self, message: str, sound_bytes: int) -> None:
        super().__init__(message)
        self.sound_bytes = sound_bytes
        """How much of the content can be trusted: all before a cut, but nothing of a stream that fails."""


def compression_kind(head: bytes) -> str | None:
    return next((kind for kind, (magic, _) in _KINDS.items() if magic.match(head)), None)


def skip_padding(stream: IO[bytes], at: int) -> int | None:
    """Go to the first byte from `at` that is not zero, and give its place. None if there is none."""
    stream.seek(at)
    while piece := stream.read(_PACKED_PIECE):
        if rest := piece.lstrip(b"\0"):
            return stream.seek(-len(rest), io.SEEK_CUR)
    return None


def left_over(stream: IO[bytes], start: int, stop: int, expected: str) -> FormatError:
    stream.seek(start)
    found = f"{stop - start:,} bytes left over, which begin {stream.read(min(8, stop - start)).hex(' ')}"
    return unexpected(f"byte {start:,}", expected, found)


def one_stream(source: IO[bytes], kind: str) -> Iterator[bytes]:
    """The content of the stream that begins where `source` stands. Leaves `source` at the stream's end."""
    decompressor = _KINDS[kind][1]()
    while not decompressor.eof:
        if kind == "gzip":
            packed = decompressor.unconsumed_tail or source.read(_PACKED_PIECE)
        else:
            packed = source.read(_PACKED_PIECE) if decompressor.needs_input else b""
        try:
            piece = decompressor.decompress(packed, PIECE_BYTES)
        except (zlib.error, lzma.LZMAError, OSError) as error:
            raise ValueError(str(error).replace("incorrect data check", "CRC check failed")) from None
        if piece:
            yield piece
        elif not packed and not decompressor.eof and source.tell() == _size(source):
            raise EOFError
    source.seek(-len(decompressor.unused_data), io.SEEK_CUR)


def _size(source: IO[bytes]) -> int:
    at, size = source.tell(), source.seek(0, io.SEEK_END)
    source.seek(at)
    return size


def all_streams(source: IO[bytes], kind: str) -> Iterator[bytes]:
    """The content of a compressed file. Only zeros may lie between its streams, or after them."""
    size = 0
    start: int | None = 0
    while start is not None:
        source.seek(start)
        if compression_kind(source.read(8)) != kind:
            raise DamagedStream(str(left_over(source, start, _size(source), f"another {kind} stream or the end")), size)
        source.seek(start)
        checked = size
        try:
            for piece in one_stream(source, kind):
                size += len(piece)
                yield piece
        except (EOFError, ValueError) as error:
            is_cut = isinstance(error, EOFError)
            place = f"{kind} stream{f' at byte {start:,}' * bool(start)}, after {size:,} bytes of content"
            found = "its end: the file is cut short (truncated)" if is_cut else f"damage ({error})"
            raise DamagedStream(f"{place}: expected more data, found {found}", size if is_cut else checked) from None
        start = skip_padding(source, source.tell())
