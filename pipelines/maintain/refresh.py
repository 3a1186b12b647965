"""Rebuilding `plasma` and the other derived tables from the stored values, after these were corrected by UPDATE."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.columns import Columns, as_columns, concatenate, nulls, row_count, take
from ...models.engines import Database, lock_writers, transaction
from ...models.reading import in_pieces, read_columns, record_ranges
from ...models.schema import stored_as
from ...models.tables.core import files
from ...models.tables.quantities import DERIVED, SURROUNDINGS
from ...models.transfer import insert_stored
from ...parsers.core.records import Integers
from ..derive.rows import derived_rows
from ..ingest.credits import rebuild_credits
from ..ingest.retire import delete_rows
from ..selection.indices import are_indices_settled, settle_all_indices, settle_indices
from ..selection.named import find_sources
from ..selection.selected import Batch, Selected, SourceFile
from ..selection.terms import Selection
from ..store.database import reading, writing
from ..versions.spans import shared_periods
from ..versions.upkeep import rebuild_versions, renew_outranked

Progress = Callable[[int, int], None]
# Another machine's trigonometry may round a computed position the other way.
_LAST_DIGITS = {"latitude": 1.5e-5, "longitude": 1.5e-5, "altitude_km": 1.5e-3, "hmf2_km": 1.5e-3}
_LAST_DIGITS |= {name: 1.5 * 10.0**-decimals for name, (_, decimals) in SURROUNDINGS.items()}


@dataclass
class RefreshReport:
    files: list[str] = field(default_factory=list)
    """The paths of those rebuilt; in a dry run, of those that would be."""
    rows: dict[str, int] = field(default_factory=dict)
    """Rows written, by table."""
    dry_run: bool = False


def _chosen(connection: sa.Connection, sources: Sequence[str]) -> Selected | None:
    is_empty = connection.scalar(sa.select(files.c.id).where(files.c.status == "loaded").limit(1)) is None
    if is_empty:
        find_sources(connection, sources)  # refuses any name
    return None if is_empty else Selected(connection, Selection(sources=tuple(sources)))


def _rebuilt(batch: Batch) -> Iterator[tuple[sa.Table, Columns]]:
    """Each table's rows for some records, in the order of its key."""
    made = [
        rows
        for block, layout in zip(batch.blocks, batch.layouts, strict=True)
        for rows in derived_rows(block, layout.places)
    ]
    for table in DERIVED:
        parts = [as_columns(table, columns) for name, columns in made if name == table.name]
        columns = concatenate(parts) if parts else {"record_id": np.zeros(0, np.int64), "row_no": np.zeros(0, np.int64)}
        yield (
            table,
            _in_order(
                columns | ({"file_id": columns["record_id"] // RECORDS_PER_FILE} if "file_id" in table.c else {})
            ),
        )


def _in_order(columns: Columns) -> Columns:
    order = np.lexsort([columns[name] for name in ("row_no", "part", "record_id") if name in columns])
    return take(columns, order)


def _stored(connection: sa.Connection, table: sa.Table, record_ids: Integers) -> Columns:
    ranges = record_ranges(connection, record_ids)
    found = concatenate([read_columns(connection, sa.select(table).where(sa.text(part))) for part in ranges])
    wanted = np.isin(found["record_id"], record_ids)
    return _in_order(take(found, wanted))


def _of_files(columns: Columns, file_ids: Sequence[int]) -> Columns:
    wanted = np.isin(columns["record_id"] // RECORDS_PER_FILE, file_ids)
    return take(columns, wanted)


def _differing_files(stored: Columns, rebuilt: Columns) -> set[int]:
    had, has = (Counter((side["record_id"] // RECORDS_PER_FILE).tolist()) for side in (stored, rebuilt))
    alike = [file_id for file_id in had if had[file_id] == has[file_id]]
    stored, rebuilt = _of_files(stored, alike), _of_files(rebuilt, alike)
    same = np.ones(row_count(stored), bool)
    for name, old in stored.items():
        new = rebuilt.get(name)
        if new is None:
            missing = nulls(old)
            same &= False if missing is None else missing
        elif old.dtype.kind == "f":
            same &= np.isclose(old, new, rtol=1e-9, atol=_LAST_DIGITS.get(name, 0), equal_nan=True)
        else:
            same &= old == new
    return ({*had, *has} - set(alike)) | set((stored["record_id"][~same] // RECORDS_PER_FILE).tolist())


def _stale(selected: Selected) -> list[SourceFile]:
    found: set[int] = set()
    for batch in selected.batches():
        for table, rebuilt in _rebuilt(batch):
            found |= _differing_files(_stored(selected.connection, table, batch.record_ids), rebuilt)
    return [source for source in selected.files if source.id in found]


def stale_files(connection: sa.Connection, sources: Sequence[str] = ()) -> list[SourceFile]:
    """The files, of all or of those named, whose derived rows are not what their stored values give now."""
    selected = _chosen(connection, sources)
    return _stale(selected) if selected else []


def _recount(connection: sa.Connection, file_ids: Sequence[int], written: Mapping[str, Counter[int]]) -> None:
    for piece in in_pieces(file_ids):
        listed = connection.execute(sa.select(files.c.id, files.c.row_counts).where(files.c.id.in_(piece))).all()
        for file_id, text in listed:
            before = json.loads(text or "{}")
            after = before | {table.name: written[table.name][file_id] for table in DERIVED}
            after = {name: count for name, count in after.items() if count or before.get(name) == 0}
            if after != before:
                counts = json.dumps(after, sort_keys=True)
                connection.execute(files.update().where(files.c.id == file_id).values(row_counts=counts))


def _rebuild(selected: Selected, sources: Sequence[SourceFile], progress: Progress = lambda *_: None) -> dict[str, int]:
    connection, file_ids = selected.connection, [source.id for source in sources]
    delete_rows(
        connection, [stored for table in DERIVED for stored in stored_as(connection.dialect.name, table)], file_ids
    )
    written: dict[str, Counter[int]] = defaultdict(Counter)
    done, total = 0, sum(source.n_records for source in sources)
    for batch in selected.batches(sources, as_loaded=True):
        progress(done := done + len(batch.record_ids), max(done, total))
        for table, columns in _rebuilt(batch):
            insert_stored(connection, table, columns)
            written[table.name].update((columns["record_id"] // RECORDS_PER_FILE).tolist())
    _recount(connection, file_ids, written)
    settle_indices(connection, file_ids)
    return {table.name: written[table.name].total() for table in DERIVED}


def _rebuild_credits_and_versions(selected: Selected) -> None:
    connection, file_ids = selected.connection, [source.id for source in selected.files]
    rebuild_credits(connection, file_ids)
    if selected.selection.sources:
        renew_outranked(connection, shared_periods(connection, file_ids))
    else:
        rebuild_versions(connection, file_ids)


def rebuild_all(connection: sa.Connection, progress: Progress) -> None:
    """Within the caller's transaction."""
    if selected := _chosen(connection, ()):
        _rebuild(selected, selected.files, progress)
        _rebuild_credits_and_versions(selected)


def refresh(database: Database, sources: Sequence[str] = (), *, dry_run: bool = False) -> RefreshReport:
    """In one transaction, rebuild the derived rows of the files named; with none, of every file that is stale."""

    def work(connection: sa.Connection) -> RefreshReport:
        selected = _chosen(connection, sources)
        due = [] if selected is None else selected.files if sources else _stale(selected)
        rows = _rebuild(selected, due) if selected and not dry_run else {table.name: 0 for table in DERIVED}
        if not (sources or dry_run or are_indices_settled(connection)):
            settle_all_indices(connection)
        if selected and not dry_run:
            _rebuild_credits_and_versions(selected)
        return RefreshReport([source.path for source in due], rows, dry_run)

    with reading(database) as connection:  # unlike writing, it creates no database where there is none
        if dry_run:
            return work(connection)
    with writing(database) as connection, transaction(connection):
        lock_writers(connection)
        return work(connection)
