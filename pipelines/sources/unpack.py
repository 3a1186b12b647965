"""Taking off compression, and opening archives. Nothing is ever written under a member's own name."""

import hashlib
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import IO

from ...config.errors import IonodbError
from ...config.settings.limits import Limits
from ...parsers.core.content import Content
from ...parsers.core.errors import FormatError, reraise_environment_fault, unexpected
from .discover import Candidate
from .expansion import IN_MEMORY_BYTES, PIECE_BYTES, Budget, Screen, Spool, check_expansion
from .member import Member
from .paths import descriptor_of, stored_path
from .streams import DamagedStream, all_streams, compression_kind
from .tars import is_tar, tar_members
from .zips import is_zip, zip_members

COMPRESSION_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
# RuntimeError is for encryption, and for what zipfile does not implement.
_DAMAGE = (
    *(EOFError, ValueError, OverflowError, IndexError, OSError, RuntimeError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)


@dataclass(frozen=True)
class Unpacked:
    content: Content
    damage: str | None = None
    """Under `--salvage`, why the content is only the beginning of what was compressed."""
    budget: Budget | None = None

    def sha256(self) -> str:
        digest, stream = hashlib.sha256(), self.content.rewind()
        while piece := stream.read(PIECE_BYTES):
            digest.update(piece)
        return digest.hexdigest()


def _decompress(stream: IO[bytes], kind: str, output: Spool, budget: Budget, salvage: bool) -> str | None:
    """Gives the damage, if what comes before it is salvaged."""
    place = f"{kind} stream"
    budget.check(place, 0)
    try:
        for piece in all_streams(stream, kind):
            output.write(piece, stream.tell())
            if output.is_large:
                budget.check(place, output.size)
    except DamagedStream as error:
        if not error.sound_bytes:
            raise
        if not salvage:
            raise FormatError(f"{error}. --salvage would keep what comes before") from None
        output.stream.truncate(error.sound_bytes)
        return str(error)
    finally:
        if output.is_large:  # less is a worker's job, and a worker has only a copy of the budget
            budget.spent += output.size
    return None


@contextmanager
def unpacked(
    candidate: Candidate,
    limits: Limits,
    *,
    salvage: bool = False,
    small_only: bool = False,
    screen: Screen | None = None,
) -> Iterator[Unpacked]:
    """A file's content, with every layer of compression taken off."""
    with ExitStack() as stack:
        stream: IO[bytes]
        if isinstance(candidate.data, bytes):
            stream = io.BytesIO(candidate.data)
        elif candidate.data is not None:
            stream = stack.enter_context(candidate.data)
        else:
            stream = stack.enter_context(open(candidate.disk_path, "rb", opener=descriptor_of))
            if candidate.size <= IN_MEMORY_BYTES:  # one read, so that the hash and the parser see the same bytes
                stream = io.BytesIO(stream.read(IN_MEMORY_BYTES + 1))
        name, damage, budget = candidate.name, None, candidate.budget or Budget(limits, candidate.size)
        for depth in range(candidate.depth, limits.archive_depth + 1):
            stream.seek(0)
            if (kind := compression_kind(stream.read(8))) is None:
                break
            if depth == limits.archive_depth:
                raise _too_deep(limits)
            name = COMPRESSION_SUFFIX.sub("", name)
            output = stack.enter_context(closing(Spool(name, f"{kind} stream", limits, screen, small_only)))
            damage = _decompress(stream, kind, output, budget, salvage) or damage
            stream = output.stream
        yield Unpacked(Content(name, stream, stream.seek(0, io.SEEK_END)), damage, budget)


def _too_deep(limits: Limits) -> FormatError:
    return unexpected("byte 0", f"at most {limits.archive_depth} nested layers (limits.archive_depth)", "more")


def archive_kind(content: Content) -> str | None:
    return "zip" if is_zip(content.head) else "tar" if is_tar(content.head) else None


def _extract(member: Member, place: str, output: Spool) -> bytes | IO[bytes]:
    with ExitStack() as on_failure:
        on_failure.callback(output.close)
        try:
            for piece in member.pieces():
                output.write(piece, member.packed)
        except _DAMAGE as error:
            reraise_environment_fault(error)
            found = "its end: it is cut short" if isinstance(error, EOFError) else f"damage ({error})"
            raise unexpected(f"{place}, after {output.size:,} bytes of content", "more data", found) from None
        on_failure.pop_all()
    return output.stream.getvalue() if isinstance(output.stream, io.BytesIO) else output.stream


def members(
    archive: Candidate, source: Unpacked, limits: Limits, screen: Screen | None = None
) -> Iterator[tuple[Candidate, Exception | None]]:
    """Each file in an archive, with the error if it cannot be unpacked. Raises FormatError if the archive is bad."""
    if archive.depth >= limits.archive_depth:
        raise _too_deep(limits)
    kind, budget, total = archive_kind(source.content), source.budget, 0
    assert budget
    try:
        for count, member in enumerate((zip_members if kind == "zip" else tar_members)(source.content)):
            total += member.size
            if count >= limits.archive_members:
                expected = f"at most {limits.archive_members:,} members (limits.archive_members)"
                raise unexpected(f"member {member.name}", expected, "more")
            if total > limits.decompressed_bytes:
                expected = f"at most {limits.decompressed_bytes:,} bytes in all (limits.decompressed_bytes)"
                raise unexpected(f"member {member.name}", expected, f"{total:,} declared")
            path = stored_path(f"{archive.path}!{member.name.removeprefix('./')}")
            found = replace(archive, path=path, size=member.size, named=False, data=b"", depth=archive.depth + 1)
            place, output = f"{kind} member", Spool(found.name, f"{kind} member", limits, screen)
            problem: Exception | None = None
            try:
                check_expansion(place, member.size, member.packed, limits)
                budget.check(place, member.size)
                found = replace(found, data=_extract(member, place, output), budget=budget)
            except (IonodbError, OSError, MemoryError) as error:
                problem = error
            budget.spent += output.size
            budget.check(f"member {member.name}", 0)
            yield found, problem
    except _DAMAGE as error:
        reraise_environment_fault(error)
        raise unexpected(f"{kind} archive", "a whole archive", f"one that is cut short or damaged ({error})") from None
