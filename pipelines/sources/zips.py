"""The members of a zip archive, and of any that are joined to it.

`zipfile` reads only what the last directory in a file lists, so each archive is shown to it alone, and the bytes that
its directory does not account for are looked at.
"""

import io
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, cast

from ...parsers.core.content import Content
from ...parsers.core.errors import unexpected
from .expansion import PIECE_BYTES
from .member import Member
from .streams import left_over, one_stream, skip_padding

_MEMBER_MARK, _END_MARK, _DESCRIPTOR_MARK = b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08"
_LOCAL_HEADER = struct.Struct("<26xHH")  # the lengths of the name and of the extra field
_END_RECORD = struct.Struct("<20xH")  # the length of the comment
_HAS_DESCRIPTOR = 0x08
_SEARCH_BYTES = 2**16
_ZIP64_DESCRIPTOR = struct.Struct("<IQQ")
_DESCRIPTOR = struct.Struct("<III")


def is_zip(head: bytes) -> bool:
    return head.startswith((_MEMBER_MARK, _END_MARK))


class _Beginning(io.RawIOBase):
    """A stream's first bytes, as a file of their own."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size, self._at = stream, size, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (at := (0, self._at, self._size)[whence] + offset) < 0:
            raise OSError("a place before the start")  # as a file does, and zipfile expects
        self._at = at
        return at

    def read(self, size: int = -1) -> bytes:
        data = _read(self._stream, self._at, self._size if size < 0 else min(self._at + size, self._size))
        self._at += len(data)
        return data


def _read(stream: IO[bytes], start: int, stop: int) -> bytes:
    if stop <= start:
        return b""
    stream.seek(start)
    return stream.read(stop - start)


def _last_end(stream: IO[bytes], before: int) -> int | None:
    """Where the last archive ends, of those that end before a place."""
    stop = before
    while stop >= _END_RECORD.size:
        start = max(0, stop - _SEARCH_BYTES)
        piece = _read(stream, start, stop)
        if (at := piece.rfind(_END_MARK, 0, len(piece) - _END_RECORD.size + len(_END_MARK))) < 0:
            stop = start + _END_RECORD.size - 1
        elif (end := start + at + _END_RECORD.size + int(_END_RECORD.unpack_from(piece, at)[0])) <= before:
            return end
        else:
            stop = start + at
    return None


def _archives(content: Content) -> list[tuple[zipfile.ZipFile, int]]:
    """Each archive with its end, in the file's order. They can be found only from the last to the first."""
    found: list[tuple[zipfile.ZipFile, int]] = []
    before = content.size
    while (end := _last_end(content.stream, before)) is not None:
        try:
            archive = zipfile.ZipFile(_Beginning(content.stream, end))
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            if not found:
                raise
            break  # its bytes are reported as left over
        found.append((archive, end))
        before = min([archive.start_dir, *(member.header_offset for member in archive.infolist())])
    if not found:
        raise zipfile.BadZipFile("it has no directory")
    return found[::-1]


def _data_start(stream: IO[bytes], member: zipfile.ZipInfo) -> int:
    lengths = _LOCAL_HEADER.unpack(_read(stream, member.header_offset, member.header_offset + _LOCAL_HEADER.size))
    return member.header_offset + _LOCAL_HEADER.size + int(sum(lengths))


def _member_end(stream: IO[bytes], member: zipfile.ZipInfo) -> int:
    end = _data_start(stream, member) + member.compress_size
    if member.flag_bits & _HAS_DESCRIPTOR and end < stream.seek(0, io.SEEK_END):
        after = _read(stream, end, end + len(_DESCRIPTOR_MARK) + _ZIP64_DESCRIPTOR.size).ljust(24, b"\xff")
        for skipped in (len(_DESCRIPTOR_MARK), 0):
            for layout in (_ZIP64_DESCRIPTOR, _DESCRIPTOR):
                if layout.unpack_from(after, skipped) == (member.CRC, member.compress_size, member.file_size):
                    return end + skipped + layout.size
    return end


def _check_coverage(content: Content, archives: list[tuple[zipfile.ZipFile, int]]) -> None:
    """Each byte must be a listed member's, a directory's, or padding."""
    stream, spans = content.stream, [(content.size, content.size)]
    for archive, end in archives:
        spans.append((archive.start_dir, end))
        for member in archive.infolist():
            if not 0 <= member.header_offset <= archive.start_dir - _LOCAL_HEADER.size:
                raise unexpected(
                    f"member {member.filename}", "a place in the archive", f"byte {member.header_offset:,}"
                )
            spans.append((member.header_offset, _member_end(stream, member)))
    covered = 0
    for start, stop in sorted(spans):
        if start < covered:
            raise unexpected(f"byte {start:,}", "one part of the zip archive after another", "two that overlap")
        if start > covered and (at := skip_padding(stream, covered)) is not None and at < start:
            raise left_over(stream, at, start, "only what a zip archive's directory lists")
        covered = stop


def _bzip2_pieces(stream: IO[bytes], member: zipfile.ZipInfo) -> Iterator[bytes]:
    start = _data_start(stream, member)
    packed = _Beginning(stream, start + member.compress_size)
    packed.seek(start)
    size = checksum = 0
    for piece in one_stream(cast(IO[bytes], packed), "bzip2"):
        size, checksum = size + len(piece), zlib.crc32(piece, checksum)
        if size > member.file_size:
            break
        yield piece
    if (size, checksum) != (member.file_size, member.CRC):
        raise zipfile.BadZipFile("it has not the size and CRC-32 that the directory gives")


def _pieces(stream: IO[bytes], archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    # Of bzip2 and LZMA, zipfile unpacks in one go all that it has read, and 4 kB of bzip2 may hold gigabytes.
    with cast(zipfile.ZipExtFile, archive.open(member)) as source:
        if member.compress_type == zipfile.ZIP_BZIP2:
            yield from _bzip2_pieces(stream, member)
        else:
            step = source.MIN_READ_SIZE if member.compress_type == zipfile.ZIP_LZMA else PIECE_BYTES
            yield from iter(partial(source.read1, step), b"")


def zip_members(content: Content) -> Iterator[Member]:
    archives = _archives(content)
    for archive, _ in archives:
        for member in archive.infolist():
            is_folder = member.filename.endswith("/") and not member.file_size
            if not is_folder and not stat.S_ISLNK(member.external_attr >> 16):
                pieces = partial(_pieces, content.stream, archive, member)
                yield Member(member.filename, member.file_size, min(member.compress_size, content.size), pieces)
    _check_coverage(content, archives)
