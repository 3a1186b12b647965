"""Copying a database into an empty one, on any engine."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path

import sqlalchemy as sa

from ...config.codes import instruments as shipped_instruments
from ...config.errors import IonodbError, UsageError
from ...migrations.upgrade import upgrade
from ...models.bulk import insert_columns
from ...models.columns import Columns, digest, row_count
from ...models.engines import Database, lock_writers, run_when_free, transaction
from ...models.reading import stream_columns
from ...models.revisions import SchemaState, schema_state, stored_objects
from ...models.schema import TABLES, metadata, stored_as
from ...models.tables.core import files, instruments
from ...models.transfer import insert_stored, read_window, record_windows
from ...models.views import view_definitions
from ..store.database import exists, reading, schema_drift
from ..store.outputs import Outputs
from .refresh import Progress


@dataclass
class CopyReport:
    files: int = 0
    """Loaded ones."""
    rows: int = 0
    """As they were copied, and then read back and compared."""
    not_copied: list[str] = field(default_factory=list)
    """A site's own tables and views."""


@dataclass(frozen=True)
class _Transfer:
    table: sa.Table
    windows: list[str] | None
    """Where the two engines store the table differently, the pieces in which it is packed anew."""

    def read(self, connection: sa.Connection) -> Iterator[Columns]:
        if self.windows is None:
            return stream_columns(connection, self.table)
        return (read_window(connection, self.table, window) for window in self.windows)

    def write(self, connection: sa.Connection, columns: Columns) -> None:
        (insert_columns if self.windows is None else insert_stored)(connection, self.table, columns)


def _transfers(source: sa.Connection, engine: str) -> list[_Transfer]:
    """Those that are packed anew come last, since that needs the records and their layouts."""
    forms = {table: stored_as(source.dialect.name, table) for table in TABLES}
    differing = [table for table, stored in forms.items() if stored != stored_as(engine, table)]
    windows = record_windows(source) if differing else []
    as_stored = [_Transfer(part, None) for table, stored in forms.items() if table not in differing for part in stored]
    return as_stored + [_Transfer(table, windows) for table in differing]


def _check_empty(target: Database, connection: sa.Connection) -> SchemaState:
    """A schema that a command has made, and that nothing was ever put into, counts as empty."""

    def count(table: sa.Table) -> int | None:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))

    state, _ = schema_state(connection)
    is_unused = state is SchemaState.CURRENT and not count(files) and count(instruments) == len(shipped_instruments())
    if state is not SchemaState.EMPTY and not is_unused:
        raise IonodbError(f"{target} is not empty, and was left untouched. Copy into a new database")
    return state


@contextmanager
def _destination(target: Database) -> Iterator[Database]:
    """A new file gets its name only when it is whole. Any other target is filled in one transaction."""
    if exists(target):
        with target.connect() as connection:
            _check_empty(target, connection)
    if target.path is None or target.path.exists():
        yield target
        return
    with Outputs(overwrite=False) as outputs:
        draft = copy(target)
        draft.path = outputs.create(target.path)
        draft.url = target.url.set(database=str(draft.path))
        try:
            yield draft
            outputs.publish()
        finally:
            for name in draft.own_files():
                Path(name).unlink(missing_ok=True)


def _fill(source: sa.Connection, target: sa.Connection, progress: Progress) -> int:
    """Gives the number of rows. Each table is read back from the target, and must have the digest that was sent."""
    transfers = _transfers(source, target.dialect.name)
    counts = [source.scalar(sa.select(sa.func.count()).select_from(transfer.table)) or 0 for transfer in transfers]
    done, total = 0, 2 * sum(counts)
    for transfer, expected in zip(transfers, counts, strict=True):
        for stored in [transfer.table] if transfer.windows is None else stored_as(target.dialect.name, transfer.table):
            target.execute(stored.delete())  # the shipped codes give way to the source's
        found = []
        for connection in (source, target):
            count = summed = 0
            for columns in transfer.read(connection):
                if connection is source:
                    transfer.write(target, columns)
                count, summed = count + row_count(columns), summed + digest(transfer.table, columns)
                progress(done := done + row_count(columns), total)
            found.append((count, summed % 2**64))
        if found[0] != found[1] or found[0][0] != expected:
            raise IonodbError(
                f"the copy of {transfer.table.name} differs from its source ({found[1][0]:,} rows of {expected:,}), "
                "so nothing was kept. Check the source with `ionodb verify`"
            )
    return sum(counts)


def copy_database(source: Database, target: Database, progress: Progress = lambda *_: None) -> CopyReport:
    """Copy one snapshot of the source, with its ids, history and corrections."""
    if source.url == target.url or source.own_files() & target.own_files():
        raise UsageError(f"{target} is the database itself; copy to another")
    with reading(source) as origin:
        if drift := schema_drift(origin):
            raise IonodbError(f"{source} was changed by hand, so a copy would not be whole: {'; '.join(drift)}")
        with _destination(target) as place, place.connect(write=True) as connection:
            with transaction(connection):
                lock_writers(connection)
                if _check_empty(target, connection) is SchemaState.EMPTY:
                    upgrade(connection)
                rows = _fill(origin, connection, progress)
            if place.kind == "sqlite":  # only now, or the log would have been a second copy
                run_when_free(connection, "PRAGMA journal_mode = WAL")
        held, ours = stored_objects(origin), {*metadata.tables, *view_definitions(source.kind), "alembic_version"}
        loaded = origin.scalar(sa.select(sa.func.count()).where(files.c.status == "loaded")) or 0
    others = sorted(name for name in (held["table"] | held["view"]) - ours if not name.startswith("sqlite_"))
    return CopyReport(loaded, rows, others)
