"""Reading one file as far as can be done without a database."""

import errno
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...config.errors import IonodbError
from ...models.columns import held_bytes, pack, unpack
from ...parsers.core.errors import EnvironmentFault, FormatError, NotData, reraise_environment_fault
from ...parsers.core.records import RecordBlock
from ..formats.contract import ReadOptions
from ..sources.detect import detect, is_archive, screen_for
from ..sources.discover import Candidate, signature, unreadable
from ..sources.expansion import TooLargeForMemory
from ..sources.outcomes import Status
from ..sources.paths import disk_path, is_there, status_of, stored_path
from ..sources.unpack import Unpacked, unpacked
from ..store.value_rows import in_key_order
from .tabulate import Summary, TableRows, tabulate

READER_FAULT = "a fault in ionodb's reader"
_WORKER_ROW_BYTES = 96 * 2**20


class FileChanged(FormatError):
    """The file was still being written."""


class ReaderFault(IonodbError):
    """A reader failed in a way that it should not. That tells nothing of the file."""


@dataclass
class Examined:
    """A file that is ready to be loaded, or the reason why it is not."""

    path: str
    name: str
    disk_path: str
    """As `seen_paths.on_disk` holds it."""
    signature: str
    status: Status = Status.LOADED
    message: str = ""
    sha256: str | None = None
    size: int | None = None
    summary: Summary | None = None
    rows: list[TableRows] = field(default_factory=list)
    held_bytes: int = 0
    """Of `rows`."""
    stream: Callable[[], Iterable[TableRows]] | None = None
    """In place of `rows`, for a large file: reads it from the start, and makes a new `summary`."""
    is_read_apart: bool = False
    """`stream` is to run in a process of its own."""
    postponed: list[RecordBlock] | None = None
    """If a list, it takes the file's small blocks, whose derived rows are not yet among `rows`."""
    lasting: bool = True
    """The outcome is the file's own doing, so reading it again would end the same way."""
    recorded: bool = True
    """It belongs in `files`; a file that has vanished does not."""

    @classmethod
    def of(cls, candidate: Candidate) -> "Examined":
        return cls(candidate.path, candidate.name, stored_path(candidate.disk_path), candidate.signature)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"rows": [(table, pack(columns)) for table, columns in self.rows]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, rows=[(table, unpack(packed)) for table, packed in state["rows"]])

    def refuse(self, status: Status, message: str, *, lasting: bool = True) -> "Examined":
        self.status, self.message, self.rows, self.stream, self.lasting = status, message, [], None, lasting
        return self


@contextmanager
def file_faults() -> Iterator[None]:
    """Keeps a reader's own failure to the file that it was reading, so that one file cannot stop a run."""
    try:
        yield
    except (IonodbError, TooLargeForMemory):
        raise
    except Exception as error:
        reraise_environment_fault(error)
        raise ReaderFault(f"{READER_FAULT} ({type(error).__name__}: {error}). Please report it") from error


@contextmanager
def refusals(examined: Examined, named: bool) -> Iterator[None]:
    """Records in `examined` why the file cannot be loaded. Only a fault of the file lasts."""
    try:
        yield
    except NotData as error:
        examined.refuse(Status.REJECTED if named else Status.SKIPPED, str(error))
    except FormatError as error:
        examined.recorded = not isinstance(error, FileChanged)
        examined.refuse(Status.REJECTED, str(error), lasting=examined.recorded)
    except (EnvironmentFault, ReaderFault) as error:
        examined.refuse(Status.REJECTED, str(error), lasting=False)
    except MemoryError:
        examined.refuse(Status.REJECTED, "there is not enough memory to read it", lasting=False)
    except OSError as error:
        is_missing = error.errno == errno.ENOENT
        examined.recorded = not is_missing or is_there(disk_path(examined.disk_path))
        message = f"cannot be read: {error}" if is_missing and examined.recorded else unreadable(error)
        examined.refuse(Status.REJECTED, message, lasting=False)


def refused_member(member: Candidate, problem: Exception) -> Examined:
    entry = Examined.of(member)
    with refusals(entry, named=False):
        raise problem
    return entry


def check_unchanged(candidate: Candidate) -> None:
    if not candidate.depth and signature(status_of(candidate.disk_path)) != candidate.signature:
        raise FileChanged("it changed while it was being read. Run again when it is complete")


def opened(candidate: Candidate, options: ReadOptions, *, small_only: bool = False) -> AbstractContextManager[Unpacked]:
    limits, screen = options.settings.limits, screen_for(options.format)
    return unpacked(candidate, limits, salvage=options.salvage, small_only=small_only, screen=screen)


def prepare(examined: Examined, candidate: Candidate, source: Unpacked, options: ReadOptions, engine: str) -> None:
    """Hash and identify the content, and set `examined.stream` to read it."""
    examined.sha256, examined.size = source.sha256(), source.content.size
    with file_faults():
        reader, format_name = detect(source.content, options.format)

    def stream() -> Iterator[TableRows]:
        examined.summary = Summary(reader.name, reader.version, format_name)
        source.content.stream.seek(0, io.SEEK_END)  # drops its buffer: an earlier fork has moved the file's offset
        try:
            with file_faults():
                tables = tabulate(source, reader, options, examined.summary, engine, examined.postponed)
                yield from in_key_order(tables)
        except FormatError:
            check_unchanged(candidate)
            raise
        check_unchanged(candidate)

    examined.summary, examined.stream = Summary(reader.name, reader.version, format_name), stream


def examine(candidate: Candidate, options: ReadOptions, engine: str, *, postpone: bool = False) -> Examined | None:
    """Read a small file whole. None means an archive or a large file, which the writer must stream."""
    examined = Examined.of(candidate)
    examined.postponed = [] if postpone else None
    try:
        with refusals(examined, candidate.named), opened(candidate, options, small_only=True) as source:
            if is_archive(source.content):
                return None
            prepare(examined, candidate, source, options, engine)
            assert examined.stream
            for rows in examined.stream():
                examined.rows.append(rows)
                examined.held_bytes += held_bytes(rows[1])
                if examined.held_bytes > _WORKER_ROW_BYTES:
                    return None
            examined.stream = None
    except TooLargeForMemory:
        return None
    return examined
