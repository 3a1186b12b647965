"""The folder that files are fetched into, and its journal of what came from where.

A file's line is written before the file takes its name, and is believed only while the file matches it. So a crash at
any moment costs one more fetch at most, and leaves nothing to clear by hand.
"""

import fcntl
import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter

from ....config.errors import IonodbError
from .connection import SiteFault

STATE = ".ionodb-download"
"""Scans do not enter a hidden folder."""
_LONGEST_NAME_BYTES = 240


@dataclass(frozen=True)
class Signs:
    """What a site tells of a file without sending it."""

    category: int
    status: str
    file_time: str | None
    experiment_time: str | None
    start: datetime
    end: datetime


@dataclass(frozen=True)
class Entry:
    site: str
    source: str
    """The path at the site."""
    place: str
    """The path within the folder."""
    kinst: int
    kindat: int
    signs: Signs
    size: int
    mtime_ns: int
    sha256: str
    withdrawn: bool = False


_ENTRY = TypeAdapter(Entry)


def _is_plain(name: str) -> bool:
    fits = 0 < len(name.encode(errors="replace")) <= _LONGEST_NAME_BYTES
    return fits and name.isprintable() and "\\" not in name and not name.startswith((".", "-"))


def local_name(name: str) -> str:
    """For the last part of a site's path. With our suffix, no site can put a script or settings in the folder."""
    whole = name if name.lower().endswith((".hdf5", ".h5", ".hdf")) else f"{name}.hdf5"
    if not _is_plain(whole):
        raise SiteFault("its name is not safe for a file, so it was not fetched")
    return whole


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _line(entry: Entry) -> str:
    """The break comes first, so that a line that a crash has torn cannot spoil the next."""
    return "\n" + json.dumps(asdict(entry), default=datetime.isoformat)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.partial = path / STATE / "file.part"
        self._journal = path / STATE / "journal.jsonl"
        self._by_source: dict[tuple[str, str], Entry] = {}
        self._by_place: dict[str, Entry] = {}

    def _index(self, entry: Entry) -> None:
        """A source has one place, and a place one source. Some disks do not tell capitals from small letters."""
        for old in {self.entry(entry.site, entry.source), self.owner(entry.place)}:
            if old:
                del self._by_source[old.site, old.source], self._by_place[old.place.casefold()]
        self._by_source[entry.site, entry.source] = self._by_place[entry.place.casefold()] = entry

    def read(self) -> int:
        """Gives the number of lines in the journal."""
        n_lines = 0
        with suppress(FileNotFoundError), self._journal.open("rb") as lines:
            for line in lines:
                n_lines += 1
                with suppress(ValueError):
                    entry = _ENTRY.validate_json(line)
                    if all(map(_is_plain, entry.place.split("/"))):
                        self._index(entry)
        return n_lines

    @staticmethod
    def _write(path: Path, mode: str, text: str) -> None:
        with path.open(mode, encoding="ascii") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())

    @contextmanager
    def held(self) -> Iterator[None]:
        """No other download writes here meanwhile. The lock is the system's, and ends with this process."""
        self.partial.parent.mkdir(parents=True, exist_ok=True)
        with self.partial.with_name("lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise IonodbError(f"another download is writing to {self.path}; try again when it has ended") from None
            try:
                if self.read() > 2 * len(self._by_source) + 100:
                    self._write(self.partial, "w", "".join(map(_line, self._by_source.values())))
                    self.partial.replace(self._journal)
                yield
            finally:
                self.partial.unlink(missing_ok=True)

    def note(self, entry: Entry) -> None:
        self._write(self._journal, "a", _line(entry))
        self._index(entry)

    def entry(self, site: str, source: str) -> Entry | None:
        return self._by_source.get((site, source))

    def entries(self, site: str) -> list[Entry]:
        return [entry for entry in self._by_source.values() if entry.site == site]

    def owner(self, place: str) -> Entry | None:
        return self._by_place.get(place.casefold())

    def has(self, place: str) -> bool:
        return os.path.lexists(self.path / place)

    def holds(self, place: str, size: int, sha256: str, mtime_ns: int | None = None) -> bool:
        """Whether that content is at that place. A file of the known size and time is not read."""
        path = self.path / place
        if not path.is_file() or (status := path.stat()).st_size != size:
            return False
        return status.st_mtime_ns == mtime_ns or _sha256(path) == sha256

    @staticmethod
    def places(site: str, source: str, name: str) -> Iterator[str]:
        """In order of choice. The name is always kept, since it holds the file's version."""
        yield name
        host = re.sub(r"[^a-z0-9]+", "-", site.partition("/")[0]).strip("-")[:60] or "site"
        for attempt in range(100):
            yield f"{host}-{hashlib.sha256(ascii((site, source, attempt)).encode()).hexdigest()[:8]}/{name}"

    def publish(self, entry: Entry) -> None:
        """Give the partial file its name."""
        target = self.path / entry.place
        target.parent.mkdir(exist_ok=True)
        self.note(entry)
        self.partial.replace(target)
