"""Settling which file's indices hold where files overlap, and reading the result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...config.indices import CELESTRAK, DST_KINST, GFZ_DEFINITIVE, GFZ_PROVISIONAL, HALF_MEAN_DAYS, KINST
from ...models.base import RECORDS_PER_FILE
from ...models.bulk import insert_columns
from ...models.columns import Columns, as_columns, concatenate, digest, row_count, take
from ...models.reading import in_pieces, read_columns
from ...models.tables.core import files, record_entries, record_groups
from ...models.tables.indices import BY_PERIOD, PERIODS, THREE_HOURLY, index_days
from ...models.tables.versions import chosen_contents
from ..derive.indices import INDICES, THREE_HOURS, Indices, Series, index_rows, period_start
from ..formats.registry import readers
from ..store.layouts import read_layouts
from .fetch import fetch_blocks

_STANDING = {GFZ_DEFINITIVE: 0, CELESTRAK: 1, GFZ_PROVISIONAL: 3}
_MADRIGALS_STANDING = 2
_DAY = timedelta(days=1)
_PIECE_RECORDS = 15_000
_ALL_TIME = (datetime.min, datetime.max)

Span = tuple[datetime, datetime]


def _whole_days(span: Span) -> Span:
    return datetime.combine(span[0], time.min), datetime.combine(span[1], time.max)


def _sources(connection: sa.Connection, ids: Sequence[int]) -> list[sa.Row[Any]]:
    """The loaded ones among these files. The one that reaches latest, and so is the newest edition, is first."""
    statement = sa.select(*(files.c[name] for name in ("id", "name", "reader", "status", "end_time", "sha256")))
    statement = statement.add_columns(chosen_contents.c.choice_no).outerjoin(
        chosen_contents, chosen_contents.c.sha256 == files.c.sha256
    )
    found = [row for piece in in_pieces(ids) for row in connection.execute(statement.where(files.c.id.in_(piece)))]
    loaded = [row for row in found if row.status == "loaded"]
    return sorted(loaded, key=lambda row: (row.end_time, row.sha256), reverse=True)


def _groups(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[sa.Row[Any]]:
    """Those of `record_groups` that may hold indices. Records of an instant cannot."""
    groups = record_groups.c
    is_lasting = groups.end_time > groups.start_time
    return list(
        connection.execute(
            sa.select(record_groups).where(groups.kinst.in_((KINST, DST_KINST)), is_lasting, *conditions)
        )
    )


def _no_entries() -> Columns:
    found: Columns = {name: np.zeros(0, np.int64) for name in ("record_id", "kindat", "file_id", "edition", "choice")}
    return found | {"start_time": np.zeros(0, "M8[us]")} | {index.column: np.zeros(0) for index in INDICES.values()}


def _entries(connection: sa.Connection, source: sa.Row[Any], span: Span) -> Iterator[Columns]:
    """The indices in one file's stored records."""
    entry, first = record_entries.c, source.id * RECORDS_PER_FILE
    wanted = (entry[name] for name in ("record_id", "kinst", "kindat", "start_time", "end_time", "n_rows", "layout_id"))
    own = (entry.record_id.between(first, first + RECORDS_PER_FILE - 1), entry.kinst.in_((KINST, DST_KINST)))
    records = read_columns(connection, sa.select(*wanted).where(*own, entry.start_time.between(*span)))
    layouts, order = (
        read_layouts(connection, np.unique(records["layout_id"]).tolist()),
        np.argsort(records["record_id"]),
    )
    for at in range(0, len(order), _PIECE_RECORDS):
        piece = take(records, order[at : at + _PIECE_RECORDS])
        blocks = fetch_blocks(connection, readers()[source.reader], piece, layouts)
        yield from filter(row_count, (index_rows(block) for block, _ in blocks))


def _held_mean_from(connection: sa.Connection, source: sa.Row[Any]) -> datetime | None:
    """Madrigal repeats its last true 81-day mean over the last 40 days of a file. Gives the start of those, if so."""
    start: datetime = max(source.end_time, datetime.min + 50 * _DAY) - HALF_MEAN_DAYS * _DAY
    means = concatenate([_no_entries(), *_entries(connection, source, (start - _DAY, source.end_time))])["f107_mean"]
    return start if len(means) > 8 * HALF_MEAN_DAYS and (means == means[0]).all() else None


def _ranked(connection: sa.Connection, span: Span) -> Columns:
    """What every file says, by time, and for one time the best first."""
    groups, parts = record_groups.c, [_no_entries()]
    near = _groups(connection, groups.start_time <= span[1], groups.last_start_time >= span[0])
    for edition, source in enumerate(_sources(connection, sorted({group.file_id for group in near}))):
        held = _held_mean_from(connection, source)
        for part in _entries(connection, source, span):
            if held and "f107_mean" in part:
                part["f107_mean"][part["start_time"] >= np.datetime64(held)] = np.nan
            of_file = {"file_id": source.id, "edition": edition, "choice": source.choice_no or 0}
            parts.append(part | {name: np.full(row_count(part), value) for name, value in of_file.items()})
    entries = concatenate(parts)
    standing = np.select([entries["kindat"] == k for k in _STANDING], list(_STANDING.values()), _MADRIGALS_STANDING)
    keys = (-entries["record_id"], entries["edition"], standing, -entries["choice"], entries["start_time"])
    return take(entries, np.lexsort(keys))


def _best(ranked: Columns, name: str) -> Columns:
    """For each time, the first entry that has this column."""
    known = np.flatnonzero(~np.isnan(ranked[name]))
    return take(ranked, known[np.unique(ranked["start_time"][known], return_index=True)[1]])


