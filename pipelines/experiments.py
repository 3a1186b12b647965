"""Grouping the segments of files into experiments, with the same result in whatever order they arrive."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from ..models.bulk import insert_rows
from ..models.core import experiments, segments
from ..models.reading import in_pieces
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


def _within_reach(connection: sa.Connection, added: Sequence[SegmentRow]) -> set[int]:
    """The experiments that new segments may join."""
    by_key = defaultdict(list)
    for segment in added:
        by_key[segment["group_key"]].append(segment)
    found = set()
    for keys in in_pieces(list(by_key)):
        for stored in connection.execute(sa.select(experiments).where(experiments.c.group_key.in_(keys))):
            if any(
                max(s["start_time"] - stored.end_time, stored.start_time - s["end_time"])
                <= timedelta(0, s["max_gap_s"])
                for s in by_key[stored.group_key]
            ):
                found.add(stored.id)
    return found


def regroup(connection: sa.Connection, added: Sequence[SegmentRow], shrunk: Collection[int] = ()) -> None:
    """Store new segments, and remake the experiments that they touch or that have lost segments.

    An experiment keeps its id as it grows; of two that merge, the older id stays. The caller holds the writers' lock.
    """
    touched = sorted(_within_reach(connection, added) | set(shrunk))
    by_key = defaultdict(list)
    for ids in in_pieces(touched):
        for stored in connection.execute(sa.select(segments).where(segments.c.experiment_id.in_(ids))).mappings():
            by_key[stored["group_key"]].append(dict(stored))
        connection.execute(experiments.delete().where(experiments.c.id.in_(ids)))
    for segment in added:
        by_key[segment["group_key"]].append(segment)

    chains = [chain for members in by_key.values() for chain in _chains(members)]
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
