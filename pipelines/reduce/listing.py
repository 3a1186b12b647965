"""Reading back what became of agency tapes."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from ...models.engines import Database
from ...models.tables.core import files
from ...models.tables.ssies.tapes import ssies_playback_counts, ssies_playbacks
from ..formats.ssies.tapes.verdicts import Verdict
from ..selection.named import find_sources
from ..store.database import reading

_KINDS = ("playbacks", "blocks", "records", "minutes", "seconds")
_REASONS = [verdict.reason for verdict in Verdict]


def _of_tapes(database: Database, statement: sa.Select[Any], sources: Sequence[str]) -> list[dict[str, Any]]:
    with reading(database) as connection:
        if sources:
            statement = statement.where(files.c.id.in_(find_sources(connection, sources)))
        return [dict(row) for row in connection.execute(statement).mappings()]


def tape_counts(database: Database, sources: Sequence[str] = ()) -> list[dict[str, Any]]:
    """What was accepted and rejected, by tape, satellite, kind and reason."""
    counts = ssies_playback_counts.c
    named = [files.c.id.label("file_id"), files.c.name, counts.satellite, counts.kind, counts.outcome, counts.reason]
    statement = sa.select(*named, sa.cast(sa.func.sum(counts.n), sa.BigInteger).label("n")).group_by(*named)
    statement = statement.join_from(ssies_playback_counts, files, files.c.id == counts.file_id).order_by(
        files.c.name,
        files.c.id,
        sa.func.coalesce(counts.satellite, "unknown"),
    )
    rows = _of_tapes(database, statement, sources)
    places = {key: n for n, key in enumerate(dict.fromkeys((row["file_id"], row["satellite"]) for row in rows))}
    return sorted(
        rows,
        key=lambda row: (
            places[row["file_id"], row["satellite"]],
            _KINDS.index(row["kind"]),
            _REASONS.index(row["reason"]),
        ),
    )


def playback_list(database: Database, sources: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Each playback, with its verdict and how many of its seconds were accepted and rejected."""
    playback, counts = ssies_playbacks.c, ssies_playback_counts.c
    own = (counts.file_id == playback.file_id) & (counts.playback_no == playback.playback_no)
    seconds = [
        sa.select(sa.cast(sa.func.coalesce(sa.func.sum(counts.n), 0), sa.BigInteger))
        .where(own, counts.kind == "seconds", counts.outcome == outcome)
        .scalar_subquery()
        .label(f"seconds_{outcome}")
        for outcome in ("accepted", "rejected")
    ]
    shown = ("playback_no", "satellite_id", "satellite", "revolution", "first_time", "last_time", "reason")
    statement = sa.select(playback.file_id, files.c.name, *(playback[name] for name in shown), *seconds)
    statement = statement.join_from(ssies_playbacks, files, files.c.id == playback.file_id)
    return _of_tapes(database, statement.order_by(files.c.name, files.c.id, playback.playback_no), sources)
