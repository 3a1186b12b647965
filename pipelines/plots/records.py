"""Reading the records that a plot needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...config.errors import UsageError
from ...models.base import RECORDS_PER_FILE
from ...models.tables.core import record_entries, record_groups
from ...parsers.core.records import Mask, Quantity, RecordBlock, Times
from ..selection.selected import Selected, Selection, find_instruments
from ..store.layouts import Layout


def select(connection: sa.Connection, selection: Selection, all_qualities: bool = False) -> Selected:
    """The selection, with the records that began before its start and reach into it: one may last a whole night."""
    if all_qualities and selection.clean:
        raise UsageError("--clean leaves out what --all-qualities would draw. Give one of them")
    start = selection.start
    if start and not selection.by_sample:
        reaching = [record_groups.c.start_time < start, record_groups.c.end_time > start]
        of_instrument = []
        if kinsts := find_instruments(connection, selection.instruments):
            reaching.append(record_groups.c.kinst.in_(kinsts))
            of_instrument.append(record_entries.c.kinst.in_(kinsts))
        in_files = record_entries.c.file_id.in_(sa.select(record_groups.c.file_id).where(*reaching))
        earliest = sa.select(sa.func.min(record_entries.c.start_time))
        start = min(
            connection.scalar(earliest.where(in_files, record_entries.c.end_time > start, *of_instrument)) or start,
            start,
        )
    return Selected(connection, replace(selection, start=start, parameters=()))


def in_period(selection: Selection, starts: Times, ends: Times | None = None) -> Mask:
    """Which instants, or intervals, meet the period that was asked for."""
    inside = np.ones(len(starts), bool)
    if selection.start:
        start = np.datetime64(selection.start, "us")
        inside &= starts >= start if ends is None else (ends > start) | (starts >= start)
    if selection.end:
        inside &= starts < np.datetime64(selection.end, "us")
    return inside


def _example(kinst: int, kindat: int, layout: Layout) -> RecordBlock:
    """A block of no records, which tells what a layout holds and what can be derived from it."""
    none, no_times, no_values = np.zeros(0, np.int64), np.zeros(0, "datetime64[us]"), np.zeros(0)
    scalars, vectors = (
        [Quantity(c.parameter, no_values, no_values) for c in layout.columns if c.dimension == n] for n in (1, 2)
    )
    return RecordBlock(kinst, kindat, none, no_times, no_times, none, scalars, vectors)


def blocks_with(selected: Selected, is_wanted: Callable[[RecordBlock], bool]) -> Iterator[RecordBlock]:
    """The selected blocks whose layout is wanted. A file that has none is not read."""
    kinds = {(group.kinst, group.kindat, group.layout_id) for group in selected.groups}
    wanted = {kind for kind in kinds if is_wanted(_example(kind[0], kind[1], selected.layouts[kind[2]]))}
    file_ids = {group.file_id for group in selected.groups if (group.kinst, group.kindat, group.layout_id) in wanted}
    for batch in selected.batches([source for source in selected.files if source.id in file_ids], blank=False):
        yield from filter(is_wanted, batch.blocks)


def source_names(selected: Selected, record_ids: NDArray[np.int64]) -> list[str]:
    file_ids = set(np.unique(record_ids // RECORDS_PER_FILE).tolist())
    return [source.name for source in selected.files if source.id in file_ids]


def hidden_notes(count: int, left: str, selection: Selection) -> list[str]:
    if selection.clean:
        return [f"{count:,} values that cannot be trusted are left {left}"] if count else []
    return [f"{count:,} assumed or known-bad values are left {left}; --all-qualities draws them"] if count else []
