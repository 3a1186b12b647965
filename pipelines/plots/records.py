"""Reading the records that a plot needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...config.errors import UsageError
from ...models.base import RECORDS_PER_FILE
from ...models.tables.core import record_entries, record_groups
from ...parsers.core.records import Mask, RecordBlock, Times
from ..derive.names import look_up
from ..derive.platforms import is_satellite
from ..derive.samples import Samples
from ..selection.filters import check_names
from ..selection.named import find_instruments
from ..selection.selected import Selected, example_block
from ..selection.terms import Selection

# A panel each, for the first of its names that the records have.
_TELLING = (
    *("ni ne", "te", "ti", "vi1", "vi2", "vipe", "vipn", "vi3 vi6", "ion_v_sat_left hor_ion_v", "vert_ion_v"),
    *("wind_east vnea", "wind_north vnna", "vnhlu vnlu", "tn", "snl", "tec", "kp", "ap3", "f10.7", "dst"),
)
_FIRST_RESULT_CODE = 500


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


def blocks_with(selected: Selected, is_wanted: Callable[[RecordBlock], bool]) -> Iterator[RecordBlock]:
    """The selected blocks whose layout is wanted. A file that has none is not read."""
    kinds = {(group.kinst, group.kindat, group.layout_id) for group in selected.groups}
    wanted = {kind for kind in kinds if is_wanted(example_block(kind[0], kind[1], selected.layouts[kind[2]]))}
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


def wanted_names(selection: Selection, most: int) -> list[str]:
    names = list(dict.fromkeys(name.strip().lower() for name in selection.parameters))
    if len(names) > most:
        raise UsageError(f"name 1 to {most} parameters with --parameters; `ionodb list parameters` shows them")
    return names


def check_meanings(selected: Selected, names: list[str]) -> None:
    """As a filter's subject, a name must have one meaning."""
    held = {column.parameter for layout in selected.layouts.values() for column in layout.columns}
    check_names((), [f"{name}=:" for name in names], held)


def telling_names(selected: Selected, by_altitude: bool, most: int = 4) -> list[str]:
    """The selection's parameters that say the most: the usual results, or else the first that it has."""
    examples = [block for block in selected.examples() if has_heights(block) or not by_altitude]

    def is_held(name: str) -> bool:
        found = (look_up(block, name) for block in examples)
        return any(f and not f.is_modelled and (f.by_row or not by_altitude) for f in found)

    names = [name for choices in _TELLING if (name := next(filter(is_held, choices.split()), ""))]
    held = (q.parameter for block in examples for q in (*block.vectors, *(() if by_altitude else block.scalars)))
    return (names or list(dict.fromkeys(p.mnemonic for p in held if p.code >= _FIRST_RESULT_CODE)))[:most]


def has_heights(block: RecordBlock) -> bool:
    """Whether it is from the ground, and its layout can give altitudes."""
    return not is_satellite(block.kinst) and Samples(block, by_row=True).has("altitude", "lowest", "range")
