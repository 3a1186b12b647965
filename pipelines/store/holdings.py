"""What a database holds: coverage, runs, rejections and listings."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from ...config.errors import UsageError
from ...models.reading import in_pieces
from ...models.tables.core import (
    experiments,
    files,
    instruments,
    layout_columns,
    parameters,
    record_entries,
    record_groups,
    runs,
    segments,
)
from ...models.tables.versions import file_credits, outranked_records

Listing = list[dict[str, Any]]
LISTINGS = ("experiments", "files", "instruments", "parameters", "duplicates")
_MOST_DESCRIBED, _MOST_KINDS = 3, 12


def _listing(connection: sa.Connection, statement: sa.Select[Any]) -> Listing:
    return [dict(row) for row in connection.execute(statement).mappings()]


def coverage(connection: sa.Connection) -> Listing:
    """For each instrument with data: how much there is, and its first and newest times."""
    held = record_groups.c
    totals = sa.select(
        held.kinst,
        sa.func.count(held.file_id.distinct()).label("files"),
        sa.cast(sa.func.sum(held.n_records), sa.BigInteger).label("records"),
        sa.func.min(held.start_time).label("start_time"),
        sa.func.max(held.end_time).label("end_time"),
    )
    summed = totals.group_by(held.kinst).subquery()
    statement = sa.select(summed.c.kinst, instruments.c.mnemonic, instruments.c.name, *list(summed.c)[1:])
    statement = statement.select_from(summed.outerjoin(instruments, instruments.c.kinst == summed.c.kinst))
    return _listing(connection, statement.order_by(summed.c.kinst))


def describe_instrument(connection: sa.Connection, kinst: int, first: datetime, last: datetime) -> str:
    row = connection.execute(sa.select(instruments).where(instruments.c.kinst == kinst)).first()
    name = f"{kinst} {row.mnemonic or ''} ({row.name})" if row else f"{kinst} (unlisted instrument)"
    return f"{name}: {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"


def describe_instruments(connection: sa.Connection, heading: str, kinsts: Sequence[int]) -> str:
    """A line for each of some instruments that have data."""
    held, lines = record_groups.c, [heading]
    for kinst in kinsts:
        spanned = sa.select(sa.func.min(held.start_time), sa.func.max(held.end_time)).where(held.kinst == kinst)
        kinds = sorted(connection.scalars(sa.select(held.kindat).where(held.kinst == kinst).distinct()))
        listed = ", ".join(map(str, kinds[:_MOST_KINDS])) + ", ..." * (len(kinds) > _MOST_KINDS)
        lines.append(f"  {describe_instrument(connection, kinst, *connection.execute(spanned).one())}, KINDAT {listed}")
    return "\n".join(lines)


def describe_holdings(connection: sa.Connection) -> str:
    """For the message of a selection that matched nothing, where no data are nearer to it than others."""
    found = coverage(connection)
    if not found:
        return "The database holds no records. `ionodb ingest` loads files, and --db chooses another database."
    if len(found) <= _MOST_DESCRIBED:
        return describe_instruments(connection, "The database holds:", [row["kinst"] for row in found])
    first, last = min(row["start_time"] for row in found), max(row["end_time"] for row in found)
    return (
        f"The database holds {len(found)} instruments, from {first:%Y-%m-%d} to {last:%Y-%m-%d}: see `ionodb status`."
    )


def status(connection: sa.Connection) -> dict[str, Any]:
    counts = {
        row[0]: row[1]
        for row in connection.execute(sa.select(files.c.status, sa.func.count()).group_by(files.c.status))
    }
    rejected = sa.select(files.c.id, files.c.path, files.c.message, files.c.ingested_at)
    rejected = rejected.where(files.c.status == "rejected")
    last_run = _listing(connection, sa.select(*list(runs.c)[1:]).order_by(runs.c.id.desc()).limit(1))
    return {
        "files": {name: counts.get(name, 0) for name in ("loaded", "rejected", "superseded")},
        "last_run": last_run[0] if last_run else None,
        "instruments": coverage(connection),
        "rejected": _listing(connection, rejected.order_by(files.c.path)),
    }


def has_duplicates(connection: sa.Connection) -> bool:
    return connection.scalar(sa.select(sa.func.min(outranked_records.c.record_id))) is not None


def duplicates(connection: sa.Connection, file_ids: Sequence[int] | None = None) -> Listing:
    """The outranked records by file, kind, preferred file and reason: all, or where one of these files is either."""
    lost, entry = outranked_records.c, record_entries.c
    keys = (entry.file_id, entry.kinst, entry.kindat, lost.preferred_file_id, lost.reason)
    spanned = (sa.func.min(entry.start_time).label("start_time"), sa.func.max(entry.end_time).label("end_time"))
    counted = sa.select(*keys, sa.func.count().label("records"), *spanned).group_by(*keys)
    counted = counted.join_from(outranked_records, record_entries, entry.record_id == lost.record_id)
    everywhere = [lost.preferred_file_id.in_(sa.select(files.c.id))]  # or SQLite may begin with every record
    sides = [side.in_(ids) for ids in in_pieces(file_ids or ()) for side in (entry.file_id, lost.preferred_file_id)]
    found = {}
    for condition in everywhere if file_ids is None else sides:
        group, winner = counted.where(condition).subquery(), files.alias()
        names = (files.c.name, files.c.path, winner.c.name.label("preferred"), winner.c.path.label("preferred_path"))
        statement = sa.select(*names, group).join_from(group, files, files.c.id == group.c.file_id)
        for row in _listing(connection, statement.join(winner, winner.c.id == group.c.preferred_file_id)):
            found[
                tuple(row[name] for name in ("start_time", "path", "kinst", "kindat", "preferred_path", "reason"))
            ] = row
    return [found[key] for key in sorted(found)]


def check_listing(what: str) -> None:
    if what not in LISTINGS:
        raise UsageError(f"cannot list '{what}'. Choose from {', '.join(LISTINGS)}")


def listing(connection: sa.Connection, what: str, *, everything: bool = False) -> Listing:
    """Instruments and parameters are those with data, unless `everything` is asked for or there are no data."""
    check_listing(what)
    if what == "duplicates":
        return duplicates(connection)
    has_data = connection.scalar(sa.select(record_groups.c.file_id).limit(1)) is not None
    in_use_only = has_data and not everything
    if what == "experiments":
        n_files = sa.select(sa.func.count(segments.c.file_id.distinct())).where(
            segments.c.experiment_id == experiments.c.id
        )
        statement = sa.select(*list(experiments.c)[:5], n_files.scalar_subquery().label("files"))
        return _listing(connection, statement.order_by(experiments.c.start_time, experiments.c.id))
    if what == "files":
        wanted = ("id", "name", "format", "status", "n_records", "start_time", "end_time", "path", "sha256", "message")
        credit = file_credits.c
        credited = (credit.pi, credit.status.label("data_status"), credit.status_text, credit.citation)
        statement = sa.select(*(files.c[name] for name in wanted), files.c.ingested_at, *credited)
        statement = statement.outerjoin_from(files, file_credits, credit.file_id == files.c.id)
        return _listing(connection, statement.order_by(files.c.id))
    if what == "instruments":
        used = instruments.c.kinst.in_(sa.select(record_groups.c.kinst)) if in_use_only else sa.true()
        return _listing(connection, sa.select(instruments).where(used).order_by(instruments.c.kinst))
    listed = sa.select(layout_columns.c.code_table, layout_columns.c.code)
    listed = listed.where(layout_columns.c.layout_id.in_(sa.select(record_groups.c.layout_id)))
    used = sa.tuple_(parameters.c.code_table, parameters.c.code).in_(listed) if in_use_only else sa.true()
    wanted_columns = [parameters.c[name] for name in ("code", "code_table", "mnemonic", "unit", "scale", "description")]
    return _listing(
        connection, sa.select(*wanted_columns).where(used).order_by(parameters.c.code, parameters.c.code_table)
    )
