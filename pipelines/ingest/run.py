"""Ingestion: discover, detect, parse, normalise, load."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from ...config.errors import IonodbError, TransientError, UsageError
from ...models.bulk import insert_rows
from ...models.engines import Database, transaction
from ...models.faults import is_about_the_rows
from ...models.tables.core import files, runs
from ...parsers.core.errors import FormatError
from ..formats.contract import ReadOptions
from ..formats.registry import readers
from ..sources.detect import is_archive, reader_for, screen_for
from ..sources.discover import Candidate, discover
from ..sources.outcomes import IngestReport, Outcome, Status
from ..sources.paths import disk_path, is_there, may_lie_within
from ..sources.unpack import Unpacked, members
from ..store.database import exists, reading, renew_statistics, writing
from ..store.holdings import duplicates, has_duplicates
from ..store.ids import take_ids
from ..store.sites import read_sites
from .deleted import close_deleted_rejections
from .examine import Examined, check_unchanged, opened, prepare, refusals, refused_member
from .ledger import current_files, now
from .load import Loader
from .replacements import take_replacements
from .seen_before import STAMP_PREFIX, outdated_paths, split_off_seen
from .workers import Workers

Progress = Callable[[int, int], None]
"""Called with the files on disk that are done, and their total."""
Finish = Callable[[sa.Connection | None, list[Outcome]], None]
"""Called with the outcomes while the database is still open, since DuckDB is slow to open again."""

RETRY_DELAYS_S = (1, 2, 4, 8, 15)
_BATCH_FILES = 400
_BATCH_BYTES = 32 * 2**20
_BATCH_SECONDS = 5.0
_WORTH_A_PROCESS = 8 * 2**20  # bytes
_WORTH_NEW_STATISTICS = 1_000_000  # values


@dataclass(frozen=True)
class IngestOptions:
    read: ReadOptions = field(default_factory=ReadOptions)
    workers: int = 1
    dry_run: bool = False
    reprocess: bool = False
    patterns: Sequence[str] = ()
    """Within folders, only names that match one of these."""
    settle_seconds: float = 0.0
    """Files that changed more recently are left for a later run."""
    keep_removed: bool = False
    """Files taken out by `remove` stay out until they change: right for a scheduled scan."""

    def __post_init__(self) -> None:
        if self.read.format:
            reader_for(self.read.format)
        tables = [name for reader in readers().values() for name in reader.code_tables]
        if self.read.code_table and self.read.code_table not in tables:
            raise UsageError(
                f"'{self.read.code_table}' is no code table of 16-bit files. Choose from {', '.join(tables)}"
            )
        if self.workers < 1:
            raise UsageError("there must be at least 1 worker")

    @property
    def stamp(self) -> str:
        """Changes when a file that was rejected or skipped might now load."""
        read, versions = self.read, sorted((name, reader.version) for name, reader in readers().items())
        facts = (versions, read.format, read.code_table, read.salvage, read.settings.limits, read.settings.tapes)
        return STAMP_PREFIX + hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, 8)


def _outcome(entry: Examined) -> Outcome:
    summary = entry.summary
    if summary and entry.status is Status.LOADED:
        counts = (summary.n_records, summary.n_values)
        return Outcome(entry.path, entry.status, entry.message, summary.format, *counts, warn=bool(entry.message))
    message = "" if entry.status is Status.UNCHANGED else entry.message
    return Outcome(entry.path, entry.status, message, summary.format if summary else None)


class _Members(set[str]):
    """The files that an archive still holds. Those within a member that could not be read are taken to be there."""

    def __init__(self) -> None:
        self._unread: list[str] = []

    def note(self, entry: Examined) -> None:
        if entry.path != entry.disk_path:
            self.add(entry.path)
            if entry.status is Status.REJECTED:
                self._unread.append(entry.path)

    def __contains__(self, path: object) -> bool:
        return super().__contains__(path) or any(may_lie_within(str(path), member) for member in self._unread)


class _Run:
    """Takes files through the workers to the loader, batching the small ones."""

    def __init__(self, loader: Loader, workers: Workers, outcomes: dict[str, Outcome], advance: Callable[[], None]):
        self.loader, self.workers, self.outcomes, self.advance = loader, workers, outcomes, advance
        self.batch: dict[str, Examined] = {}
        self.batch_bytes, self.batch_began = 0, 0.0
        self.members = _Members()

    def take(self, candidates: Iterable[Candidate], expected: int) -> None:
        for candidate, examined in self.workers.examine(candidates, expected):
            if examined is None:
                self._stream(candidate)
            else:
                self._hold(examined)
            if not candidate.depth:
                self.advance()
        self._flush()

    def _hold(self, entry: Examined) -> None:
        if entry.path in self.batch:  # a tar archive may hold a name twice; the later replaces the earlier
            self._flush()
        if not self.batch:
            self.batch_began = time.monotonic()
        self.batch[entry.path] = entry
        self.batch_bytes += entry.held_bytes
        overdue = time.monotonic() - self.batch_began > _BATCH_SECONDS
        if len(self.batch) >= _BATCH_FILES or self.batch_bytes >= _BATCH_BYTES or overdue:
            self._flush()

    def _flush(self) -> None:
        entries, self.batch, self.batch_bytes = list(self.batch.values()), {}, 0
        if entries:
            self._load(entries)

    def _load(self, entries: Sequence[Examined]) -> None:
        try:
            self.loader.load(entries)
        except Exception as error:
            if not is_about_the_rows(error) or all(entry.status is Status.REJECTED for entry in entries):
                raise
            if len(entries) == 1:
                refusal = f"the database refused its rows: {str(error).splitlines()[0]}"
                entries[0].refuse(Status.REJECTED, refusal, lasting=False)
            for entry in entries:  # one by one, to find the file at fault
                self._load([entry])
            return
        for entry in entries:
            self.members.note(entry)
            earlier = self.outcomes.get(entry.path)
            if not (earlier and earlier.status is Status.LOADED and entry.status is Status.UNCHANGED):  # on a retry
                self.outcomes[entry.path] = _outcome(entry)

    def _stream(self, candidate: Candidate) -> None:
        self._flush()
        entry, options = Examined.of(candidate), self.workers.options
        with refusals(entry, candidate.named), opened(candidate, options) as source:
            if is_archive(source.content):
                self._archive(entry, candidate, source)
            else:
                prepare(entry, candidate, source, options, self.workers.engine)
                entry.is_read_apart = source.content.size > _WORTH_A_PROCESS and self.workers.make_way_for_fork()
                self._load([entry])
            return
        self._hold(entry)

    def _archive(self, entry: Examined, archive: Candidate, source: Unpacked) -> None:
        problems, options = [FormatError(source.damage)] if source.damage else [], self.workers.options
        if not archive.depth:
            self.members = _Members()

        def readable() -> Iterator[Candidate]:
            try:
                for member, problem in members(archive, source, options.settings.limits, screen_for(options.format)):
                    if problem:
                        self._hold(refused_member(member, problem))
                    else:
                        yield member
            except FormatError as error:  # the members before the damage are still loaded
                problems.append(error)

        self.take(readable(), expected=source.content.size // 2**16)
        check_unchanged(archive)
        if problems:
            raise problems[0]
        if not archive.depth:
            self.loader.close_archive(entry, self.members)


def _attempt(
    database: Database,
    candidates: Sequence[Candidate],
    options: IngestOptions,
    outcomes: dict[str, Outcome],
    progress: Progress | None,
    finish: Finish | None,
) -> None:
    with ExitStack() as stack:
        connection = None
        if not options.dry_run:
            connection = stack.enter_context(writing(database))
        elif exists(database):
            connection = stack.enter_context(reading(database))
        unread = list(candidates)
        if connection is not None and not options.read.code_table:
            outdated = outdated_paths(connection) if options.reprocess else set()
            current = [candidate for candidate in candidates if candidate.path not in outdated]
            unread, known = split_off_seen(
                connection, current, options.stamp, keep_removed=options.keep_removed, retry_rejected=options.reprocess
            )
            unread += [candidate for candidate in candidates if candidate.path in outdated]
            for outcome in known:
                outcomes.setdefault(outcome.path, outcome)
        done = len(candidates) - len(unread)

        def advance() -> None:
            nonlocal done
            done += 1
            if progress:
                progress(min(done, len(candidates)), len(candidates))

        loader = Loader(
            connection, options.stamp, options.reprocess, options.read.code_table, options.dry_run, options.keep_removed
        )
        read = options.read if connection is None else replace(options.read, sites=read_sites(connection))
        workers = stack.enter_context(closing(Workers(options.workers, read, database.kind)))
        run = _Run(loader, workers, outcomes, advance)
        run.take(unread, len(unread))
        copies = [candidate for candidate in candidates if candidate.path in loader.reread]
        run.take(copies, len(copies))
        if finish:
            finish(connection, list(outcomes.values()))


def ingest_candidates(
    database: Database,
    candidates: Sequence[Candidate],
    options: IngestOptions,
    progress: Progress | None = None,
    retry_delays: Sequence[float] = RETRY_DELAYS_S,
    finish: Finish | None = None,
) -> list[Outcome]:
    """Load files that `discover` found. Safe to run twice, and beside other writers."""
    outcomes: dict[str, Outcome] = {}
    for delay in (*retry_delays, None):
        try:
            _attempt(database, candidates, options, outcomes, progress, finish)
            break
        except TransientError:
            if delay is None:
                raise
            time.sleep(delay)
    return list(outcomes.values())


def record_run(
    connection: sa.Connection, paths: Sequence[str | Path], report: IngestReport, started_at: datetime
) -> None:
    """Note the run for `status`, and complete the report. Of idle runs only the newest is kept."""
    counts = report.counts()
    with transaction(connection):
        close_deleted_rejections(connection, paths)
        report.replacements = take_replacements(connection, report.outcomes) or report.replacements  # on a retry
        paths_loaded = [outcome.path for outcome in report.outcomes if outcome.status is Status.LOADED]
        if has_duplicates(connection):
            loaded = current_files(connection, files.c.path, paths_loaded)
            report.duplicates = duplicates(connection, [row.id for row in loaded])
        (run_id,) = take_ids(connection, "runs", 1)
        connection.execute(runs.delete().where(runs.c.id == run_id - 1, runs.c.loaded == 0))
        row = {name: counts[name] for name in ("loaded", "unchanged", "skipped", "rejected")}
        insert_rows(connection, runs, [{"id": run_id, "started_at": started_at, "finished_at": now(), **row}])
    if counts["values"] >= _WORTH_NEW_STATISTICS:
        renew_statistics(connection)


def find_candidates(
    database: Database, paths: Sequence[str | Path], options: IngestOptions
) -> tuple[list[Candidate], list[Outcome]]:
    """`discover`, with an ingestion's options. Under `reprocess`, no paths means all that older readers loaded."""
    if not paths and options.reprocess:
        with reading(database) as connection:
            paths = sorted(map(disk_path, outdated_paths(connection)))
    elif not paths:
        raise UsageError("name at least one file or folder")
    elif not any(is_there(str(Path(path).expanduser())) for path in paths):
        raise IonodbError(f"no such file or folder: {', '.join(map(str, paths))}")
    return discover(
        paths, patterns=options.patterns, settle_seconds=options.settle_seconds, excluded=database.own_files()
    )


def ingest(
    database: Database,
    paths: Sequence[str | Path],
    options: IngestOptions | None = None,
    progress: Progress | None = None,
) -> IngestReport:
    """Load files, folders and archives. A bad file is rejected in the report, and never stops the others."""
    options, started_at = options or IngestOptions(), now()
    candidates, passed_over = find_candidates(database, paths, options)
    delays = () if database.kind == "duckdb" else RETRY_DELAYS_S  # a held file is not worth a long wait
    report = IngestReport([], options.dry_run)

    def finish(connection: sa.Connection | None, outcomes: list[Outcome]) -> None:
        report.outcomes = passed_over + outcomes
        if connection is not None and not options.dry_run:
            record_run(connection, paths, report, started_at)

    ingest_candidates(database, candidates, options, progress, delays, finish)
    return report
