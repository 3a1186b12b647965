"""Keeping `outranked_records` right. A period is always decided afresh, so no history plays a part.

Whoever changes anything here holds the writers' lock.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.bulk import insert_columns, insert_rows
from ...models.columns import Columns, as_columns, take
from ...models.reading import in_pieces, read_columns, record_ranges
from ...models.tables.core import files, record_entries, record_groups, seen_paths
from ...models.tables.versions import chosen_contents, numbered_contents, outranked_records, product_spans
from .candidates import Candidates
from .matching import versions_among
from .ranking import outranked
from .spans import EPOCH, SECOND, Period, kindats_of, shared_periods, spans_of, store_spans

_VERSION = re.compile(r"\.([0-9]{3})(?:\.[A-Za-z][A-Za-z0-9]*)*$")
_MARGIN_S = 5
"""Versions start less than a second apart, so a record's fate does not depend on those further off than this."""
_MOST_RECORDS = 200_000
_ROWS = sa.select(outranked_records)


def _time(seconds: int) -> datetime:
    return EPOCH + max(seconds, (datetime.min - EPOCH) // SECOND) * SECOND


def _records(connection: sa.Connection, period: Period) -> Iterator[tuple[Period, Columns]]:
    """A period in parts that fit in memory, each with the records that start in or near it."""
    entry = record_entries.c
    near = entry.start_time.between(_time(period.first_s - _MARGIN_S), _time(period.last_s + 1 + _MARGIN_S))
    wanted = (near, entry.kinst == period.kinst, entry.kindat.in_(kindats_of(period)))
    count = connection.scalar(sa.select(sa.func.count()).where(*wanted)) or 0
    if count > _MOST_RECORDS and period.last_s - period.first_s > 4 * _MARGIN_S:
        middle = (period.first_s + period.last_s) // 2
        yield from _records(connection, period._replace(last_s=middle))
        yield from _records(connection, period._replace(first_s=middle + 1))
    elif count:
        names = ("record_id", "kinst", "kindat", "start_time", "end_time", "n_rows", "layout_id")
        yield period, read_columns(connection, sa.select(*(entry[name] for name in names)).where(*wanted))


def _triples(columns: Columns) -> set[tuple[int, int, str]]:
    return set(zip(*(columns[column.name].tolist() for column in outranked_records.c), strict=True))


def _verdicts(
    connection: sa.Connection, periods: Iterable[Period]
) -> Iterator[tuple[set[tuple[int, int, str]], set[tuple[int, int, str]]]]:
    """Part by part, the rows that `outranked_records` has, and those that it should have."""
    for shared in periods:
        widened = shared._replace(first_s=shared.first_s - _MARGIN_S, last_s=shared.last_s + _MARGIN_S)
        for period, records in _records(connection, widened):
            found = Candidates.of(connection, records)
            second = found.records["start_time"].astype("datetime64[s]").astype(np.int64)
            within = (second >= period.first_s) & (second <= period.last_s)
            ids, stored, due = found.records["record_id"][within], set(), set()
            for condition in record_ranges(connection, ids):
                rows = read_columns(connection, _ROWS.where(sa.text(condition)))
                stored |= _triples(take(rows, np.isin(rows["record_id"], ids)))
            if len((pairs := versions_among(connection, (period.kinst, period.kindat), found))[0]):
                losers, rows = outranked(found, pairs)
                due = _triples(take(rows, within[losers]))
            yield stored, due


def renew_outranked(connection: sa.Connection, periods: Iterable[Period]) -> None:
    for stored, due in _verdicts(connection, periods):
        for ids in in_pieces(sorted(row[0] for row in stored - due)):
            listed = ", ".join(map(str, ids))
            connection.exec_driver_sql(f"DELETE FROM {outranked_records.name} WHERE record_id IN ({listed})")
        if new := sorted(due - stored):
            columns = dict(zip(outranked_records.c.keys(), zip(*new, strict=True), strict=True))
            insert_columns(connection, outranked_records, as_columns(outranked_records, columns))


def loaded_with(connection: sa.Connection, hashes: Sequence[str]) -> list[int]:
    listed = sa.select(files.c.id, files.c.status)
    found = (row for piece in in_pieces(hashes) for row in connection.execute(listed.where(files.c.sha256.in_(piece))))
    return [row.id for row in found if row.status == "loaded"]


def note_names(connection: sa.Connection, named: Iterable[tuple[str, str]]) -> list[str]:
    """Take the version numbers from paths, each with its hash. Gives the hashes whose number rose.

    `files` has only the name that a content came under first, which depends on the order of arrival.
    """
    numbers: dict[str, int] = {}
    for path, sha256 in named:
        if found := _VERSION.search(path):
            numbers[sha256] = max(int(found[1]), numbers.get(sha256, 0))
    key = numbered_contents.c.sha256
    for piece in in_pieces(list(numbers)):
        known = dict(connection.execute(sa.select(key, numbered_contents.c.version).where(key.in_(piece))).all())
        for sha256, version in known.items():
            if version >= numbers[sha256]:
                del numbers[sha256]
            else:
                connection.execute(numbered_contents.delete().where(key == sha256))
    insert_rows(connection, numbered_contents, [{"sha256": sha256, "version": n} for sha256, n in numbers.items()])
    return list(numbers)


def forget_contents(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    """Their version numbers, and that they were chosen."""
    for ids in in_pieces(file_ids):
        for table in (chosen_contents, numbered_contents):
            hashes = sa.select(files.c.sha256).where(files.c.id.in_(ids))
            connection.execute(table.delete().where(table.c.sha256.in_(hashes)))


def renew_spans(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    for ids in in_pieces(file_ids):
        connection.execute(product_spans.delete().where(product_spans.c.file_id.in_(ids)))
        groups = connection.execute(sa.select(record_groups).where(record_groups.c.file_id.in_(ids)))
        store_spans(connection, groups.mappings().all())


def rebuild_versions(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    """Given all loaded files, from the stored rows alone."""
    loaded = files.c.status == "loaded"
    copies = sa.select(seen_paths.c.path, seen_paths.c.sha256).where(
        seen_paths.c.outcome.in_(("loaded", "unchanged")),
        seen_paths.c.sha256.in_(sa.select(files.c.sha256).where(loaded)),
    )
    names = connection.execute(sa.union_all(sa.select(files.c.path, files.c.sha256).where(loaded), copies))
    note_names(connection, [(path, sha256) for path, sha256 in names])
    renew_spans(connection, file_ids)
    connection.execute(outranked_records.delete())
    renew_outranked(connection, shared_periods(connection, file_ids))


def misjudged(connection: sa.Connection, file_ids: Sequence[int]) -> set[int]:
    """Given all loaded files, those whose spans or outranked records are not what the stored rows give."""
    expected = {tuple(row.values()) for row in spans_of(connection.execute(sa.select(record_groups)).mappings())}
    wrong = {row[0] for row in expected ^ set(map(tuple, connection.execute(sa.select(product_spans))))}
    key = outranked_records.c.record_id
    unexplained = read_columns(connection, sa.select(key))["record_id"]
    explained = [np.empty(0, np.int64)]
    for stored, due in _verdicts(connection, shared_periods(connection, file_ids)):
        wrong |= {row[0] // RECORDS_PER_FILE for row in stored ^ due}
        explained.append(np.array([row[0] for row in due], np.int64))
    return wrong | set(np.unique(np.setdiff1d(unexplained, np.concatenate(explained)) // RECORDS_PER_FILE).tolist())
