"""Finding the files under the paths that a user names."""

import errno
import os
import re
import stat
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import IO

from .expansion import Budget
from .outcomes import Outcome, Status
from .paths import names_in, status_of, stored_path

# Downloads under way, and rsync's .name.Ab12Cd
_PARTIAL = re.compile(r"(\.(part|partial|filepart|crdownload|tmp)|^\.[^_].*\.[A-Za-z0-9]{6})$")


@dataclass(frozen=True, slots=True)
class Candidate:
    """A file to be looked at: on disk, or a member of an archive."""

    path: str
    """As `files.path` holds it."""
    disk_path: str
    """The file on disk, which for a member is its outermost archive."""
    signature: str
    size: int
    named: bool = False
    """The user named this very file, so it is an error if it is not data."""
    data: bytes | IO[bytes] | None = None
    """A member's bytes."""
    depth: int = 0
    budget: Budget | None = None
    """For a member, that of the file on disk."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2].rpartition("!")[2] if self.depth else self.path.rpartition("/")[2]


def signature(status: os.stat_result) -> str:
    """Changes whenever the content may have. The inode's time catches a copy that keeps the modification time."""
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def unreadable(error: OSError) -> str:
    causes = {
        errno.ENOENT: "no such file: it does not exist, has vanished, or is a link to nothing",
        errno.ELOOP: "a loop of symbolic links",
        errno.EACCES: "cannot be read: permission denied",
        errno.ENOSPC: "cannot be unpacked: the disk with the temporary folder (TMPDIR) is full",
        errno.EDQUOT: "cannot be unpacked: the quota in the temporary folder (TMPDIR) is used up",
        errno.EFBIG: "cannot be unpacked: the temporary folder (TMPDIR) takes no file so large",
    }
    return causes.get(error.errno or 0, f"cannot be read: {error.strerror or error}")


_Folders = frozenset[tuple[int, int]]
_Place = tuple[str, _Folders]


@dataclass
class _Walk:
    patterns: Sequence[str]
    settled_before: float
    excluded: Collection[str]

    def below(self, top: str) -> Iterator[Candidate | Outcome]:
        waiting: list[_Place] = [(top, frozenset())]  # not by recursion, which deep folders would exhaust
        while waiting:
            path, parents = waiting.pop()
            yield from self._visit(path, parents, waiting)

    def _visit(self, path: str, parents: _Folders, waiting: list[_Place]) -> Iterator[Candidate | Outcome]:
        name, shown, named = path.rpartition("/")[2], stored_path(path), not parents
        try:
            status = status_of(path)
            if stat.S_ISDIR(status.st_mode):
                identity = (status.st_dev, status.st_ino)
                if identity in parents:
                    yield Outcome(shown, Status.SKIPPED, "a loop of symbolic links, not followed", warn=True)
                elif name.startswith(".") and not named:
                    yield Outcome(shown, Status.SKIPPED, "a hidden folder")
                else:
                    folder, parents = path.rstrip("/"), parents | {identity}
                    waiting += ((f"{folder}/{child}", parents) for child in sorted(names_in(path), reverse=True))
                return
        except OSError as error:
            yield Outcome(shown, Status.REJECTED, unreadable(error))
            return
        if not named and self.patterns and not any(fnmatch(name, pattern) for pattern in self.patterns):
            return
        if path in self.excluded or not stat.S_ISREG(status.st_mode):
            reason = "the database itself" if path in self.excluded else "not a regular file"
            yield Outcome(shown, Status.REJECTED if named else Status.SKIPPED, reason)
        elif not named and _PARTIAL.search(name):
            yield Outcome(shown, Status.SKIPPED, "its name marks a copy that is under way")
        elif status.st_ctime > self.settled_before:
            yield Outcome(shown, Status.WAITING, "it changed moments ago")
        else:
            yield Candidate(shown, path, signature(status), status.st_size, named)


def canonical(path: str | Path) -> str:
    """One spelling of a path, however it was typed. A link to a file keeps its own name."""
    typed = Path(path).expanduser()
    if os.path.isdir(typed):  # noqa: PTH112 - pathlib raises for a long path
        return os.path.realpath(typed)
    return str(Path(os.path.realpath(typed.parent)) / typed.name)


def discover(
    paths: Iterable[str | Path],
    *,
    patterns: Sequence[str] = (),
    settle_seconds: float = 0.0,
    excluded: Collection[str] = (),
) -> tuple[list[Candidate], list[Outcome]]:
    """The files to look at, in order of path within each folder, and the outcome of those that need no look."""
    walk = _Walk(patterns, time.time() - settle_seconds if settle_seconds else float("inf"), excluded)
    found: dict[str, Candidate | Outcome] = {}
    for path in paths:
        for entry in walk.below(canonical(path)):
            found.setdefault(entry.path, entry)
    entries = found.values()
    return [e for e in entries if isinstance(e, Candidate)], [e for e in entries if isinstance(e, Outcome)]
