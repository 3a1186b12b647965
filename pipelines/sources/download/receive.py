"""Writing a reply to disk, for as long as it can be an HDF5 file, and checking that it is a whole one."""

import errno
import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from ....config.settings.limits import Limits
from ....parsers.core.content import HEAD_BYTES, Content
from ....parsers.core.errors import FormatError
from ....parsers.core.hdf5 import SIGNATURE, is_hdf5, opened
from .connection import PassingFault, SiteFault, quoted, take_head

_MOST_TRAILING_BYTES = 16 * 2**20


def _declared_size(head: bytes) -> int:
    """The end-of-file address in HDF5's superblock. Unlike a reply's length, it is there with gzip and chunks too."""
    block = head[head.index(SIGNATURE) :][:128].ljust(128, b"\0")
    version = block[8]
    width, base = (block[13], 24 + 4 * version) if version < 2 else (block[9], 12)
    return int.from_bytes(block[base + 2 * width : base + 3 * width], "little")


def receive(chunks: Iterator[bytes], path: Path, limits: Limits, progress: Callable[[int, int], None]) -> str:
    """Gives the SHA-256 of what is now safely at `path`."""
    head = take_head(chunks, HEAD_BYTES)
    if SIGNATURE.startswith(head):
        raise PassingFault(f"the reply ended after {len(head)} bytes")
    if not is_hdf5(Content.of(head)):
        raise SiteFault(f"in place of an HDF5 file the site sent {quoted(head)}")
    declared = _declared_size(head)
    if declared > limits.decompressed_bytes:
        raise SiteFault(
            f"it has {declared:,} bytes, and the limit is {limits.decompressed_bytes:,} (limits.decompressed_bytes)"
        )
    if declared > (free := shutil.disk_usage(path.parent).free):
        raise OSError(errno.ENOSPC, f"the next file has {declared:,} bytes, and only {free:,} are free")
    digest, size = hashlib.sha256(), 0
    path.unlink(missing_ok=True)
    with path.open("xb+") as stream:
        for chunk in chain([head], chunks):
            size += len(chunk)
            if size > declared + _MOST_TRAILING_BYTES:
                raise SiteFault(f"the reply runs on far past the {declared:,} bytes that its HDF5 header declares")
            stream.write(chunk)
            digest.update(chunk)
            progress(min(size, declared), declared)
        if size < declared:
            raise PassingFault(f"the reply ended after {size:,} of {declared:,} bytes")
        stream.flush()
        try:
            with opened(Content(path.name, stream, size)):
                pass
        except FormatError as error:
            raise SiteFault(f"the site sent a damaged file: {error}") from None
        os.fsync(stream.fileno())
    return digest.hexdigest()
