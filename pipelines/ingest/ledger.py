"""The account of files and paths: what is loaded, what it replaced, what was rejected and what was seen."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from ...models.bulk import insert_rows
from ...models.columns import storable_text
from ...models.reading import in_pieces
from ...models.tables.core import files, record_groups, seen_paths
from ..selection.indices import settle_indices
from ..sources.outcomes import Status
from ..store.experiments import regroup
from ..store.layouts import store_layouts
from ..versions.spans import shared_periods, store_spans
from ..versions.upkeep import loaded_with, note_names, renew_outranked
from .credits import store_credits
from .examine import Examined
from .replacements import retire_replaced
from .retire import retire
from .seen_before import UNSETTLED

FileRow = sa.Row[Any]


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def current_files(connection: sa.Connection, column: sa.Column[Any], values: Collection[Any]) -> list[FileRow]:
    """The loaded and rejected files whose `column` has one of the values."""
    wanted = ("id", "path", "sha256", "status", "message", "reader", "parser_version", "code_table", "trimmed")
    statement = sa.select(*(files.c[name] for name in wanted))
    found = [row for piece in in_pieces(list(values)) for row in connection.execute(statement.where(column.in_(piece)))]
    return [
        row for row in found if row.status != "superseded"
    ]  # in SQL, this would draw the planner to the wrong index


def _file_row(entry: Examined, file_id: int) -> dict[str, Any]:
    row = {"id": file_id, "path": entry.path, "name": entry.name, "sha256": entry.sha256, "size": entry.size}
    row |= {"status": entry.status.value, "message": entry.message or None}
    described: dict[str, Any] = {**row, "ingested_at": now()}
    if summary := entry.summary:
        described |= {"format": summary.format, "reader": summary.reader, "parser_version": summary.version}
    if summary and entry.status is Status.LOADED:
        groups = summary.groups.values()
        described |= {
            "code_table": summary.code_table,
            "salvaged": summary.salvaged,
            "trimmed": False,
            "n_records": summary.n_records,
            "n_values": summary.n_values,
            "start_time": min((group.start for group in groups), default=None),
            "end_time": max((group.end for group in groups), default=None),
            "row_counts": json.dumps(dict(summary.row_counts), sort_keys=True),
        }
    return described


def _segment_rows(entry: Examined, file_id: int) -> Iterator[dict[str, Any]]:
    assert entry.summary
    for segment in entry.summary.timed_segments():
        key = f"{entry.summary.reader}:{segment.key}" if segment.key else f"{entry.sha256}:{segment.number}"
        yield {
            "file_id": file_id,
            "segment_no": segment.number,
            "group_key": storable_text(key),
            "folder": entry.path.removesuffix(entry.name) if segment.unique_end else None,
            "max_gap_s": segment.max_gap_s,
            "kinst": segment.kinst,
            "name": segment.name,
            "start_time": segment.start,
            "end_time": segment.end,
        }


def _group_rows(entry: Examined, file_id: int) -> Iterator[dict[str, Any]]:
    assert entry.summary
    for key, group in entry.summary.groups.items():
        yield dict(zip(("segment_no", "kinst", "kindat", "layout_id"), key, strict=True)) | {
            "file_id": file_id,
            "n_records": group.n_records,
            "start_time": group.start,
            "last_start_time": group.last_start,
            "end_time": group.end,
        }


def remember(connection: sa.Connection, entries: Sequence[Examined], stamp: str, outcome: str | None = None) -> None:
    for paths in in_pieces([entry.path for entry in entries]):
        connection.execute(seen_paths.delete().where(seen_paths.c.path.in_(paths)))
    rows = [
        {"path": entry.path, "on_disk": entry.disk_path, "sha256": entry.sha256}
        | {"signature": entry.signature if entry.lasting else UNSETTLED}
        | {"outcome": outcome or entry.status.value, "stamp": stamp}
        for entry in entries
        if entry.recorded
    ]
    insert_rows(connection, seen_paths, rows)


def forget_copies(connection: sa.Connection, retired: Sequence[FileRow]) -> set[str]:
    """Other paths with content that has just been replaced must be read again. Gives their files on disk."""
    hashes = {row.sha256 for row in retired}
    hashes -= {row.sha256 for row in current_files(connection, files.c.sha256, hashes) if row.status == "loaded"}
    on_disk: set[str] = set()
    for piece in in_pieces(list(hashes)):
        copies = seen_paths.c.sha256.in_(piece) & seen_paths.c.outcome.in_(("loaded", "unchanged"))
        on_disk.update(connection.scalars(sa.select(seen_paths.c.on_disk).where(copies)))
    for piece in in_pieces(list(on_disk)):
        connection.execute(seen_paths.delete().where(seen_paths.c.path.in_(piece)))
    return on_disk


def close_rejections(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    for ids in in_pieces(file_ids):
        closed = {"status": "superseded", "message": "was rejected: " + files.c.message}
        connection.execute(files.update().where(files.c.id.in_(ids), files.c.status == "rejected").values(closed))


def enter_batch(
    connection: sa.Connection,
    entries: Sequence[Examined],
    ids: Mapping[str, int],
    reloaded: Sequence[FileRow],
    stamp: str,
) -> set[str]:
    """Enter a batch whose rows are written, under the writers' lock. Gives the files on disk to be read again."""
    by_path = {entry.path: entry for entry in entries if entry.recorded}
    replaced, closed, repeated = [], [], set()
    for old in current_files(connection, files.c.path, by_path):
        entry = by_path[old.path]
        if old.status == "loaded":
            # A rejected file leaves the rows of its path's last good content: nothing is lost to a bad copy.
            if entry.status in (Status.LOADED, Status.UNCHANGED) and old.sha256 != entry.sha256:
                replaced.append(old)
        elif entry.status is Status.REJECTED and (old.sha256, old.message) == (
            entry.sha256,
            storable_text(entry.message),
        ):
            repeated.add(old.path)
        else:
            closed.append(old.id)
    close_rejections(connection, closed)
    shrunk = retire_replaced(connection, [old.id for old in replaced], "replaced by new content at its path")
    shrunk |= retire(connection, [old.id for old in reloaded], "read again", returning=True)

    listed = [entry for entry in entries if entry.path in ids and entry.path not in repeated]
    loaded = [(entry, ids[entry.path]) for entry in listed if entry.status is Status.LOADED]
    summaries = [entry.summary for entry, _ in loaded if entry.summary]
    insert_rows(connection, files, [_file_row(entry, ids[entry.path]) for entry in listed])
    groups = [row for pair in loaded for row in _group_rows(*pair)]
    insert_rows(connection, record_groups, groups)
    store_layouts(connection, {key: layout for summary in summaries for key, layout in summary.layouts.items()})
    regroup(connection, [row for pair in loaded for row in _segment_rows(*pair)], shrunk)
    settle_indices(connection, [file_id for _, file_id in loaded])
    store_credits(connection, {file_id: entry.summary.credit for entry, file_id in loaded if entry.summary})
    store_spans(connection, groups)
    named = [(e.path, e.sha256) for e in entries if e.sha256 and e.status in (Status.LOADED, Status.UNCHANGED)]
    renumbered = loaded_with(connection, note_names(connection, named))
    renew_outranked(connection, shared_periods(connection, sorted({*renumbered, *(file_id for _, file_id in loaded)})))
    remember(connection, entries, stamp)
    return forget_copies(connection, replaced)


def enter_archive(connection: sa.Connection, archive: Examined, present: Collection[str], stamp: str) -> set[str]:
    """Enter an archive that was read to its end. Members that its earlier content had, and this lacks, go."""
    before = sa.select(seen_paths.c.path).where(seen_paths.c.on_disk == storable_text(archive.disk_path))
    gone = [path for path in connection.scalars(before) if path not in present and path != archive.path]
    old = current_files(connection, files.c.path, [archive.path, *gone])
    replaced = [row for row in old if row.status == "loaded"]
    close_rejections(connection, [row.id for row in old if row.status == "rejected"])
    regroup(connection, [], retire_replaced(connection, [row.id for row in replaced], "no longer in its archive"))
    for paths in in_pieces(gone):
        connection.execute(seen_paths.delete().where(seen_paths.c.path.in_(paths)))
    remember(connection, [archive], stamp, "archive")
    return forget_copies(connection, replaced)
