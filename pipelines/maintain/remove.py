"""Taking a file or an experiment out of the database. Sources are never touched."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from ...config.errors import UsageError
from ...models.columns import storable_text
from ...models.engines import Database, lock_writers, transaction
from ...models.reading import in_pieces
from ...models.tables.core import (
    files,
    header_cards,
    header_entries,
    record_entries,
    record_groups,
    seen_paths,
    segments,
)
from ..ingest.credits import rebuild_credits
from ..ingest.ledger import close_rejections, current_files
from ..ingest.retire import data_tables, of_file, retire
from ..selection.indices import settling_indices
from ..selection.named import find_experiments, find_sources
from ..selection.selected import Selected
from ..selection.terms import EmptySelection, Selection
from ..sources.discover import canonical
from ..sources.paths import stored_path
from ..store.database import reading, writing
from ..store.experiments import regroup
from ..versions.spans import shared_periods
from ..versions.upkeep import renew_outranked, renew_spans


@dataclass(frozen=True)
class RemovedFile:
    id: int
    path: str
    records: int
    segments: Sequence[int] = ()
    """The parts that go, where the file has other experiments too; empty if all of it goes."""
    was_rejected: bool = False


@dataclass
class Removal:
    files: list[RemovedFile] = field(default_factory=list)
    dry_run: bool = False


def _is_id(connection: sa.Connection, name: str) -> bool:
    """A number that any file has or had as its name is that name, so a repeated command cannot take another file."""
    if not re.fullmatch(r"[1-9][0-9]*", name):
        return False
    names = [name + suffix for suffix in ("", ".gz", ".bz2", ".xz")]
    copies_and_archives = sa.or_(*(seen_paths.c.on_disk.endswith(f"/{known}") for known in names))
    searches = (sa.select(files.c.id).where(files.c.name.in_(names)), sa.select(seen_paths).where(copies_and_archives))
    return not any(connection.execute(search.limit(1)).first() for search in searches)


def _file_with_id(connection: sa.Connection, file_id: int, only_rejections: bool) -> RemovedFile:
    statement = sa.select(files.c.path, files.c.status, files.c.n_records).where(files.c.id == file_id)
    if not 0 < file_id < 2**31 or not (row := connection.execute(statement).first()):
        raise EmptySelection(f"no file has the id {file_id}; `ionodb list files` shows them")
    if row.status == "superseded":
        raise EmptySelection(f"file {file_id} ({row.path}) is superseded, so nothing of it is left")
    if only_rejections and row.status != "rejected":
        raise EmptySelection(f"file {file_id} ({row.path}) is loaded, not rejected")
    return RemovedFile(file_id, row.path, row.n_records or 0, was_rejected=row.status == "rejected")


def _rejected_members(connection: sa.Connection, name: str) -> set[int]:
    """Of the archive that has this path or name."""
    typed, on_disk = storable_text(name), seen_paths.c.on_disk
    statement = sa.select(files.c.id, on_disk).join_from(files, seen_paths, seen_paths.c.path == files.c.path)
    members = connection.execute(statement.where(files.c.status == "rejected", files.c.path != on_disk)).all()
    path = stored_path(canonical(name))
    return {row.id for row in members if row.on_disk == path or row.on_disk.endswith(f"/{typed}")}


def named_files(connection: sa.Connection, name: str | int, only_rejections: bool = False) -> list[RemovedFile]:
    if isinstance(name, int) or _is_id(connection, name):
        return [_file_with_id(connection, int(name), only_rejections)]
    listed = [
        *current_files(connection, files.c.name, [storable_text(name)]),
        *current_files(connection, files.c.path, {storable_text(name), stored_path(canonical(name))}),
    ]
    ids = rejected = {row.id for row in listed if row.status == "rejected"} or _rejected_members(connection, name)
    if only_rejections and not rejected:
        raise EmptySelection(f"no rejected file is named '{name}'; `ionodb status` shows them")
    try:
        ids = rejected if only_rejections else {*find_sources(connection, [name]), *rejected}
    except EmptySelection:
        if not rejected:
            raise
    statement = sa.select(files.c.id, files.c.path, files.c.n_records)
    rows = [
        row for piece in in_pieces(sorted(ids)) for row in connection.execute(statement.where(files.c.id.in_(piece)))
    ]
    paths = sorted({row.path for row in rows})
    if len({path.partition("!")[0] for path in paths}) > 1 or (len(paths) > 1 and listed):
        raise UsageError(
            "\n  ".join([f"'{name}' names {len(paths)} files. Give the path of each that you mean:", *paths])
        )
    return [RemovedFile(row.id, row.path, row.n_records or 0, was_rejected=row.id in rejected) for row in rows]


def _experiment_files(connection: sa.Connection, wanted: Sequence[int | str]) -> list[RemovedFile]:
    ids = set()
    for name in wanted:
        found = find_experiments(connection, [name])
        if len(found) > 1:
            raise UsageError(
                f"'{name}' names the experiments {', '.join(map(str, found))}. Give the id of each to remove"
            )
        ids.update(found)
    own_groups = (record_groups.c.file_id == segments.c.file_id) & (record_groups.c.segment_no == segments.c.segment_no)
    n_records = sa.select(sa.func.sum(record_groups.c.n_records)).where(own_groups).scalar_subquery()
    touched = sa.select(segments.c.file_id).where(segments.c.experiment_id.in_(ids)).correlate(None)
    statement = sa.select(files.c.id, files.c.path, segments.c.segment_no, segments.c.experiment_id, n_records)
    statement = statement.join_from(segments, files, files.c.id == segments.c.file_id)
    by_file = defaultdict(list)
    for file_id, path, *segment in connection.execute(statement.where(segments.c.file_id.in_(touched))):
        by_file[file_id, path].append(segment)
    removed = []
    for (file_id, path), parts in by_file.items():
        going = {number: int(count or 0) for number, experiment_id, count in parts if experiment_id in ids}
        removed.append(RemovedFile(file_id, path, sum(going.values()), tuple(going) if len(going) < len(parts) else ()))
    return removed


def _plan(
    connection: sa.Connection, sources: Sequence[str | int], experiments: Sequence[int | str], only_rejections: bool
) -> list[RemovedFile]:
    planned = {entry.id: entry for entry in _experiment_files(connection, experiments)}
    planned |= {entry.id: entry for name in sources for entry in named_files(connection, name, only_rejections)}
    return sorted(planned.values(), key=lambda entry: entry.path)


def _trim(connection: sa.Connection, entry: RemovedFile) -> set[int]:
    """Take some segments out of a file, and make its counts true again. Gives the experiments that lost them."""

    def going(table: sa.Table) -> sa.ColumnElement[bool]:
        return of_file(table, entry.id) & table.c.segment_no.in_(entry.segments)

    shrunk = set(connection.scalars(sa.select(segments.c.experiment_id).where(going(segments))))
    shared = shared_periods(connection, [entry.id])
    owners = (record_entries, header_entries, record_groups, segments)
    for table in data_tables(connection.dialect.name):
        key, owner = (
            (table.c.header_id, header_entries) if table is header_cards else (table.c.get("record_id"), record_entries)
        )
        if key is not None and table not in owners:
            owned = sa.select(owner.c.record_id).where(going(owner))
            connection.execute(table.delete().where(of_file(table, entry.id), key.in_(owned)))
    for table in owners:
        connection.execute(table.delete().where(going(table)))
    rebuild_credits(connection, [entry.id])
    renew_spans(connection, [entry.id])
    renew_outranked(connection, shared)

    path, counted = connection.execute(sa.select(files.c.path, files.c.row_counts).where(files.c.id == entry.id)).one()
    tables = [table for table in data_tables() if table.name in json.loads(counted)]
    counts = {t.name: connection.scalar(sa.select(sa.func.count()).where(of_file(t, entry.id))) for t in tables}
    blocks = (b for batch in Selected(connection, Selection(sources=[path])).batches() for b in batch.blocks)
    span = sa.select(sa.func.min(record_groups.c.start_time), sa.func.max(record_groups.c.end_time))
    start, end = connection.execute(span.where(of_file(record_groups, entry.id))).one()
    facts = {"row_counts": json.dumps(counts, sort_keys=True), "n_records": counts.get("record_entries", 0)}
    rest = {"n_values": sum(block.count_values() for block in blocks), "start_time": start, "end_time": end}
    message = "some of its experiments were taken out with `ionodb remove`"
    connection.execute(
        files.update().where(files.c.id == entry.id).values(trimmed=True, message=message, **facts, **rest)
    )
    return shrunk


def _carry_out(connection: sa.Connection, planned: Sequence[RemovedFile]) -> None:
    stored = current_files(connection, files.c.id, [entry.id for entry in planned])
    close_rejections(connection, [entry.id for entry in planned if entry.was_rejected])
    whole = [entry.id for entry in planned if not entry.segments and not entry.was_rejected]
    shrunk = retire(connection, whole, "taken out with `ionodb remove`")
    for entry in planned:
        if entry.segments:
            with settling_indices(connection, [entry.id]):
                shrunk |= _trim(connection, entry)
    regroup(connection, [], shrunk)
    # So that a scheduled scan leaves them out. A rejected file may have no hash, or that of a salvaged copy.
    for column, status in ((seen_paths.c.sha256, "loaded"), (seen_paths.c.path, "rejected")):
        for values in in_pieces([getattr(row, column.name) for row in stored if row.status == status]):
            connection.execute(seen_paths.update().where(column.in_(values)).values(outcome="removed"))


def remove(
    database: Database,
    sources: Sequence[str | int] = (),
    experiments: Sequence[int | str] = (),
    *,
    dry_run: bool = False,
    only_rejections: bool = False,
) -> Removal:
    """Remove files and experiments in one transaction. `files` keeps their history; ingesting them loads them again."""
    if not sources and not experiments:
        raise UsageError("say what to remove: a file's name, path or id, or --experiment ID")
    if experiments and only_rejections:
        raise UsageError("--rejection takes files, not --experiment: a rejected file is in no experiment")
    with reading(database) as connection:
        planned = _plan(connection, sources, experiments, only_rejections)
    if not dry_run:
        with writing(database) as connection, transaction(connection):
            lock_writers(connection)
            planned = _plan(connection, sources, experiments, only_rejections)  # another writer may have come between
            _carry_out(connection, planned)
    return Removal(planned, dry_run)
