"""The members of a tar archive, and of any that are joined to it."""

import tarfile
from collections.abc import Iterator
from functools import partial

from ...parsers.core.content import Content
from ...parsers.core.errors import unexpected
from .expansion import PIECE_BYTES
from .member import Member
from .streams import left_over, skip_padding

_BLOCK = tarfile.BLOCKSIZE
_FOLDER_LISTING = b"D"  # of GNU tar's incremental archives


def is_tar(head: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(head[:_BLOCK], "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return False
    return True


def _holds_data(member: tarfile.TarInfo) -> bool:
    """POSIX has a member of an unknown type read as a file."""
    return member.isfile() or (member.size > 0 and member.type not in (*tarfile.SUPPORTED_TYPES, _FOLDER_LISTING))


def _pieces(archive: tarfile.TarFile, member: tarfile.TarInfo) -> Iterator[bytes]:
    source = archive.extractfile(member)
    assert source
    while piece := source.read(PIECE_BYTES):
        yield piece


def tar_members(content: Content) -> Iterator[Member]:
    stream = content.rewind()
    while True:
        with tarfile.open(fileobj=stream, mode="r:") as archive:
            while member := archive.next():
                archive.members.clear()  # type: ignore[attr-defined]  # or it keeps every member's header
                if member.size < 0 or archive.offset < member.offset_data:  # tarfile would go round for ever
                    raise unexpected(f"member {member.name}", "a size", "a negative number")
                if _holds_data(member):
                    packed = archive.offset - member.offset_data if member.issparse() else member.size
                    if member.offset_data + packed > content.size:
                        raise unexpected(f"member {member.name}", f"{packed:,} bytes", "the archive cut short")
                    yield Member(member.name, member.size, packed, partial(_pieces, archive, member))
            end = archive.offset
        stream.seek(end)
        if stream.read(_BLOCK) != bytes(_BLOCK):  # tarfile takes a cut or damaged header for the end
            raise unexpected(f"byte {end:,}", "a member's header or the end mark", "the archive cut short or damaged")
        if (start := skip_padding(stream, end)) is None:
            return
        if not is_tar(stream.read(_BLOCK)):
            raise left_over(stream, start, content.size, "another tar archive or the end")
        stream.seek(start)
