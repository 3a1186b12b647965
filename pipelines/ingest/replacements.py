"""Telling of the rows that an ingestion took out.

They are marked in the transaction that takes them out, and told at the end of a run. So none goes untold when a task
is tried again, or a worker or the whole run dies.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import sqlalchemy as sa

from ...models.engines import lock_writers
from ...models.reading import in_pieces
from ...models.tables.core import files, instruments, record_groups, seen_paths
from ..sources.outcomes import Holding, Outcome, Replacement
from .retire import retire

_HELD = "; it held KINST "
_UNTOLD = " (not yet reported)"
_FACTS = (files.c.id, files.c.path, files.c.start_time, files.c.end_time, files.c.n_records)


def _kinsts(connection: sa.Connection, file_ids: Sequence[int]) -> dict[int, list[int]]:
    found = defaultdict(list)
    statement = sa.select(record_groups.c.file_id, record_groups.c.kinst).distinct().order_by(record_groups.c.kinst)
    for ids in in_pieces(file_ids):
        for file_id, kinst in connection.execute(statement.where(record_groups.c.file_id.in_(ids))):
            found[file_id].append(kinst)
    return found


def retire_replaced(connection: sa.Connection, file_ids: Sequence[int], reason: str) -> set[int]:
    """As `retire`. The message keeps the instruments, which `files` has no column for."""
    kinsts, by_message = _kinsts(connection, file_ids), defaultdict(list)
    for file_id in file_ids:
        by_message[f"{reason}{_HELD}{', '.join(map(str, kinsts[file_id])) or 'none'}{_UNTOLD}"].append(file_id)
    return {shrunk for message, ids in by_message.items() for shrunk in retire(connection, ids, message)}


def _loaded_at(connection: sa.Connection, paths: Collection[str]) -> dict[str, sa.Row[tuple[object, ...]]]:
    """The loaded file that has each path's content, which may have come under another name first."""
    statement = sa.select(*_FACTS, files.c.status, seen_paths.c.path.label("seen_at"))
    statement = statement.join_from(seen_paths, files, files.c.sha256 == seen_paths.c.sha256)
    pieces = (connection.execute(statement.where(seen_paths.c.path.in_(piece))) for piece in in_pieces(list(paths)))
    return {row.seen_at: row for rows in pieces for row in rows if row.status == "loaded"}


def take_replacements(connection: sa.Connection, outcomes: Iterable[Outcome]) -> list[Replacement]:
    """The untold ones among a run's files, which now count as told. Those of other files are left to their runs."""
    untold = (files.c.status == "superseded") & files.c.message.endswith(_UNTOLD) & files.c.n_records.is_not(None)
    gone = connection.execute(
        sa.select(*_FACTS, files.c.message).where(untold).order_by(files.c.path, files.c.id)
    ).all()
    ours = {outcome.path.partition("!")[0] for outcome in outcomes} if gone else set()
    if not (gone := [row for row in gone if row.path.partition("!")[0] in ours]):
        return []
    lock_writers(connection)
    for ids in in_pieces([row.id for row in gone]):
        told = sa.func.replace(files.c.message, _UNTOLD, "")
        connection.execute(files.update().where(files.c.id.in_(ids)).values(message=told))
    came = _loaded_at(connection, {row.path for row in gone})
    kinsts = _kinsts(connection, [row.id for row in came.values()])
    kinsts |= {row.id: list(map(int, re.findall(r"-?\d+", row.message.partition(_HELD)[2]))) for row in gone}
    names = dict(connection.execute(sa.select(instruments.c.kinst, instruments.c.name)).all())
    held = {
        row.id: Holding(
            row.id, {kinst: names.get(kinst) for kinst in kinsts[row.id]}, row.start_time, row.end_time, row.n_records
        )
        for row in (*gone, *came.values())
    }
    return [Replacement(row.path, held[row.id], held[came[row.path].id] if row.path in came else None) for row in gone]
