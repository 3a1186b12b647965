"""The Langmuir probe's two-line fit (section 2.4 of GL-TR-89-0066), on all sweeps at once."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import Boltzmann, electron_mass, elementary_charge

from ...parsers.core.records import Floats

_FEWEST_POINTS = 5
_FLOOR_POINTS = 8
_ABOVE_FLOOR = 10
_SHARPEST_KNEE = 0.5
"""The accelerating line's slope over the repelling line's, above which there is no knee."""
_MOST_SCATTER = 0.15
"""Of the current's natural logarithm about the two lines."""


@dataclass(frozen=True)
class ElectronFit:
    """NaN for a sweep that is not two lines."""

    density: Floats
    """m^-3"""
    temperature: Floats
    """K"""
    potential: Floats
    """Of the spacecraft against the plasma, in V."""


def _without_background(amperes: Floats) -> Floats:
    """The thermal electrons' current: less the floor of photoelectrons, and only where it is well above it."""
    lowest = amperes[:, :_FLOOR_POINTS]
    rises = np.log(amperes[:, _FLOOR_POINTS - 1 :] / amperes[:, : 1 - _FLOOR_POINTS])
    is_flat = rises[:, 0] < np.fmax.reduce(rises, axis=1) / 4
    floor = np.where(is_flat, np.median(lowest, axis=1), 0)[:, None]
    return np.where(amperes > _ABOVE_FLOOR * floor, amperes - floor, np.nan)


def _lines(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Slope, intercept and squared misfit, from the sums of 1, x, y, xx, xy and yy."""
    n, x, y, xx, xy, yy = sums
    slope = (xy - x * y / n) / (xx - x * x / n)
    misfit = yy - y * y / n - slope * (xy - x * y / n)
    return slope, (y - slope * x) / n, np.where((n >= _FEWEST_POINTS) & np.isfinite(misfit), misfit, np.inf)


@np.errstate(all="ignore")
def fit_sweeps(volts: Floats, amperes: Floats, area_m2: float) -> ElectronFit:
    """Fit log(current) with one line where electrons are repelled and one where they are accelerated.

    Each row is a sweep, in rising voltage. Every split is tried. The first slope gives the temperature; the lines
    cross at the plasma's potential and at the thermal current, which gives the density.
    """
    logarithm = np.log(_without_background(np.where(amperes > 0, amperes, np.nan)))
    used = np.isfinite(logarithm) & np.isfinite(volts)
    x, y = np.where(used, volts, 0), np.where(used, logarithm, 0)
    below = np.cumsum([used, x, y, x * x, x * y, y * y], axis=2)
    repelling, accelerating = _lines(below), _lines(below[:, :, -1:] - below)
    misfit = repelling[2] + accelerating[2]
    best = np.arange(len(volts)), np.argmin(misfit, axis=1)
    steep, low, gentle, high = (values[best] for values in (*repelling[:2], *accelerating[:2]))
    knee = (high - low) / (steep - gentle)
    temperature = elementary_charge / (Boltzmann * steep)
    flux = np.sqrt(Boltzmann * temperature / (2 * np.pi * electron_mass))
    density = np.exp(low + steep * knee) / (elementary_charge * area_m2 * flux)
    sound = (steep > 0) & (np.abs(gentle) < _SHARPEST_KNEE * steep) & (misfit[best] < _MOST_SCATTER**2 * used.sum(1))
    sound &= (used & (volts < knee[:, None])).any(axis=1) & (used & (volts > knee[:, None])).any(axis=1)
    return ElectronFit(*(np.where(sound, values, np.nan) for values in (density, temperature, -knee)))
