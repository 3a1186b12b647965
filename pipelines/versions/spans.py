"""Finding the periods in which files overlap, without reading their records."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from ...config.indices import DST_KINST, KINST
from ...models.bulk import insert_rows
from ...models.reading import in_pieces
from ...models.tables.versions import product_spans
from ..formats.registry import readers

EPOCH, SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_REACHES = [32**power for power in range(9)]
_WORTH_JOINING_S = 3600

# A span that overlaps ours begins at most its reach before it, so each reach is one short range of the index.
_NEARBY = """product_spans o WHERE o.kinst = n.kinst AND o.kindat = n.kindat
    AND o.reach_s = r.reach_s AND o.first_s BETWEEN n.first_s - r.reach_s - 1 AND n.last_s + 1"""
# PostgreSQL is held to that index too: its statistics lag far behind a first load.
_NEARBY_ON = {"postgresql": f"LATERAL (SELECT * FROM {_NEARBY} OFFSET 0) o WHERE true"}
_OVERLAPS = """
SELECT n.kinst, n.kindat,
    min(CASE WHEN o.first_s > n.first_s THEN o.first_s ELSE n.first_s END),
    max(CASE WHEN o.last_s < n.last_s THEN o.last_s ELSE n.last_s END)
FROM product_spans n CROSS JOIN ({reaches}) r CROSS JOIN {others}
    AND n.file_id IN ({ids}) AND o.last_s >= n.first_s - 1 AND o.file_id <> n.file_id
GROUP BY n.file_id, n.kinst, n.kindat
"""
_EXTENT = "SELECT min(first_s), max(last_s) FROM product_spans WHERE file_id IN ({ids})"
_EACH_REACH = " UNION ALL ".join(f"SELECT CAST({reach} AS BIGINT) AS reach_s" for reach in _REACHES)


class Period(NamedTuple):
    """Of one product, in whole seconds since 1970."""

    kinst: int
    kindat: int
    first_s: int
    last_s: int


@cache
def _same_products() -> Mapping[tuple[int, int], int]:
    return {kind: kindat for reader in readers().values() for kind, kindat in reader.same_products.items()}


def kindats_of(period: Period) -> list[int]:
    others = (other for (kinst, other), kindat in _same_products().items() if (kinst, kindat) == period[:2])
    return [period.kindat, *others]


def spans_of(groups: Iterable[Mapping[Any, Any]]) -> list[dict[str, int]]:
    """The rows of `product_spans` for those of `record_groups`."""
    found: dict[tuple[int, int, int], tuple[int, int]] = {}
    for group in groups:
        kinst, kindat = group["kinst"], group["kindat"]
        if kinst in (KINST, DST_KINST):  # `indices` settles their overlaps, value by value
            continue
        key = (group["file_id"], kinst, _same_products().get((kinst, kindat), kindat))
        first, last = ((group[name] - EPOCH) // SECOND for name in ("start_time", "last_start_time"))
        earlier = found.get(key, (first, last))
        found[key] = (min(first, earlier[0]), max(last, earlier[1]))
    return [
        {"file_id": file_id, "kinst": kinst, "kindat": kindat, "first_s": first, "last_s": last}
        | {"reach_s": next(reach for reach in _REACHES if reach > last - first)}
        for (file_id, kinst, kindat), (first, last) in found.items()
    ]


def store_spans(connection: sa.Connection, groups: Iterable[Mapping[Any, Any]]) -> None:
    insert_rows(connection, product_spans, spans_of(groups))


def _joined(periods: Iterable[Period]) -> Iterator[Period]:
    held = None
    for period in sorted(periods):
        if held and held[:2] == period[:2] and period.first_s <= held.last_s + _WORTH_JOINING_S:
            held = held._replace(last_s=max(held.last_s, period.last_s))
            continue
        if held:
            yield held
        held = period
    if held:
        yield held


def shared_periods(connection: sa.Connection, file_ids: Sequence[int]) -> list[Period]:
    """Periods that cover all the records which these files may share with any other."""
    found, others = [], _NEARBY_ON.get(connection.dialect.name, _NEARBY)
    for ids in in_pieces(file_ids):
        listed, bounds = ", ".join(map(str, ids)), ""
        if connection.dialect.name == "duckdb":  # which has no index, but skips what lies outside fixed bounds
            first, last = connection.exec_driver_sql(_EXTENT.format(ids=listed)).one()
            bounds = f" AND o.last_s >= {(first or 0) - 1} AND o.first_s <= {(last or 0) + 1}"
        rows = connection.exec_driver_sql(_OVERLAPS.format(reaches=_EACH_REACH, others=others + bounds, ids=listed))
        found += [Period(kinst, kindat, *sorted(ends)) for kinst, kindat, *ends in rows]
    return list(_joined(found))
