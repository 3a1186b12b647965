"""Paths of any length and in any encoding: as the tables hold them, and as the disk takes them."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ...models.columns import storable_text

_LONGEST_STORED = 2600  # bytes; PostgreSQL indexes no more than 2,692
_HEAD_BYTES, _TAIL_BYTES = 1200, 1000
_OMISSION = re.compile(r"\[\.\.\.[0-9a-f]{32}\.\.\.\]")
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
_LONGEST_STEP = 1000  # bytes; macOS takes no path over 1,024, and Linux none over 4,096
_FOLDER = os.O_DIRECTORY | getattr(os, "O_PATH", os.O_RDONLY)


def stored_path(path: str) -> str:
    """A path as every engine can index it. The middle of a very long one gives way to a hash."""
    text = storable_text(path)
    data = text.encode()
    if len(data) <= _LONGEST_STORED:
        return text
    # The name stays out of the hash, so that the files of one folder still share one.
    name = data[max(data.rfind(b"/"), len(data) - _TAIL_BYTES) :].decode(errors="ignore")
    digest = hashlib.sha256(text.removesuffix(name).encode()).hexdigest()[:32]
    return f"{data[:_HEAD_BYTES].decode(errors='ignore')}[...{digest}...]{name}"


def may_lie_within(path: str, archive: str) -> bool:
    """Whether a stored path is the archive's or a member's. Of shortened paths only the heads can be compared."""
    if omission := _OMISSION.search(path):
        return path[: omission.start()].startswith(f"{archive}!"[: omission.start()])
    return path == archive or path.startswith(f"{archive}!")


def _spellings(stored: str) -> Iterator[str]:
    yield stored
    unescaped = _ESCAPED_BYTE.sub(lambda escape: chr(int(escape[1], 16)), stored)
    yield os.fsdecode(unescaped.encode(errors="surrogateescape"))


def _descendants(folder: str) -> Iterator[str]:
    waiting, visited = [folder], set()
    while waiting:
        yield (path := waiting.pop())
        with suppress(OSError, ValueError):
            status = status_of(path)
            if (status.st_dev, status.st_ino) not in visited:
                visited.add((status.st_dev, status.st_ino))
                waiting += (f"{path}/{name}" for name in names_in(path))


def disk_path(stored: str) -> str:
    """The file on disk that a stored path stands for, or the same path if there is none."""
    if omission := _OMISSION.search(stored):
        folders = set(_spellings(stored[: omission.start()].rpartition("/")[0]))
        below = (path for folder in folders if folder for path in _descendants(folder))
        return next((path for path in below if stored_path(path) == stored), stored)
    return next(filter(is_there, _spellings(stored)), stored)


@contextmanager
def _near(path: str) -> Iterator[tuple[int | None, bytes]]:
    """An open folder, and the rest of the path from there, which is short enough for the system."""
    folder, rest = None, os.fsencode(path)
    with ExitStack() as stack:
        while len(rest) > _LONGEST_STEP and (cut := rest.rfind(b"/", 1, _LONGEST_STEP)) > 0:
            folder, rest = os.open(rest[:cut], _FOLDER, dir_fd=folder), rest[cut + 1 :]
            stack.callback(os.close, folder)
        yield folder, rest


def status_of(path: str) -> os.stat_result:
    with _near(path) as (folder, rest):
        return os.stat(rest, dir_fd=folder)


def descriptor_of(path: str, flags: int) -> int:
    """An `opener` for `open`."""
    with _near(path) as (folder, rest):
        return os.open(rest, flags, dir_fd=folder)


def names_in(folder: str) -> list[str]:
    descriptor = descriptor_of(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        return os.listdir(descriptor)  # noqa: PTH208
    finally:
        os.close(descriptor)


def is_there(path: str) -> bool:
    """A link to nothing counts."""
    with suppress(OSError, ValueError), _near(path) as (folder, rest):
        os.lstat(rest, dir_fd=folder)
        return True
    return False
