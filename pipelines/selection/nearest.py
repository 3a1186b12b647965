"""For a selection that matched nothing: the data that come nearest to it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...config.codes import instruments as listed_instruments
from ...models.tables.core import experiments, record_entries, record_groups, segments
from ...parsers.core.records import Floats
from ..store.holdings import coverage, describe_holdings, describe_instrument, describe_instruments

_MOST_NAMED = 3


@dataclass(frozen=True)
class Wanted:
    kinsts: Sequence[int] = ()
    kindats: Sequence[int] = ()
    file_ids: Sequence[int] = ()
    experiment_ids: Sequence[int] = ()
    start: datetime | None = None
    end: datetime | None = None


def among(column: sa.ColumnElement[Any], values: Sequence[int]) -> sa.ColumnElement[bool]:
    """Written into the statement, since there may be more values than an engine takes parameters."""
    return column.in_(sa.bindparam(None, [int(v) for v in values], expanding=True, literal_execute=True))


def _groups(wanted: Wanted) -> sa.Select[Any]:
    """Those that meet every condition but the period."""
    held = record_groups.c
    same = (segments.c.file_id == held.file_id) & (segments.c.segment_no == held.segment_no)
    pairs = zip(
        (held.kinst, held.kindat, held.file_id, segments.c.experiment_id),
        (wanted.kinsts, wanted.kindats, wanted.file_ids, wanted.experiment_ids),
        strict=True,
    )
    statement = sa.select(record_groups, segments.c.experiment_id).outerjoin_from(record_groups, segments, same)
    return statement.where(*(among(column, values) for column, values in pairs if values))


def _beside(connection: sa.Connection, wanted: Wanted, is_before: bool) -> str | None:
    """The data that end last before the period, or begin first after it. They may lie in a file that spans it."""
    moment, held, entry = wanted.start if is_before else wanted.end, record_groups.c, record_entries.c
    if moment is None:
        return None
    if is_before:
        statement = _groups(wanted).where(held.start_time < moment).order_by(held.last_start_time.desc())
    else:
        statement = _groups(wanted).where(held.last_start_time >= moment).order_by(held.start_time)
    found = []
    for group in connection.execute(statement.order_by(held.file_id).limit(20)).all():
        same = (entry[key] == getattr(group, key) for key in ("file_id", "segment_no", "kinst", "kindat"))
        side = entry.start_time < moment if is_before else entry.start_time >= moment
        spanned = sa.select(sa.func.min(entry.start_time), sa.func.max(entry.end_time)).where(*same, side)
        found.append((*connection.execute(spanned).one(), group))
    if not found:
        return None
    first, last, group = max(found, key=lambda row: row[1]) if is_before else min(found, key=lambda row: row[0])
    whole = connection.execute(sa.select(experiments).where(experiments.c.id == group.experiment_id)).first()
    if whole and not (wanted.file_ids or wanted.kindats):  # an experiment may span many small files
        first, last = (min(first, whole.start_time), last) if is_before else (first, max(last, whole.end_time))
    experiment = f", --experiment {whole.id}" if whole else ""
    side_name = "before" if is_before else "after"
    return f"  {side_name}: {describe_instrument(connection, group.kinst, first, last)}{experiment}"


def _closest_instruments(connection: sa.Connection, wanted: Wanted) -> list[int]:
    """Those with data: first by how near their span is to the period, then by how near they stand to those wanted."""
    known = listed_instruments()
    places: dict[int, Floats] = defaultdict(lambda: np.full(3, np.nan))
    for kinst, site in known.items():
        if site.latitude is not None and site.longitude is not None:
            north, east = np.radians([site.latitude, site.longitude])
            places[kinst] = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    def distance(row: dict[str, Any]) -> tuple[bool, float]:
        apart = (float(np.nan_to_num(np.linalg.norm(places[row["kinst"]] - places[k]), nan=9)) for k in wanted.kinsts)
        is_outside = row["end_time"] < (wanted.start or datetime.min) or row["start_time"] > (
            wanted.end or datetime.max
        )
        return is_outside, min(apart, default=0.0)

    return [row["kinst"] for row in sorted(coverage(connection), key=distance)[:_MOST_NAMED]]


def describe_nearest(connection: sa.Connection, wanted: Wanted) -> str:
    """Drops one condition after another, the period first, until something matches.

    Every answer begins "The database", which is where a standing export cuts the message short.
    """

    def kinsts(relaxed: Wanted) -> list[int]:
        found = _groups(relaxed).with_only_columns(record_groups.c.kinst).distinct()
        return sorted(connection.scalars(found))

    if not coverage(connection):
        return describe_holdings(connection)
    if matching := kinsts(wanted):
        if lines := [line for is_before in (True, False) if (line := _beside(connection, wanted, is_before))]:
            return "\n".join(["The database holds these nearest data:", *lines])
        return describe_instruments(connection, "The database holds:", matching[:_MOST_NAMED])
    steps = (
        (replace(wanted, kindats=()), "The database has only other kinds of data there:"),
        (
            replace(wanted, kindats=(), kinsts=()),
            "The database has only other instruments in those files or experiments:",
        ),
    )
    for relaxed, heading in steps:
        if (relaxed.kinsts or relaxed.file_ids or relaxed.experiment_ids) and (found := kinsts(relaxed)):
            return describe_instruments(connection, heading, found[:_MOST_NAMED])
    if wanted.kinsts and not kinsts(Wanted(wanted.kinsts)):
        heading = "The database has no data of that instrument. The nearest that have data are:"
        return describe_instruments(connection, heading, _closest_instruments(connection, wanted))
    return describe_holdings(connection)
