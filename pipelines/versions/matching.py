"""Pairing the records that are versions of one another."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...parsers.core.records import Integers, Mask
from ..formats.registry import readers
from .candidates import Candidates
from .traits import Traits, are_one_product

Pairs = tuple[Integers, Integers]
"""Places among the candidates."""

_SECOND_US, _CENTISECOND_US = 1_000_000, 10_000


def _microseconds(found: Candidates) -> list[Integers]:
    return [found.records[name].astype(np.int64) for name in ("start_time", "end_time")]


def _simultaneous(found: Candidates) -> Iterator[Pairs]:
    """CEDAR files cut times to centiseconds, and Madrigal's often to seconds. Its netCDF gives no ends."""
    start, end = _microseconds(found)
    one = np.arange(len(start))
    for step in count(1):
        one = one[one + step < len(start)]
        one = one[start[one + step] - start[one] < _SECOND_US]
        if not len(one):
            return
        other = one + step
        same = found.file_no[one] != found.file_no[other]
        slack = np.minimum(np.minimum(end[one] - start[one], end[other] - start[other]) // 2, _SECOND_US)
        has_no_end = (end[one] == start[one]) | (end[other] == start[other])
        for time, is_unknown in ((start, False), (end, has_no_end)):
            apart = np.abs(time[one] - time[other])
            is_cut = (time[one] % _SECOND_US == 0) | (time[other] % _SECOND_US == 0)
            same &= (apart <= _CENTISECOND_US) | (is_cut & (apart < slack)) | is_unknown
        yield one[same], other[same]


def by_layouts(found: Candidates, pairs: Pairs, test: Callable[[frozenset[str], frozenset[str]], bool]) -> Mask:
    """A test of what two records measure, made once for each two layouts."""
    width = len(found.measures)
    keys, key_of = np.unique(found.layout_no[pairs[0]] * width + found.layout_no[pairs[1]], return_inverse=True)
    return np.array([test(*(found.measures[n] for n in divmod(key, width))) for key in keys.tolist()], bool)[key_of]


def _setups(connection: sa.Connection, found: Candidates) -> list[Integers]:
    """For each thing that files say of their setup, a number for each record's words. 0 where there are none."""
    said = {
        file_id: setup
        for name in {row.reader for row in found.files}
        for file_id, setup in readers()[name]
        .setups(connection, [f.id for f in found.files if f.reader == name])
        .items()
    }
    numbered = []
    for name in {name for setup in said.values() for name in setup}:
        words = ["", *(said.get(row.id, {}).get(name, "") for row in found.files)]
        numbered.append(np.unique(words, return_inverse=True)[1][1:][found.file_no])
    return numbered


def _one_to_one(found: Candidates, one: Integers, other: Integers) -> Mask:
    """A record repeats at most one of another file: the nearest in time, then in size, then in its file's order."""
    sides = [ours * len(found.files) + found.file_no[theirs] for ours, theirs in ((one, other), (other, one))]
    _, key_of, counts = np.unique(np.concatenate(sides), return_inverse=True, return_counts=True)
    kept: Mask = (counts[key_of] == 1).reshape(2, -1).all(axis=0)
    doubtful = np.flatnonzero(~kept)
    a, b, rows = one[doubtful], other[doubtful], found.records["n_rows"]
    number = found.records["record_id"] % RECORDS_PER_FILE
    order = np.lexsort(
        (
            np.where(found.file_no[a] < found.file_no[b], number[a], number[b]),
            number[a] + number[b],
            np.abs(rows[a] - rows[b]),
            by_layouts(found, (a, b), frozenset.__ne__),
            np.add(*(np.abs(time[a] - time[b]) for time in _microseconds(found))),
        )
    )
    taken: set[int] = set()
    for pair in doubtful[order].tolist():
        if taken.isdisjoint(ends := [int(side[pair]) for side in sides]):
            taken.update(ends)
            kept[pair] = True
    return kept


def versions_among(connection: sa.Connection, kind: tuple[int, int], found: Candidates) -> Pairs:
    involved = np.zeros(len(found.file_no), bool)
    for one, other in _simultaneous(found):
        involved[one] = involved[other] = True
    if not involved.any():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    traits, reader_of = Traits(len(involved)), found.of_file("reader")
    for reader in np.unique(reader_of[involved]).tolist():
        traits.read(connection, reader, found.records, np.flatnonzero(involved & (reader_of == reader)), found.layouts)
    setups, pairs = _setups(connection, found), []
    for one, other in _simultaneous(found):
        same = traits.agree(one, other) & by_layouts(found, (one, other), lambda a, b: are_one_product(kind, a, b))
        for words in setups:
            same &= (words[one] == words[other]) | (words[one] == 0) | (words[other] == 0)
        if kind[0] <= 0:  # any instrument that has no code, so only its site can tell which
            same &= traits.give_site(one) & traits.give_site(other)
        pairs.append((one[same], other[same]))
    one, other = map(np.concatenate, zip(*pairs, strict=True))
    kept = _one_to_one(found, one, other)
    return one[kept], other[kept]
