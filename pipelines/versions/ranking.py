"""Choosing among versions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.columns import Columns
from ...parsers.core.records import Integers, Mask
from ..formats.contract import Exactness
from ..formats.credit import FINAL, PRELIMINARY
from .candidates import Candidates
from .matching import Pairs, by_layouts


def _is_part(found: Candidates, ours: Integers, theirs: Integers, exactness: Integers) -> Mask:
    """It holds less than the other and nothing more, or at most half as much."""
    rows = np.maximum(found.records["n_rows"], 1)
    cells = rows * np.array([max(len(names), 1) for names in found.measures])[found.layout_no]
    within = by_layouts(found, (ours, theirs), frozenset.__le__) & (rows[ours] <= rows[theirs])
    smaller = (within & (cells[ours] < cells[theirs])) | (2 * cells[ours] <= cells[theirs])
    # What a conversion adds to an instrument's own file is derived from it.
    is_part: Mask = smaller & ((exactness[ours] <= Exactness.CONVERTED) | (rows[ours] < rows[theirs]))
    return is_part


def _merits(found: Candidates, pairs: Pairs) -> dict[str, NDArray[Any]]:
    """Of each record, under the reason that is shown. The first that differs decides, and the greater wins."""
    ours, theirs = np.concatenate(pairs), np.concatenate(pairs[::-1])
    status, exactness = found.of_file("status"), found.exactness()
    is_final, is_early = status == FINAL, status == PRELIMINARY
    widths = np.array([len(found.layouts[key].columns) for key in sorted(found.layouts)])[found.layout_no]

    def never(happens: Mask) -> Mask:
        return np.isin(np.arange(len(status)), ours[happens], invert=True)

    return {
        "chosen with `ionodb prefer`": found.of_file("choice_no"),
        "final over preliminary": never(is_early[ours] & is_final[theirs]),
        "higher version in the name": found.of_file("version"),
        "not reduced by ionodb": exactness > Exactness.REDUCED,
        "the whole over a part": never(_is_part(found, ours, theirs, exactness)),
        "more exact format": exactness,
        "tie-break: surer status": is_final.astype(np.int64) - is_early,
        "tie-break: more parameters and rows": widths * np.maximum(found.records["n_rows"], 1),
        "tie-break: lower hash": -found.file_no,
    }


def _preferred(count: int, better: Integers, worse: Integers) -> Mask:
    """A record gives way only to one that is itself preferred, so nothing is hidden that no other record shows."""
    preferred = np.ones(count, bool)
    while len(better):
        unbeaten = np.bincount(worse, minlength=count)[better] == 0
        preferred[worse[unbeaten]] = False
        undecided = preferred[better] & preferred[worse]
        better, worse = better[undecided], worse[undecided]
    return preferred


def outranked(found: Candidates, pairs: Pairs) -> tuple[Integers, Columns]:
    """The places of the records that are not preferred, and their rows of `outranked_records`."""
    merits = _merits(found, pairs)
    table = np.array(list(merits.values()), np.int64)
    rank = np.argsort(np.lexsort(table[::-1]))
    better, worse = np.where(rank[pairs[0]] > rank[pairs[1]], pairs, pairs[::-1])
    deciding = np.flatnonzero(_preferred(len(rank), better, worse)[better])
    deciding = deciding[np.argsort(-rank[better[deciding]], kind="stable")]
    losers, first = np.unique(worse[deciding], return_index=True)
    winners = better[deciding[first]]
    return losers, {
        "record_id": found.records["record_id"][losers],
        "preferred_file_id": found.of_file("id")[winners],
        "reason": np.array(list(merits), object)[np.argmax(table[:, winners] != table[:, losers], axis=0)],
    }
