"""The values that a name stands for in a block, in the unit in which they are drawn."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ...parsers.core.records import OK, Floats, Mask, RecordBlock
from ..derive.catalogue import NAMES, described, parameters
from ..derive.clean import screened
from ..derive.names import Derivation, Found, error_base, look_up
from ..derive.physics import PLASMA_INPUTS, plasma_quantities
from ..derive.samples import Estimate, Samples
from .labels import Label, label_of, plain_label

_PLASMA = {"ne": "ne", "ne_uncorrected": "pop", "te": "te", "ti": "ti", "vlos": "vo"}


@dataclass(frozen=True)
class Values:
    label: Label
    by_row: bool
    value: Floats
    error: Floats
    is_doubtful: Mask
    """Assumed or known bad."""
    is_clean: Mask
    """The clean views would show it. Only such values set a scale."""


def _is_turned(block: RecordBlock, code: int) -> bool:
    angles = Samples(block, by_row=True).values("magnetic_rotation" if code % 100 >= 40 else "rotation")
    return angles is not None and bool((np.nan_to_num(angles) != 0).any())


def _estimate(block: RecordBlock, name: str, found: Found) -> tuple[Label, Estimate]:
    missing, sound = np.full(len(found.values), np.nan), np.zeros(len(found.values), np.int8)
    if not found.quantities:
        unit, description = described(name) if name in NAMES else ("", name)
        return plain_label(description, unit), Estimate.of(found.values, missing, sound)
    parameter, base = found.quantities[0].parameter, error_base(name)
    of_base = look_up(block.emptied(), base) if base else None
    is_error = of_base is not None and [q.parameter for q in of_base.quantities[:1]] == [parameter]
    estimates = []
    for quantity in found.quantities:
        value, error = quantity.values, missing if quantity.errors is None else quantity.errors
        if is_error:
            value, error = error, missing
        elif parameter.unit.startswith("lg") or parameter.description.lower().startswith("log10"):
            error = 10 ** (error - value) / np.log(10)  # it is stored as the logarithm of the error
        estimates.append(Estimate.of(value, error, sound if quantity.judged is None else quantity.judged))
    label = label_of(parameter, _is_turned(block, parameter.code))
    if is_error:
        label = replace(label, name=f"Error of {label.name}", code=0)
    return label, reduce(Estimate.otherwise, estimates)


def _values(label: Label, by_row: bool, estimate: Estimate, judged: Estimate) -> Values:
    value, error = estimate.value * label.factor, estimate.error * label.factor
    known = np.isfinite(value)
    is_clean = known & (judged.quality == OK) & ~np.isnan(judged.value)
    value, error = np.where(known, value, np.nan), np.where(error >= 0, error, np.nan)
    return Values(label, by_row, value, error, known & (estimate.quality != OK), is_clean)


class Reader:
    def __init__(self, block: RecordBlock, derivation: Derivation) -> None:
        self._block, self._derivation = block, derivation

    @cached_property
    def _screened(self) -> RecordBlock:
        return screened(self._block)

    def read(self, name: str) -> Values | None:
        if not (found := look_up(self._block, name, self._derivation)):
            return None
        with np.errstate(all="ignore"):
            label, estimate = _estimate(self._block, name, found)
            judged = estimate
            if not (found.is_modelled or self._block.is_screened) and (again := look_up(self._screened, name)):
                judged = _estimate(self._screened, name, again)[1]
            return _values(label, found.by_row, estimate, judged)

    def read_plasma(self) -> dict[str, Values]:
        """The columns of `plasma`, which take each value from whichever code has it."""
        samples = Samples.of(self._block, *PLASMA_INPUTS)
        with np.errstate(all="ignore"):
            found = plasma_quantities(samples)
            judged = found if self._block.is_screened else plasma_quantities(Samples(self._screened, samples.by_row))
        labels = {name: label_of(parameters()[mnemonic]) for name, mnemonic in _PLASMA.items() if name in found}
        return {name: _values(label, samples.by_row, found[name], judged[name]) for name, label in labels.items()}


def well_measured(label: Label, value: Floats, error: Floats, is_clean: Mask) -> Mask:
    """The values that set a scale: clean ones, without the noise that their errors give away, if any are left."""
    chosen = is_clean & ~np.isnan(value)
    if not chosen.any():
        return ~np.isnan(value)
    # A velocity near 0 may be well measured, so its error is judged against the other errors.
    is_positive = label.is_density or label.unit == "K"
    is_noise = error > (np.abs(value) / 3 if is_positive else 2 * np.median(np.nan_to_num(error[chosen])))
    return chosen if is_noise[chosen].mean() > 0.9 else chosen & ~is_noise