def _periods(connection: sa.Connection, span: Span) -> Columns:
    ranked = _ranked(connection, span)
    best = {name: _best(ranked, name) for name in THREE_HOURLY}
    starts = np.unique(np.concatenate([entries["start_time"] for entries in best.values()]))
    periods: Columns = {"start_time": starts}
    for name, entries in best.items():
        found = {name: entries[name], f"{name}_file_id": entries["file_id"]}
        if name == "kp":
            found["provisional"] = entries["kindat"] == GFZ_PROVISIONAL
        places = np.searchsorted(starts, entries["start_time"])
        for column, values in found.items():
            periods[column] = np.full(len(starts), np.nan)
            periods[column][places] = values
    return periods


def _days(periods: Columns) -> Columns:
    """As `index_days` holds them."""
    day = period_start(periods["start_time"], np.timedelta64(1, "D"))
    period = (periods["start_time"] - day) // THREE_HOURS
    shared = {name: values for name, values in periods.items() if name not in ("start_time", *BY_PERIOD)}
    is_first = np.ones(len(day), bool)
    is_first[1:] = np.any([np.diff(np.nan_to_num(values, nan=-1)) != 0 for values in shared.values()], axis=0)
    is_first[1:] |= (day[1:] != day[:-1]) | (np.diff(period) != 1)
    days = take(shared | {"day": day, "first_period": period}, is_first)
    days["last_period"] = period[np.roll(is_first, -1)]
    for name, factor in BY_PERIOD.items():
        grid = np.full((len(PERIODS), row_count(days)), np.nan)
        grid[period, np.cumsum(is_first) - 1] = np.rint(periods[name] * factor)
        days |= {f"{name}_{n}": grid[n] for n in PERIODS}
    return as_columns(index_days, days)


def _settled(connection: sa.Connection, span: Span) -> Columns:
    """The periods of `index_days`, in order."""
    statement = sa.select(index_days).where(index_days.c.day.between(*_whole_days(span)))
    days = read_columns(connection, statement.order_by(*index_days.primary_key))
    numbers = np.array(PERIODS)
    row, period = np.nonzero((days["first_period"][:, None] <= numbers) & (numbers <= days["last_period"][:, None]))
    periods = {name: values[row] for name, values in days.items() if name.removesuffix("_file_id") in THREE_HOURLY}
    for name, factor in BY_PERIOD.items():
        periods[name] = np.array([days[f"{name}_{n}"] for n in PERIODS], float)[period, row] / factor
    return periods | {"start_time": days["day"][row] + period * THREE_HOURS}


def _span_of(connection: sa.Connection, file_ids: Sequence[int]) -> Span | None:
    held = [row for ids in in_pieces(file_ids) for row in _groups(connection, record_groups.c.file_id.in_(ids))]
    return (min(row.start_time for row in held), max(row.last_start_time for row in held)) if held else None


def _settle(connection: sa.Connection, span: Span | None) -> None:
    if span:
        days = _days(_periods(connection, span := _whole_days(span)))
        connection.execute(index_days.delete().where(index_days.c.day.between(*span)))
        insert_columns(connection, index_days, days)


def settle_indices(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    """Make `indices` follow files whose records were just written. The caller holds the writers' lock."""
    _settle(connection, _span_of(connection, file_ids))


@contextmanager
def settling_indices(connection: sa.Connection, file_ids: Sequence[int]) -> Iterator[None]:
    """The same, around work that takes the files' rows out."""
    span = _span_of(connection, file_ids)
    yield
    _settle(connection, span)


def are_indices_settled(connection: sa.Connection) -> bool:
    stored = as_columns(index_days, read_columns(connection, sa.select(index_days)))
    due = _days(_periods(connection, _ALL_TIME))
    if row_count(stored) != row_count(due):
        return False
    return not row_count(due) or digest(index_days, stored) == digest(index_days, due)


def settle_all_indices(connection: sa.Connection) -> None:
    _settle(connection, _ALL_TIME)


def index_editions(connection: sa.Connection) -> list[tuple[str, int | None]]:
    """The hash of each loaded index file, and whether it was chosen: all that decides the indices."""
    ids = {group.file_id for group in _groups(connection)}
    return [(source.sha256, source.choice_no) for source in _sources(connection, sorted(ids))]


def load_indices(connection: sa.Connection, start: datetime, end: datetime) -> Indices:
    """The indices for any time from `start` to `end`, both included, and for the day before, which models need."""
    span = (max(start, datetime.min + 2 * _DAY) - _DAY - timedelta(hours=3), end)
    settled, series = _settled(connection, span), {}
    for name, index in INDICES.items():
        if index.column in THREE_HOURLY:
            known = take(settled, ~np.isnan(settled[index.column]))
            sources, anywhere = (
                known[f"{index.column}_file_id"],
                sa.select(index_days.c.day).where(index_days.c[f"{index.column}_file_id"].is_not(None)),
            )
        else:
            anywhere = sa.select(record_groups.c.file_id).where(record_groups.c.kinst == DST_KINST)
            has_any = connection.execute(anywhere.limit(1)).first()
            known = _best(_ranked(connection, span) if has_any else _no_entries(), index.column)
            sources = known["file_id"]
        if len(sources) or connection.execute(anywhere.limit(1)).first():
            names = tuple(source.name for source in _sources(connection, np.unique(sources).astype(int).tolist()))
            series[name] = Series(known["start_time"], known[index.column] / index.factor, names)
    return Indices(series)
