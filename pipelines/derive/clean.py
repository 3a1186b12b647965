"""Screening a block by the rules of the clean views. `clean_plasma` and `--clean` both come from here."""

from dataclasses import replace

import numpy as np

from ...parsers.core.records import OK, Mask, Quantity, RecordBlock
from .codes import stock_code
from .flags import FIRST_RESULT_CODE, lowered
from .limits import LIMITS, MOST_DENSITY
from .physics import PLASMA_INPUTS, plasma_quantities
from .samples import Estimate, Samples
from .times import sample_times

_DENSITIES = ("ne", "ne_uncorrected")


def _in_impossible_profiles(samples: Samples, found: dict[str, Estimate]) -> Mask:
    """A profile is a record's samples of one time. A satellite's echo or a wrong calibration spoils it all."""
    is_impossible = np.zeros(samples.count, bool)
    for name in found.keys() & _DENSITIES:
        is_impossible |= found[name].value > MOST_DENSITY
    if not is_impossible.any():
        return is_impossible
    owner = samples.spread(np.arange(len(samples.block)))
    near = np.flatnonzero(np.isin(owner, owner[is_impossible]))
    record_and_time = np.c_[owner[near], sample_times(samples)[near].view(np.int64)]
    profile = np.unique(record_and_time, axis=0, return_inverse=True)[1].ravel()
    is_impossible[near] = np.isin(profile, profile[is_impossible[near]])
    return is_impossible


def screened(block: RecordBlock, plasma: dict[str, Estimate] | None = None) -> RecordBlock:
    """A graded block, with all that fails the rules flagged as bad. `plasma` is its quantities, if they are known."""
    verdicts, rows, records = [], Samples(block, by_row=True), Samples(block, by_row=False)
    with np.errstate(all="ignore"):
        for name, limits in LIMITS.items():
            samples = rows if rows.varies(name) else records
            verdicts += [(place, limits.exclude(found), samples.by_row) for place, found in samples.estimates(name)]
        samples = rows if rows.varies(*PLASMA_INPUTS) and block.n_rows.any() else records
        plasma = plasma_quantities(samples) if plasma is None else plasma
        spoilt = _in_impossible_profiles(samples, plasma)
        verdicts += [(place, spoilt, samples.by_row) for place in samples.places(*_DENSITIES)]
        if "te" in plasma:  # or an export would give it back, as Ti times the ratio
            verdicts += [
                (place, LIMITS["te"].exclude(plasma["te"]), samples.by_row) for place in samples.places("ratio")
            ]
    for place, where, by_row in verdicts:
        block = lowered(block, place, where, by_row) if where.any() else block
    return replace(block, is_screened=True)


def _blanked(quantity: Quantity) -> Quantity:
    quality = quantity.judged
    if quality is None or stock_code(quantity.parameter)[1] < FIRST_RESULT_CODE:
        return quantity
    values, errors = (
        None if array is None else np.where(quality == OK, array, np.nan)
        for array in (quantity.values, quantity.errors)
    )
    assert values is not None
    return replace(
        quantity, values=values, errors=errors, quality=None if errors is None else quality * 0, flagged=None
    )


def blanked(block: RecordBlock) -> RecordBlock:
    """With every result missing whose quality is not ok. Times and places stay, even if they are assumed."""
    return block.with_quantities([_blanked(quantity) for quantity in (*block.scalars, *block.vectors)])
