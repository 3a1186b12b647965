"""Settling which file's indices hold where files overlap, and reading the result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta

import numpy as np
import sqlalchemy as sa

from ...config.indices import CELESTRAK, DST_KINST, GFZ_DEFINITIVE, GFZ_PROVISIONAL, HALF_MEAN_DAYS, KINST
from ...models.base import RECORDS_PER_FILE
from ...models.bulk import insert_columns
from ...models.columns import Columns, as_columns, digest, row_count, take
from ...models.reading import in_pieces, read_columns
from ...models.tables.core import files, record_groups
from ...models.tables.indices import THREE_HOURLY, index_entries, index_periods
from ...models.tables.versions import chosen_contents
from ..derive.indices import INDICES, THREE_HOURS, Indices, Series

_STANDING = {GFZ_DEFINITIVE: 0, CELESTRAK: 1, GFZ_PROVISIONAL: 3}
_MADRIGALS_STANDING = 2
_DAY = timedelta(days=1)
_ALL_TIME = (datetime.min, datetime.max)

Span = tuple[datetime, datetime]


def _within(table: sa.Table, span: Span) -> sa.ColumnElement[bool]:
    return table.c.start_time.between(*span)


def _sources(connection: sa.Connection, ids: Sequence[int]) -> list[sa.Row[tuple[object, ...]]]:
    """The loaded ones among these files. The one that reaches latest, and so is the newest edition, is first."""
    statement = sa.select(files.c.id, files.c.name, files.c.status, files.c.end_time, files.c.sha256)
    statement = statement.add_columns(chosen_contents.c.choice_no).outerjoin(
        chosen_contents, chosen_contents.c.sha256 == files.c.sha256
    )
    found = [row for piece in in_pieces(ids) for row in connection.execute(statement.where(files.c.id.in_(piece)))]
    loaded = [row for row in found if row.status == "loaded"]
    return sorted(loaded, key=lambda row: (row.end_time, row.sha256), reverse=True)


def _held_mean_from(connection: sa.Connection, file_id: int, end: datetime) -> datetime | None:
    """Madrigal repeats its last true 81-day mean over the last 40 days of a file. Gives the start of those, if so."""
    entries, start = index_entries.c, max(end, datetime.min + 50 * _DAY) - HALF_MEAN_DAYS * _DAY
    own = entries.record_id.between(file_id * RECORDS_PER_FILE, (file_id + 1) * RECORDS_PER_FILE - 1)
    since = entries.start_time.between(start - _DAY, end)
    means = read_columns(connection, sa.select(entries.f107_mean).where(own, since))["f107_mean"]
    return start if len(means) > 8 * HALF_MEAN_DAYS and (means == means[0]).all() else None


def _ranked(connection: sa.Connection, span: Span, names: Sequence[str]) -> Columns:
    """The entries that have any of these columns, by time, and for one time the best first."""
    wanted = [index_entries.c[name] for name in ("record_id", "file_id", "kindat", "start_time", *names)]
    has_any = sa.or_(*(index_entries.c[name].is_not(None) for name in names))
    entries = read_columns(connection, sa.select(*wanted).where(_within(index_entries, span), has_any))
    edition, choice = np.full(row_count(entries), -1), np.zeros(row_count(entries), int)
    for place, source in enumerate(_sources(connection, np.unique(entries["file_id"]).tolist())):
        own = entries["file_id"] == source.id
        edition[own], choice[own] = place, source.choice_no or 0
        if "f107_mean" in names and (held := _held_mean_from(connection, source.id, source.end_time)):
            entries["f107_mean"][own & (entries["start_time"] >= np.datetime64(held))] = np.nan
    standing = np.select([entries["kindat"] == k for k in _STANDING], list(_STANDING.values()), _MADRIGALS_STANDING)
    order = np.lexsort((-entries["record_id"], edition, standing, -choice, entries["start_time"]))
    return take(entries, order[edition[order] >= 0])  # a batch's rows are written before its files are entered


def _best(ranked: Columns, name: str) -> Columns:
    """For each time, the first entry that has this column."""
    known = np.flatnonzero(~np.isnan(ranked[name]))
    return take(ranked, known[np.unique(ranked["start_time"][known], return_index=True)[1]])


def _periods(connection: sa.Connection, span: Span) -> Columns:
    ranked = _ranked(connection, span, list(THREE_HOURLY))
    best = {name: _best(ranked, name) for name in THREE_HOURLY}
    starts = np.unique(np.concatenate([entries["start_time"] for entries in best.values()]))
    periods: Columns = {"start_time": starts, "end_time": starts + THREE_HOURS}
    for name, entries in best.items():
        found = {name: entries[name], f"{name}_file_id": entries["file_id"]}
        if name == "kp":
            found["provisional"] = entries["kindat"] == GFZ_PROVISIONAL
        places = np.searchsorted(starts, entries["start_time"])
        for column, values in found.items():
            periods[column] = np.full(len(starts), np.nan)
            periods[column][places] = values
    return as_columns(index_periods, periods)


def _span_of(connection: sa.Connection, file_ids: Sequence[int]) -> Span | None:
    groups = record_groups.c
    statement = sa.select(groups.kinst, groups.start_time, groups.last_start_time)
    pieces = (connection.execute(statement.where(groups.file_id.in_(ids))) for ids in in_pieces(file_ids))
    held = [row for rows in pieces for row in rows if row.kinst in (KINST, DST_KINST)]
    return (min(row.start_time for row in held), max(row.last_start_time for row in held)) if held else None


def _settle(connection: sa.Connection, span: Span | None) -> None:
    if span:
        periods = _periods(connection, span)
        connection.execute(index_periods.delete().where(_within(index_periods, span)))
        if row_count(periods):
            insert_columns(connection, index_periods, periods)


def settle_indices(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    """Make `indices` follow files whose entries were just written. The caller holds the writers' lock."""
    _settle(connection, _span_of(connection, file_ids))


