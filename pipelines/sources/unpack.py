"""Taking off compression, and opening archives. Nothing is ever written under a member's own name."""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from ...config.settings.limits import Limits
from ...models.columns import storable_text
from ...parsers.core.content import Content
from ...parsers.core.errors import FormatError, unexpected
from .discover import Candidate

IN_MEMORY_BYTES = 8 * 2**20
"""Content up to this size is held in memory, parsed by a worker, and may share a transaction."""

COMPRESSION_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_COMPRESSIONS: dict[str, tuple[re.Pattern[bytes], Callable[[IO[bytes]], Any]]] = {
    "gzip": (re.compile(rb"\x1f\x8b\x08"), gzip.open),
    "bzip2": (re.compile(rb"BZh[1-9]"), bz2.open),
    "xz": (re.compile(rb"\xfd7zXZ\0"), lzma.open),
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_PIECE = 2**20


class TooLargeForMemory(Exception):
    """A worker met content that the writer must stream."""


class _Damaged(FormatError):
    """A compressed stream broke off. What came before is in the output."""


@dataclass(frozen=True)
class Unpacked:
    content: Content
    damage: str | None = None
    """Under `--salvage`, why the content is only the beginning of what was compressed."""

    def sha256(self) -> str:
        digest, stream = hashlib.sha256(), self.content.rewind()
        while piece := stream.read(_PIECE):
            digest.update(piece)
        return digest.hexdigest()


def _copy(source: Any, what: str, output: IO[bytes], limits: Limits, small_only: bool = False) -> None:
    try:
        while piece := source.read1(_PIECE):
            output.write(piece)
            if output.tell() > limits.decompressed_bytes:
                expected = f"at most {limits.decompressed_bytes:,} bytes (limits.decompressed_bytes)"
                raise unexpected(what, expected, "more")
            if small_only and output.tell() > IN_MEMORY_BYTES:
                raise TooLargeForMemory
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        found = "its end: the file is cut short (truncated)" if isinstance(error, EOFError) else f"damage ({error})"
        raise _Damaged(f"{what}, after {output.tell():,} bytes of content: expected more data, found {found}") from None


def _spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)


@contextmanager
def unpacked(
    candidate: Candidate, limits: Limits, *, salvage: bool = False, small_only: bool = False
) -> Iterator[Unpacked]:
    """A file's content, with every layer of compression taken off."""
    with ExitStack() as stack:
        stream: IO[bytes]
        if isinstance(candidate.data, bytes):
            stream = io.BytesIO(candidate.data)
        elif candidate.data is not None:
            stream = candidate.data
        else:
            stream = stack.enter_context(open(candidate.disk_path, "rb"))  # noqa: PTH123
            if candidate.size <= IN_MEMORY_BYTES:  # one read, so that the hash and the parser see the same bytes
                stream = io.BytesIO(stream.read(IN_MEMORY_BYTES + 1))
        name, damage = candidate.name, None
        for depth in range(candidate.depth, limits.archive_depth + 1):
            stream.seek(0)
            start = stream.read(8)
            kind = next((kind for kind, (magic, _) in _COMPRESSIONS.items() if magic.match(start)), None)
            if kind is None:
                break
            if depth == limits.archive_depth:
                raise _too_deep(limits)
            stream.seek(0)
            output = io.BytesIO() if small_only else stack.enter_context(_spool())
            try:
                _copy(_COMPRESSIONS[kind][1](stream), f"{kind} stream", output, limits, small_only)
            except _Damaged as error:
                # After a failed checksum nothing can be trusted; before a cut, all can.
                if not (salvage and output.tell() and "cut short" in str(error)):
                    raise
                damage = str(error)
            stream, name = output, COMPRESSION_SUFFIX.sub("", name)
        yield Unpacked(Content(name, stream, stream.seek(0, io.SEEK_END)), damage)


def _too_deep(limits: Limits) -> FormatError:
    return unexpected("byte 0", f"at most {limits.archive_depth} nested layers (limits.archive_depth)", "more")


def archive_kind(content: Content) -> str | None:
    if content.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    try:
        tarfile.TarInfo.frombuf(content.head[:512], "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return None
    return "tar"


_Member = tuple[str, int, Callable[[], Any]]


def _tar_members(content: Content) -> Iterator[_Member]:
    with tarfile.open(fileobj=content.rewind(), mode="r:") as archive:
        while member := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # or it keeps every member's header
            if member.isfile():
                if member.offset_data + member.size > content.size and not member.issparse():
                    raise unexpected(f"member {member.name}", f"{member.size:,} bytes", "the archive cut short")
                yield member.name, member.size, lambda member=member: archive.extractfile(member)  # type: ignore[misc]
        content.stream.seek(archive.offset)
        if content.stream.read(512) != bytes(512):  # tarfile takes a cut or damaged header for the end
            found = "the archive cut short or damaged"
            raise unexpected(f"byte {archive.offset:,}", "a member's header or the end mark", found)


def _zip_members(content: Content) -> Iterator[_Member]:
    with zipfile.ZipFile(content.rewind()) as archive:
        for member in archive.infolist():
            if not member.is_dir() and (member.external_attr >> 16) & 0o170000 != 0o120000:  # not a link
                yield member.filename, member.file_size, lambda member=member: archive.open(member)  # type: ignore[misc]


def members(archive: Candidate, content: Content, limits: Limits) -> Iterator[tuple[Candidate, str | None]]:
    """Each file in an archive, with the reason if it cannot be unpacked. Raises FormatError if the archive is bad."""
    if archive.depth >= limits.archive_depth:
        raise _too_deep(limits)
    kind = archive_kind(content)
    total = 0
    try:
        for count, (name, size, opener) in enumerate(_zip_members(content) if kind == "zip" else _tar_members(content)):
            total += size
            if count >= limits.archive_members:
                expected = f"at most {limits.archive_members:,} members (limits.archive_members)"
                raise unexpected(f"member {name}", expected, "more")
            if total > limits.decompressed_bytes:
                expected = f"at most {limits.decompressed_bytes:,} bytes in all (limits.decompressed_bytes)"
                raise unexpected(f"member {name}", expected, f"{total:,} declared")
            data: bytes | IO[bytes] = b""
            problem = None
            output = io.BytesIO() if size <= IN_MEMORY_BYTES else _spool()
            try:
                _copy(opener(), f"{kind} member", output, limits)
                data = output.getvalue() if isinstance(output, io.BytesIO) else output
            except (FormatError, RuntimeError, NotImplementedError, *_DAMAGE) as error:  # damaged, or encrypted
                problem = str(error)
            path = f"{archive.path}!{storable_text(name.removeprefix('./'))}"
            yield Candidate(path, archive.disk_path, archive.signature, size, False, data, archive.depth + 1), problem
    except (*_DAMAGE, ValueError, NotImplementedError, OverflowError) as error:
        raise unexpected(f"{kind} archive", "a whole archive", f"one that is cut short or damaged ({error})") from None
