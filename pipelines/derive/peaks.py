"""The F2 peak: as a file gives it, or else from a clean density profile that brackets it."""

import numpy as np

from ...models.columns import Columns, take
from ...parsers.core.records import OK, Floats, Integers, Mask
from .positions import computed_position, pointing, sample_positions
from .samples import Estimate, Samples

PEAK_INPUTS = ("nmf2", "hmf2_km")
_LOWEST_KM, _HIGHEST_KM = 180.0, 600.0
_SEARCHED_KM = (140.0, 800.0)
_LOWEST_ELEVATION = 30.0  # below it a profile is more along the ground than upwards
_FALLS_TO = 0.8
_NO_SPIKE = 0.6
_MOST_ERROR = 0.3
_MOST_REBOUND = 0.2
_ONE_LAYER_KM = (200.0, 150.0)
"""From this altitude, to this far above the peak. Lower lie the F1 and E layers, and higher the noise grows."""
_WIDEST_GAP_KM = 100.0


def given_peaks(samples: Samples) -> tuple[Columns, Estimate] | None:
    """The position and altitude of each sample's peak, and its density."""
    density, altitude = samples.estimate("nmf2"), samples.estimate("hmf2_km")
    if density is None:
        return None
    height = np.full(samples.count, np.nan) if altitude is None else altitude.value
    quality = density.quality if altitude is None else np.maximum(density.quality, altitude.quality)
    place = sample_positions(samples) if samples.has("latitude") else computed_position(samples, height, None)
    found: dict[str, Floats | None] = {"hmf2_km": height}
    found |= {"latitude": place.latitude, "longitude": place.longitude} if place else {}
    known = {name: array for name, array in found.items() if array is not None}
    return known, Estimate(density.value, density.error, quality)


def _beams(samples: Samples) -> tuple[list[Floats], Mask]:
    """What tells a record's beams apart, and which samples are of a beam steep enough."""
    azimuth, elevation = pointing(samples)
    steep = np.ones(samples.count, bool) if elevation is None else ~(np.abs(elevation - 90) > 90 - _LOWEST_ELEVATION)
    return [np.nan_to_num(angle).round() for angle in (azimuth, elevation) if angle is not None], steep


def _strongest(profile: Integers, values: Floats, starts: Integers) -> Integers:
    """The place of each profile's first greatest value."""
    is_top = np.flatnonzero(values == np.maximum.reduceat(values, starts)[profile])
    return np.compress(np.diff(profile[is_top], prepend=-1) != 0, is_top)


def _rebounds(profile: Integers, share: Floats, counted: Mask) -> Floats:
    """How far each counted gate rises above the lowest before it in its profile. Shares are of the peak's density."""
    # Each profile is shifted below the one before, so that one running minimum serves them all.
    shifted = np.where(counted, share.clip(0, 2), 2) - 4 * np.abs(profile - profile[0])
    return np.where(counted, (shifted - np.minimum.accumulate(shifted)).round(6), 0)


def _is_one_layer(profile: Integers, starts: Integers, share: Floats, height: Floats, above_peak: Floats) -> Mask:
    """Whether each profile falls away on both sides of its peak, and does not rise again as noise or an echo does."""
    upwards = _rebounds(profile, share, (above_peak >= 0) & (above_peak <= _ONE_LAYER_KM[1]))
    downwards = _rebounds(profile[::-1], share[::-1], ((above_peak <= 0) & (height >= _ONE_LAYER_KM[0]))[::-1])[::-1]
    falls = [np.logical_or.reduceat((share <= _FALLS_TO) & side, starts) for side in (above_peak < 0, above_peak > 0)]
    is_one: Mask = np.all(
        [*falls, np.maximum.reduceat(np.maximum(upwards, downwards), starts) <= _MOST_REBOUND], axis=0
    )
    return is_one


def profile_peaks(samples: Samples, ne: Estimate, columns: Columns) -> Columns:
    """The gates that are peaks, out of a block's `record_id`, `time`, `altitude_km` and so on. `ne` is screened."""
    angles, steep = _beams(samples)
    altitude = columns["altitude_km"]
    gates = np.flatnonzero(
        steep & (ne.quality == OK) & (ne.value > 0) & (altitude >= _SEARCHED_KM[0]) & (altitude <= _SEARCHED_KM[1])
    )
    keys = [key[gates] for key in (columns["record_id"], columns["time"], *angles)]
    order = np.lexsort((altitude[gates], *reversed(keys)))
    gates, keys = gates[order], [key[order] for key in keys]
    if len(gates) < 5:
        return {}
    is_first = np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)]
    starts, profile, is_end = np.flatnonzero(is_first), np.cumsum(is_first) - 1, is_first | np.r_[is_first[1:], True]
    density, height = ne.value[gates], altitude[gates]
    below, above = np.roll(density, 1), np.roll(density, -1)
    # The median of three gates, so that no single wild one is taken for the peak.
    smooth = np.where(is_end, 0, np.maximum(np.minimum(below, above), np.minimum(np.maximum(below, above), density)))
    top = _strongest(profile, smooth, starts)
    top = top[~is_end[top]]
    top += np.argmax([below[top], density[top], above[top]], axis=0) - 1

    peak = np.zeros(len(starts), np.intp)
    peak[profile[top]] = top
    own = peak[profile]
    is_sound = _is_one_layer(profile, starts, density / density[own], height, height - height[own])[profile[top]]
    is_sound &= ~is_end[top] & (np.minimum(below, above)[top] >= _NO_SPIKE * density[top])
    is_sound &= ~(ne.error[gates[top]] > _MOST_ERROR * density[top])
    is_sound &= (height[top] >= _LOWEST_KM) & (height[top] <= _HIGHEST_KM)
    is_sound &= np.maximum(height - np.roll(height, 1), np.roll(height, -1) - height)[top] <= _WIDEST_GAP_KM
    top = top[is_sound]
    place = {name: array for name, array in columns.items() if name != "altitude_km"}
    return take(place, gates[top]) | {"hmf2_km": height[top], "nmf2": density[top]}