@contextmanager
def settling_indices(connection: sa.Connection, file_ids: Sequence[int]) -> Iterator[None]:
    """The same, around work that takes the files' rows out."""
    span = _span_of(connection, file_ids)
    yield
    _settle(connection, span)


def are_indices_settled(connection: sa.Connection) -> bool:
    stored = as_columns(index_periods, read_columns(connection, sa.select(index_periods)))
    due = _periods(connection, _ALL_TIME)
    if row_count(stored) != row_count(due):
        return False
    return not row_count(due) or digest(index_periods, stored) == digest(index_periods, due)


def settle_all_indices(connection: sa.Connection) -> None:
    _settle(connection, _ALL_TIME)


def load_indices(connection: sa.Connection, start: datetime, end: datetime) -> Indices:
    """The indices for any time from `start` to `end`, both included, and for the day before, which models need."""
    span = (max(start, datetime.min + 2 * _DAY) - _DAY - timedelta(hours=3), end)
    periods = index_periods.c
    settled = read_columns(
        connection, sa.select(index_periods).where(_within(index_periods, span)).order_by(periods.start_time)
    )
    series = {}
    for name, index in INDICES.items():
        if index.column in THREE_HOURLY:
            known = take(settled, ~np.isnan(settled[index.column]))
            sources, anywhere = (
                known[f"{index.column}_file_id"],
                sa.select(periods.start_time).where(periods[index.column].is_not(None)),
            )
        else:
            known = _best(_ranked(connection, span, [index.column]), index.column)
            sources, anywhere = (
                known["file_id"],
                sa.select(record_groups.c.file_id).where(record_groups.c.kinst == DST_KINST),
            )
        if len(sources) or connection.execute(anywhere.limit(1)).first():
            names = tuple(source.name for source in _sources(connection, np.unique(sources).astype(int).tolist()))
            series[name] = Series(known["start_time"], known[index.column] / index.factor, names)
    return Indices(series)
