"""The common quantities of some samples, from whichever of their forms the file holds."""

from dataclasses import replace

import numpy as np

from ...parsers.core.records import Floats
from .limits import results
from .platforms import DMSP
from .samples import Estimate, Samples, first_of

PLASMA_INPUTS = ("ne", "ne_uncorrected", "ti", "te", "ratio", "vlos", "bisector")
DRIFT_INPUTS = ("drift_1", "drift_2", "v_up", "v_down", "drift_4", "drift_5", "v_antiparallel")
NEUTRAL_INPUTS = ("wind_1", "wind_2", "wind_up", "tn")

_LIGHT_M_S = 299_792_458.0
_DEBYE = 7.654e5
"""alpha^2 = _DEBYE Te / (wavelength^2 N): CEDAR format, V.g."""
_NAMED_FRAMES_BELOW = -327.005
"""Code 1010's words from -32701 down name a frame, not an angle."""
_LOCAL_MAGNETIC = -327.02
_UT_DALLAS = range(10236, 10250)
"""The kinds of DMSP data whose code 790 is positive down, as it says. In others it seems to be positive up."""


def _product(first: Estimate | None, second: Estimate | None) -> Estimate | None:
    if first is None or second is None:
        return None
    error = np.hypot(first.error * second.value, second.error * first.value)
    return Estimate.of(first.value * second.value, error, np.maximum(first.quality, second.quality))


def _quotient(top: Estimate | None, bottom: Estimate | None) -> Estimate | None:
    if top is None or bottom is None:
        return None
    value = top.value / bottom.value
    error = np.hypot(top.error, bottom.error * value) / np.abs(bottom.value)
    return Estimate.of(value, error, np.maximum(top.quality, bottom.quality))


def corrected_density(raw: Estimate, te: Estimate, ratio: Estimate, frequency_hz: Floats) -> Estimate:
    """Solves N = raw (1 + alpha^2 + Te/Ti) (1 + alpha^2) / 2, in which alpha^2 falls as 1 / N."""
    usable = (raw.value > 0) & (te.value > 0) & (ratio.value > 0) & (frequency_hz > 0)
    k = np.where(usable, _DEBYE * te.value * (frequency_hz / _LIGHT_M_S) ** 2 / raw.value, np.nan)
    # x = N / raw is the one positive root of x^3 = b x^2 + c x + d. Newton's method falls to it from above.
    b, c, d = (1 + ratio.value) / 2, (2 + ratio.value) * k / 2, k * k / 2
    x = b + np.sqrt(c) + np.cbrt(d)
    for _ in range(8):
        x -= (((x - b) * x - c) * x - d) / ((3 * x - 2 * b) * x - c)
    alpha2 = k / x
    by_te = alpha2 / (1 + alpha2 + ratio.value) + alpha2 / (1 + alpha2)
    terms = (raw.error / raw.value, ratio.error / (1 + alpha2 + ratio.value), by_te * te.error / te.value)
    relative = np.sqrt(sum(term * term for term in terms)) / (1 + by_te)
    quality = np.maximum(raw.quality, np.maximum(te.quality, ratio.quality))
    return Estimate.of(x * raw.value, x * raw.value * relative, quality)


def plasma_quantities(samples: Samples) -> dict[str, Estimate]:
    """The columns of `plasma` that the layout gives, and `ratio`, which is Te/Ti."""
    ti, te, ratio, ne, raw = map(samples.estimate, ("ti", "te", "ratio", "ne", "ne_uncorrected"))
    ti, te, ratio = (
        first_of(ti, _quotient(te, ratio)),
        first_of(te, _product(ti, ratio)),
        first_of(ratio, _quotient(te, ti)),
    )
    frequency = samples.values("frequency") if raw and (ne is None or np.isnan(ne.value).any()) else None
    if raw and te and ratio and frequency is not None:
        ne = first_of(ne, corrected_density(raw, te, ratio, frequency))
    vlos = first_of(samples.estimate("vlos"), samples.estimate("bisector"))
    found = {"ne": ne, "ne_uncorrected": raw, "ti": ti, "te": te, "ratio": ratio, "vlos": vlos}
    return results(samples, found)


def _rotation(samples: Samples, name: str) -> Floats | None:
    """Degrees by which the northward axis is turned towards east (CEDAR format, V.j). NaN where unknown."""
    angle = samples.values(name)
    if angle is None:
        return None
    known = np.where((angle > _NAMED_FRAMES_BELOW) & (angle <= 360), angle, np.nan)
    declination = samples.values("declination") if name == "rotation" else None
    return known if declination is None else np.where(np.abs(angle - _LOCAL_MAGNETIC) < 1e-3, declination, known)


def _combined(first: Estimate, first_share: Floats, second: Estimate, second_share: Floats) -> Estimate:
    """A weighted sum, in which a component that has no share may be missing."""
    values, errors, qualities = [], [], []
    for part, share in ((first, first_share), (second, second_share)):
        values.append(np.where(share == 0, 0, share * part.value))
        errors.append(np.where(share == 0, 0, share * part.error))
        qualities.append(part.quality * (share != 0))
    return Estimate.of(values[0] + values[1], np.hypot(*errors), np.maximum(*qualities))


def _turned(samples: Samples, first: str, second: str, rotation: str) -> tuple[Estimate | None, Estimate | None]:
    """Two components of a vector, as those towards east and north."""
    east, north = samples.estimate(first), samples.estimate(second)
    angle = _rotation(samples, rotation)
    if angle is None or not (east or north):
        return east, north
    absent = Estimate(np.full(samples.count, np.nan), np.full(samples.count, np.nan), np.zeros(len(angle), np.int8))
    east, north = east or absent, north or absent
    # Rounded, so that a right angle gives an exact zero.
    cos, sin = np.cos(np.radians(angle)).round(15), np.sin(np.radians(angle)).round(15)
    return _combined(east, cos, north, sin), _combined(east, -sin, north, cos)


def neutral_quantities(samples: Samples) -> dict[str, Estimate]:
    """The columns of `neutrals` that the layout gives."""
    east, north = _turned(samples, "wind_1", "wind_2", "rotation")
    found = {"wind_east": east, "wind_north": north, "wind_up": samples.estimate("wind_up")}
    return results(samples, found | {"tn": samples.estimate("tn")})


def drift_quantities(samples: Samples) -> dict[str, Estimate]:
    """The columns of `ion_drifts` that the layout gives."""
    found = dict(zip(("v_east", "v_north"), _turned(samples, "drift_1", "drift_2", "rotation"), strict=True))
    found["v_perp_east"], found["v_perp_north"] = _turned(samples, "drift_4", "drift_5", "magnetic_rotation")
    is_down = samples.block.kinst == DMSP and samples.block.kindat in _UT_DALLAS
    down = samples.estimate("v_down") if is_down else None
    found["v_up"] = first_of(samples.estimate("v_up"), down and replace(down, value=0.0 - down.value))
    return results(samples, found | {"v_antiparallel": samples.estimate("v_antiparallel")})
