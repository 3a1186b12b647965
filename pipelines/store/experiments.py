"""Grouping the segments of files into experiments, with the same result in whatever order they arrive."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from ...models.bulk import insert_rows
from ...models.reading import in_pieces
from ...models.tables.core import experiments, segments
from .ids import take_ids

SegmentRow = dict[str, Any]


def _chains(members: Iterable[SegmentRow]) -> list[list[SegmentRow]]:
    """Segments of one key, split wherever a pause is too long."""
    chains: list[list[SegmentRow]] = []
    reach = None
    for segment in sorted(members, key=lambda s: (s["start_time"], s["end_time"], s["name"], s["kinst"])):
        if reach is None or (segment["start_time"] - reach).total_seconds() > segment["max_gap_s"]:
            chains.append([])
            reach = segment["end_time"]
        chains[-1].append(segment)
        reach = max(reach, segment["end_time"])
    return chains


def _lanes(chain: Sequence[SegmentRow]) -> list[list[SegmentRow]]:
    """A chain, split into analyses where an end time repeats. Only then does it matter which folder a file is in.

    A folder's segments stay together, and join the first lane in which none of their ends is taken.
    """
    ends = [segment["end_time"] for segment in chain if segment.get("folder") is not None]
    if len(set(ends)) == len(ends):
        return [list(chain)]
    runs: dict[tuple[str, int], list[SegmentRow]] = defaultdict(list)
    repeats: Counter[tuple[str, datetime]] = Counter()
    for segment in chain:
        place = (segment.get("folder") or "", segment["end_time"])
        runs[place[0], repeats[place]].append(segment)
        repeats[place] += 1
    lanes: list[dict[datetime, SegmentRow]] = []
    for _, run in sorted(runs.items(), key=lambda item: item[0]):
        by_end = {segment["end_time"]: segment for segment in run}
        if free := next((lane for lane in lanes if lane.keys().isdisjoint(by_end)), None):
            free.update(by_end)
        else:
            lanes.append(by_end)
    return [list(lane.values()) for lane in lanes]


def _experiments(members: Iterable[SegmentRow]) -> Iterator[list[SegmentRow]]:
    for chain in _chains(members):
        lanes = _lanes(chain)
        yield from lanes if len(lanes) == 1 else (part for lane in lanes for part in _chains(lane))


def _within_reach(connection: sa.Connection, added: Sequence[SegmentRow], shrunk: Collection[int]) -> set[int]:
    """The experiments that must be made again: all that a chain links to a new segment or to a shrunk experiment."""
    spans = defaultdict(list)
    for segment in added:
        spans[segment["group_key"]].append(segment | {"changed": True})
    for ids in in_pieces(list(shrunk)):
        for key in connection.scalars(sa.select(experiments.c.group_key).where(experiments.c.id.in_(ids))):
            spans.setdefault(key, [])
    gap = sa.select(segments.c.max_gap_s).where(segments.c.experiment_id == experiments.c.id).limit(1)
    statement = sa.select(experiments, gap.scalar_subquery().label("max_gap_s"))
    for keys in in_pieces(list(spans)):
        for stored in connection.execute(statement.where(experiments.c.group_key.in_(keys))).mappings():
            spans[stored["group_key"]].append(dict(stored, changed=stored["id"] in shrunk))
    found = set(shrunk)
    for members in spans.values():
        longest = max(span["max_gap_s"] or 0 for span in members)  # an emptied experiment has no segment to say it
        for chain in _chains(span | {"max_gap_s": longest} for span in members):
            if any(span["changed"] for span in chain):
                found.update(span["id"] for span in chain if "id" in span)
    return found


def regroup(connection: sa.Connection, added: Sequence[SegmentRow], shrunk: Collection[int] = ()) -> None:
    """Store new segments, and remake the experiments that they touch or that have lost segments.

    An experiment keeps its id as it grows; of two that merge, the older id stays. The caller holds the writers' lock.
    """
    touched = sorted(_within_reach(connection, added, set(shrunk)))
    by_key = defaultdict(list)
    for ids in in_pieces(touched):
        for stored in connection.execute(sa.select(segments).where(segments.c.experiment_id.in_(ids))).mappings():
            by_key[stored["group_key"]].append(dict(stored))
        connection.execute(experiments.delete().where(experiments.c.id.in_(ids)))
    for segment in added:
        by_key[segment["group_key"]].append(segment)

    chains = [chain for members in by_key.values() for chain in _experiments(members)]
    kept: list[int | None] = []
    free = set(touched)
    for chain in chains:
        kept.append(min(free & {segment.get("experiment_id") for segment in chain}, default=None))
        free.discard(kept[-1])
    fresh = iter(take_ids(connection, "experiments", kept.count(None)))

    made, moved = [], []
    for chain, old_id in zip(chains, kept, strict=True):
        chain_id = old_id or next(fresh)
        first = {name: chain[0][name] for name in ("kinst", "name", "start_time", "group_key")}
        made.append({"id": chain_id, "end_time": max(segment["end_time"] for segment in chain), **first})
        for segment in chain:
            if segment.get("experiment_id", chain_id) != chain_id:
                moved.append({"file": segment["file_id"], "number": segment["segment_no"], "experiment_id": chain_id})
            segment["experiment_id"] = chain_id
    insert_rows(connection, experiments, made)
    if moved:
        same = (segments.c.file_id == sa.bindparam("file")) & (segments.c.segment_no == sa.bindparam("number"))
        connection.execute(segments.update().where(same), moved)
    insert_rows(connection, segments, added)
