"""Loading examined files: one transaction for a large file, or for a batch of small ones."""

from collections import defaultdict
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.bulk import insert_columns
from ...models.columns import Columns, concatenate, held_bytes, row_count
from ...models.engines import lock_writers, transaction
from ...models.schema import metadata
from ...models.tables.core import files
from ..formats.registry import readers
from ..sources.outcomes import Status
from ..store.ids import take_ids
from ..store.value_rows import in_row_groups
from .examine import Examined
from .ledger import FileRow, current_files, enter_archive, enter_batch
from .read_ahead import in_process, in_thread
from .retire import RECORD_KEYS
from .tabulate import Summary, TableRows

_BUFFER_BYTES = 24 * 2**20
_WORTH_A_STATEMENT = 50_000  # rows


class _Overtaken(Exception):
    """Another writer loaded or replaced some of the same content while ours was being written."""


class RowWriter:
    """Gives rows their ids, and gathers them into loads that are worth a statement."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        self._held: dict[str, list[Columns]] = defaultdict(list)
        self._held_bytes = 0

    def add(self, file_id: int, tables: Iterable[TableRows]) -> None:
        for name, numbered in tables:
            columns = dict(numbered)
            for key in RECORD_KEYS:
                if key in columns:
                    columns[key] = np.add(columns[key], file_id * RECORDS_PER_FILE, dtype=np.int64)
            if "file_id" in metadata.tables[name].c:
                columns["file_id"] = np.full(row_count(columns), file_id)
            if row_count(columns) >= _WORTH_A_STATEMENT:
                self._flush_table(name)
                insert_columns(self._connection, metadata.tables[name], columns)
                continue
            self._held[name].append(columns)
            self._held_bytes += held_bytes(columns)
            if self._held_bytes > _BUFFER_BYTES:
                self.flush()

    def _flush_table(self, name: str) -> None:
        if parts := self._held.pop(name, None):
            insert_columns(self._connection, metadata.tables[name], concatenate(parts))

    def flush(self) -> None:
        for name in list(self._held):
            self._flush_table(name)
        self._held_bytes = 0


def _streamed(entry: Examined) -> Generator[TableRows]:
    def rows_and_summary() -> Iterator[TableRows | Summary | None]:
        assert entry.stream
        yield from in_row_groups(entry.stream())
        yield entry.summary

    ahead = in_process if entry.is_read_apart else in_thread
    with closing(
        ahead(rows_and_summary(), lambda made: held_bytes(made[1]) if isinstance(made, tuple) else 0)
    ) as items:
        for item in items:
            if isinstance(item, tuple):
                yield item
            else:
                entry.summary = item


@dataclass
class Loader:
    """Decides what is new, and writes it. Sets each entry's status to what became of it."""

    connection: sa.Connection | None
    """None only in a dry run with no database."""
    stamp: str = ""
    reprocess: bool = False
    code_table: str | None = None
    dry_run: bool = False
    keep_removed: bool = False
    reread: set[str] = field(default_factory=set)
    """Files on disk that are copies of content which has since been replaced at its own path."""
    _dry_hashes: set[str | None] = field(default_factory=set)

    def _loaded(self, entries: Sequence[Examined]) -> dict[str | None, FileRow]:
        if self.connection is None:
            return {}
        found = current_files(self.connection, files.c.sha256, {entry.sha256 for entry in entries})
        return {row.sha256: row for row in found if row.status == "loaded"}

    def _is_stale(self, stored: FileRow, entry: Examined) -> bool:
        assert entry.summary
        if stored.trimmed and not self.keep_removed:
            return True
        if self.reprocess and (stored.reader != entry.summary.reader or stored.parser_version < entry.summary.version):
            return True
        overridden = self.code_table in readers()[entry.summary.reader].code_tables
        return overridden and stored.code_table != self.code_table

    def _decide(self, readable: Sequence[Examined], known: dict[str | None, FileRow], taken: set[str | None]) -> None:
        for entry in readable:
            is_new = entry.sha256 not in known or self._is_stale(known[entry.sha256], entry)
            entry.status = Status.LOADED if is_new and entry.sha256 not in taken else Status.UNCHANGED
            taken.add(entry.sha256)

    def load(self, entries: Sequence[Examined]) -> None:
        """Raises what a streamed file raises, with nothing written."""
        readable = [entry for entry in entries if entry.status in (Status.LOADED, Status.UNCHANGED)]
        if self.dry_run:
            self._decide(readable, self._loaded(readable), self._dry_hashes)
            for entry in readable:
                if entry.status is Status.LOADED:
                    self._rehearse(entry)
            return
        while True:
            try:
                self.reread |= self._write(entries, readable)
                return
            except _Overtaken:
                continue

    @staticmethod
    def _rehearse(entry: Examined) -> None:
        for _ in entry.stream() if entry.stream else ():
            pass
        entry.message = entry.summary.message if entry.summary else ""

    def _write(self, entries: Sequence[Examined], readable: Sequence[Examined]) -> set[str]:
        connection = self.connection
        assert connection is not None
        many_writers = connection.dialect.name == "postgresql"
        with transaction(connection):
            known = self._loaded(readable)
            self._decide(readable, known, set())
            listed = [e.path for e in entries if e.recorded and e.status in (Status.LOADED, Status.REJECTED)]
            ids = dict(zip(listed, take_ids(connection, "files", len(listed)), strict=True))
            if not many_writers:
                return self._write_rows(connection, entries, ids, known)
        # On PostgreSQL the counter is let go at once, so that writers load side by side.
        with transaction(connection):
            return self._write_rows(connection, entries, ids, known)

    def _write_rows(
        self,
        connection: sa.Connection,
        entries: Sequence[Examined],
        ids: dict[str, int],
        known: dict[str | None, FileRow],
    ) -> set[str]:
        new = [entry for entry in entries if entry.status is Status.LOADED]
        writer = RowWriter(connection)
        for entry in new:
            if entry.stream:
                with closing(_streamed(entry)) as rows:
                    writer.add(ids[entry.path], rows)
            else:
                writer.add(ids[entry.path], entry.rows)
            entry.message = entry.summary.message if entry.summary else ""
        writer.flush()
        lock_writers(connection)
        readable = [entry for entry in entries if entry.status in (Status.LOADED, Status.UNCHANGED)]
        if connection.dialect.name == "postgresql" and self._loaded(readable) != known:
            raise _Overtaken
        return enter_batch(connection, entries, ids, [known[e.sha256] for e in new if e.sha256 in known], self.stamp)

    def close_archive(self, archive: Examined, members: Collection[str]) -> None:
        if self.connection is not None and not self.dry_run:
            with transaction(self.connection):
                lock_writers(self.connection)
                self.reread |= enter_archive(self.connection, archive, members, self.stamp)
