"""Reading one file as far as can be done without a database."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...config.errors import IonodbError
from ...models.columns import held_bytes, pack, unpack
from ...parsers.core.errors import FormatError, NotData
from ..formats.contract import ReadOptions
from ..sources.detect import detect, is_archive
from ..sources.discover import Candidate, signature, unreadable
from ..sources.outcomes import Status
from ..sources.unpack import TooLargeForMemory, Unpacked, unpacked
from ..store.value_rows import in_key_order
from .tabulate import Summary, TableRows, tabulate

READER_FAULT = "a fault in ionodb's reader"
_WORKER_ROW_BYTES = 96 * 2**20


class FileChanged(FormatError):
    """The file was still being written."""


@dataclass
class Examined:
    """A file that is ready to be loaded, or the reason why it is not."""

    path: str
    name: str
    disk_path: str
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
    lasting: bool = True
    """Reading the same file again would end the same way."""
    recorded: bool = True
    """It belongs in `files`; a file that has vanished does not."""

    @classmethod
    def of(cls, candidate: Candidate) -> "Examined":
        return cls(candidate.path, candidate.name, candidate.disk_path, candidate.signature)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"rows": [(table, pack(columns)) for table, columns in self.rows]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, rows=[(table, unpack(packed)) for table, packed in state["rows"]])

    def refuse(self, status: Status, message: str) -> "Examined":
        self.status, self.message, self.rows, self.stream = status, message, [], None
        return self


@contextmanager
def file_faults() -> Iterator[None]:
    """Makes a reader's own failure the file's, so that one file cannot stop a run."""
    try:
        yield
    except (IonodbError, TooLargeForMemory):
        raise
    except MemoryError:
        raise FormatError("there is not enough memory to read it") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise FormatError(f"{READER_FAULT} ({type(error).__name__}: {error}). Please report it") from error


@contextmanager
def refusals(examined: Examined, named: bool) -> Iterator[None]:
    """Records in `examined` why the file cannot be loaded."""
    try:
        yield
    except NotData as error:
        examined.refuse(Status.REJECTED if named else Status.SKIPPED, str(error))
    except FormatError as error:
        examined.refuse(Status.REJECTED, str(error))
        examined.lasting = examined.recorded = not isinstance(error, FileChanged)
    except OSError as error:
        examined.refuse(Status.REJECTED, unreadable(error))
        examined.lasting, examined.recorded = False, error.errno != errno.ENOENT


def check_unchanged(candidate: Candidate) -> None:
    if not candidate.depth and signature(os.stat(candidate.disk_path)) != candidate.signature:  # noqa: PTH116
        raise FileChanged("it changed while it was being read. Run again when it is complete")


def prepare(examined: Examined, candidate: Candidate, source: Unpacked, options: ReadOptions, engine: str) -> None:
    """Hash and identify the content, and set `examined.stream` to read it."""
    examined.sha256, examined.size = source.sha256(), source.content.size
    with file_faults():
        reader, format_name = detect(source.content, options.format)

    def stream() -> Iterator[TableRows]:
        examined.summary = Summary(reader.name, reader.version, format_name)
        try:
            with file_faults():
                tables = tabulate(source, reader, options, examined.summary, engine)
                yield from in_key_order(tables)
        except FormatError:
            check_unchanged(candidate)
            raise
        check_unchanged(candidate)

    examined.summary, examined.stream = Summary(reader.name, reader.version, format_name), stream


def examine(candidate: Candidate, options: ReadOptions, engine: str) -> Examined | None:
    """Read a small file whole. None means an archive or a large file, which the writer must stream."""
    examined = Examined.of(candidate)
    limits = options.settings.limits
    try:
        with (
            refusals(examined, candidate.named),
            unpacked(candidate, limits, salvage=options.salvage, small_only=True) as source,
        ):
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
