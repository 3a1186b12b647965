"""What a database holds: coverage, runs, rejections and listings."""

from typing import Any

import sqlalchemy as sa

from ...config.errors import UsageError
from ...models.tables.core import (
    experiments,
    files,
    instruments,
    layout_columns,
    parameters,
    record_groups,
    runs,
    segments,
)

Listing = list[dict[str, Any]]
LISTINGS = ("experiments", "files", "instruments", "parameters")
_MOST_DESCRIBED = 12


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


def describe_holdings(connection: sa.Connection) -> str:
    """For the message of a selection that matched nothing."""
    found = coverage(connection)
    if not found:
        return "The database holds no records."
    kinds = connection.execute(sa.select(record_groups.c.kinst, record_groups.c.kindat).distinct()).all()
    lines = [
        f"  {row['kinst']} {row['mnemonic'] or ''} ({row['name'] or 'unlisted instrument'}): "
        f"{row['start_time']:%Y-%m-%d %H:%M} to {row['end_time']:%Y-%m-%d %H:%M}, "
        f"KINDAT {', '.join(str(kindat) for kinst, kindat in sorted(map(tuple, kinds)) if kinst == row['kinst'])}"
        for row in found[:_MOST_DESCRIBED]
    ]
    more = [f"  and {len(found) - len(lines)} more instruments: see `ionodb status`"] if len(found) > len(lines) else []
    return "\n".join(["The database holds:", *lines, *more])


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


def check_listing(what: str) -> None:
    if what not in LISTINGS:
        raise UsageError(f"cannot list '{what}'. Choose from {', '.join(LISTINGS)}")


def listing(connection: sa.Connection, what: str, *, everything: bool = False) -> Listing:
    """Instruments and parameters are those with data, unless `everything` is asked for or there are no data."""
    check_listing(what)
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
        return _listing(
            connection, sa.select(*(files.c[name] for name in wanted), files.c.ingested_at).order_by(files.c.id)
        )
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
