"""What a quantity can physically be, and how large an error leaves it some meaning."""

from dataclasses import dataclass, replace

import numpy as np

from ...parsers.core.records import BAD, OK, Mask
from .samples import Estimate, Samples

MOST_DENSITY = 1e13
"""m^-3: a plasma frequency of 28 MHz."""


@dataclass(frozen=True)
class Limits:
    lowest: float
    highest: float
    most_error: float | None = None
    """For a velocity, which may well be 0. The error of any other must not exceed its value."""

    def exclude(self, estimate: Estimate) -> Mask:
        """A value with no error is judged by its size alone."""
        most_error = self.most_error or estimate.value
        return (estimate.value < self.lowest) | (estimate.value > self.highest) | (estimate.error > most_error)


_DENSITY, _TEMPERATURE = Limits(1e7, MOST_DENSITY), Limits(100, 20_000)
_ION_VELOCITY, _WIND = Limits(-5000, 5000, 500), Limits(-1500, 1500, 200)
LIMITS = {
    **dict.fromkeys(("ne", "ne_uncorrected"), _DENSITY),
    **dict.fromkeys(("ti", "te"), _TEMPERATURE),
    **dict.fromkeys(("vlos", "bisector"), _ION_VELOCITY),
    **dict.fromkeys(("wind_1", "wind_2", "wind_east", "wind_north", "wind_up"), _WIND),
    "tn": Limits(100, 3000),
}


def results(samples: Samples, found: dict[str, Estimate | None]) -> dict[str, Estimate]:
    """Those that there are. In a screened block, one that is derived beyond its limits is bad too."""
    kept = {name: estimate for name, estimate in found.items() if estimate}
    for name in kept.keys() & LIMITS if samples.block.is_screened else ():
        is_excluded = LIMITS[name].exclude(kept[name]) & (kept[name].quality == OK)
        kept[name] = replace(kept[name], quality=np.where(is_excluded, np.int8(BAD), kept[name].quality))
    return kept
