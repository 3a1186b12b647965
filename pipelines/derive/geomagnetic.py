"""The model field and magnetic coordinates, from IGRF (ppigrf) and AACGM-v2 (aacgmv2).

Angles are in degrees, longitudes east from -180 to 180, heights in km above the WGS 84 ellipsoid. `epochs` are the
dates for which the models are taken, one a point. Outside a model's dates, heights or latitudes a result is NaN.
"""

import threading
from collections.abc import Iterator
from datetime import datetime
from functools import partial

import numpy as np

from ...parsers.core.records import Floats, Mask, Times
from .geodesy import Triple, latitude_longitude, to_cartesian, to_geodetic, unit_vectors
from .repeats import Remembered

FOOTPOINT_KM = 110.0
_FIRST, _END = np.datetime64("1900-01-01", "us"), np.datetime64("2030-01-01", "us")  # of IGRF-14
_LOWEST_FIELD_KM, _HIGHEST_FIELD_KM, _HIGHEST_AACGM_KM = -1.0, 30_000.0, 2000.0
_AACGM_RADIUS_KM = 6371.2
_TRACED_BELOW_DEG = 30.0  # there the fitted coefficients can misplace a conjugate by 8 degrees
_ZERO, _DAY, _SECOND = np.datetime64(0, "us"), np.timedelta64(1, "D"), np.timedelta64(1, "s")
_EPOCH_STEP = 10 * _DAY
_FIELD_POINTS = 4000  # ppigrf takes 25 kB a point
_STEP_KM = 600.0
_MOST_STEPS = 20
_POLE_DEG = 1e-6  # ppigrf divides by the sine of the colatitude
_AACGM_LOCK = threading.Lock()  # the library keeps its date in a global


def model_epochs(times: Times) -> Times:
    """The middle of each time's ten days, in which the field hardly drifts, so that repeated places share the work."""
    middle = np.clip(times - (times - _ZERO) % _EPOCH_STEP + _EPOCH_STEP // 2, _FIRST, _END - _DAY)
    return np.where((times >= _FIRST) & (times < _END), middle, np.datetime64("NaT", "us"))


def _seconds(times: Times) -> Floats:
    seconds: Floats = (times - _ZERO) / _SECOND
    return seconds


def _by_date(seconds: Floats) -> Iterator[tuple[datetime, Mask]]:
    for second in np.unique(seconds[~np.isnan(seconds)]).tolist():
        yield np.datetime64(int(second), "s").item(), seconds == second


def _where_valid(model: Remembered, count: int, valid: Mask, *coordinates: Floats) -> Floats:
    points = np.stack(coordinates)
    valid = valid & np.isfinite(points).all(axis=0)
    if len(valid) and valid.all():
        return model(points)
    found = np.full((count, len(valid)), np.nan)
    if valid.any():
        found[:, valid] = model(points[:, valid])
    return found


def _off_pole(latitude: Floats) -> Floats:
    return np.clip(latitude, _POLE_DEG - 90, 90 - _POLE_DEG)


def _field_at_ends(points: Floats) -> Floats:
    """North, east and down at the start of IGRF's five years, and then at their end."""
    import ppigrf

    found = np.empty((6, points.shape[1]))
    for start, own in _by_date(points[3]):
        for part in np.array_split(np.flatnonzero(own), own.sum() // _FIELD_POINTS + 1):
            latitude, longitude, height, _ = points[:, part]
            ends = [start, start.replace(year=start.year + 5)]
            east, north, up = ppigrf.igrf(longitude, _off_pole(latitude), height, ends)
            found[:, part] = north[0], east[0], -up[0], north[1], east[1], -up[1]
    return found


_FIELD = Remembered(_field_at_ends, few=0)  # a call of ppigrf costs as much as 1,000 points


def model_field(latitude: Floats, longitude: Floats, height: Floats, epochs: Times) -> Triple:
    """North, east and down, in nT. IGRF is linear in time for five years, so a place is worked out once for those."""
    starts = epochs.astype("M8[5Y]")
    start, end = (_seconds(ends.astype("M8[us]")) for ends in (starts, starts + 1))
    valid = (height >= _LOWEST_FIELD_KM) & (height <= _HIGHEST_FIELD_KM)
    ends = _where_valid(_FIELD, 6, valid, latitude, longitude, height, start)
    north, east, down = ends[:3] + (ends[3:] - ends[:3]) * ((_seconds(epochs) - start) / (end - start))
    return north, east, down


def aspect_angle(
    latitude: Floats, longitude: Floats, north: Floats, east: Floats, down: Floats, beam: Triple
) -> Floats:
    """Between the field and an Earth-fixed unit vector: 0 along the field, 90 across it, 180 against it."""
    axes = (unit_vectors(latitude + 90, longitude), unit_vectors(0, longitude + 90), -unit_vectors(latitude, longitude))
    field = sum(part[:, None] * axis for part, axis in zip((north, east, down), axes, strict=True))
    cosine = np.sum(field * np.stack(beam, axis=1), axis=1) / np.linalg.norm(field, axis=1)
    angle: Floats = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    return angle


def _geodetic(points: Floats) -> tuple[Floats, Floats, Floats]:
    return to_geodetic(*points.T)


def _field_direction(points: Floats, epoch: datetime) -> Floats:
    import ppigrf

    latitude, longitude = latitude_longitude(points)
    latitude = _off_pole(latitude)
    up, south, east = ppigrf.igrf_gc(np.linalg.norm(points, axis=1), 90 - latitude, longitude, epoch)
    field: Floats = (
        up.T * unit_vectors(latitude, longitude)
        + south.T * unit_vectors(latitude - 90, longitude)
        + east.T * unit_vectors(0 * latitude, longitude + 90)
    )
    direction: Floats = field / np.linalg.norm(field, axis=1, keepdims=True)
    return direction


def _crossing(start: Floats, start_slope: Floats, end: Floats, end_slope: Floats) -> Floats:
    """Where the cubic through the two ends of a step passes the footpoint's height, by bisection."""
    share = np.full((len(start), 1), 0.5)
    for halving in range(2, 22):
        points: Floats = (1 - share) ** 2 * ((1 + 2 * share) * start + share * start_slope)
        points += share**2 * ((3 - 2 * share) * end - (1 - share) * end_slope)
        share += np.where(_geodetic(points)[2] > FOOTPOINT_KM, 1, -1)[:, None] * 0.5**halving
    return points


def _footpoint(latitude: Floats, longitude: Floats, height: Floats, epoch: datetime) -> tuple[Floats, Floats]:
    """Follow each field line downward to 110 km.

    All lines take their Runge-Kutta steps together, since a call of ppigrf costs the same for one point as for 1,000.
    """
    here = np.stack(to_cartesian(latitude, longitude, height), axis=1)
    along = _field_direction(here, epoch)
    descends = np.sum(along * unit_vectors(latitude, longitude), axis=1, keepdims=True) < 0
    step = np.where(descends, _STEP_KM, -_STEP_KM)
    feet, line, slope = np.full_like(here, np.nan), np.arange(len(here)), step * along
    for _ in range(_MOST_STEPS):
        second = step * _field_direction(here + slope / 2, epoch)
        third = step * _field_direction(here + second / 2, epoch)
        fourth = step * _field_direction(here + third, epoch)
        there = here + (slope + 2 * second + 2 * third + fourth) / 6
        next_slope = step * _field_direction(there, epoch)
        down = _geodetic(there)[2] <= FOOTPOINT_KM
        feet[line[down]] = _crossing(here[down], slope[down], there[down], next_slope[down])
        line, here, slope, step = line[~down], there[~down], next_slope[~down], step[~down]
        if not len(line):
            break
    return _geodetic(feet)[:2]


def footpoint(latitude: Floats, longitude: Floats, height: Floats, epochs: Times) -> tuple[Floats, Floats]:
    found = np.full((2, len(epochs)), np.nan)
    for epoch, own in _by_date(_seconds(epochs)):
        found[:, own] = _footpoint(latitude[own], longitude[own], height[own], epoch)
    return found[0], found[1]


def _converted(method: str, points: Floats) -> Floats:
    import aacgmv2

    found = np.empty((2, points.shape[1]))
    for epoch, own in _by_date(points[3]):
        with _AACGM_LOCK:
            found[:, own] = aacgmv2.convert_latlon_arr(*points[:3, own], epoch, method)[:2]
    return np.where(np.isfinite(found), found, np.nan)


_AACGM = {method: Remembered(partial(_converted, method)) for method in ("G2A", "A2G", "G2A|TRACE", "A2G|TRACE")}


def _convert(method: str, latitude: Floats, longitude: Floats, height: Floats, epochs: Times, valid: Mask) -> Floats:
    return _where_valid(_AACGM[method], 2, valid, latitude, longitude, height, _seconds(epochs))


def _above_sphere(latitude: Floats, height: Floats) -> Floats:
    """The height as AACGM reckons it."""
    radius: Floats = np.linalg.norm(to_cartesian(latitude, 0, height), axis=0)
    return radius - _AACGM_RADIUS_KM


def _within_aacgm(latitude: Floats, height: Floats) -> Mask:
    valid = (height >= 0) & (height <= _HIGHEST_AACGM_KM)
    if (near_top := valid & (height > _HIGHEST_AACGM_KM - 10)).any():  # or the library writes to the terminal
        valid[near_top] = _above_sphere(latitude[near_top], height[near_top]) < _HIGHEST_AACGM_KM - 1e-3
    return valid


def corrected_coordinates(latitude: Floats, longitude: Floats, height: Floats, epochs: Times) -> tuple[Floats, Floats]:
    """AACGM latitude and longitude, which are undefined in a strip near the magnetic equator."""
    found = _convert("G2A", latitude, longitude, height, epochs, _within_aacgm(latitude, height))
    return found[0], found[1]


def conjugate_point(latitude: Floats, longitude: Floats, height: Floats, epochs: Times) -> tuple[Floats, Floats]:
    """The geodetic place at the same height that has the opposite AACGM latitude."""
    magnetic = corrected_coordinates(latitude, longitude, height, epochs)
    is_fitted = np.abs(magnetic[0]) >= _TRACED_BELOW_DEG
    fitted = _convert("A2G", -magnetic[0], magnetic[1], height, epochs, is_fitted)
    is_traced = ~is_fitted & _within_aacgm(latitude, height)
    line = _convert("G2A|TRACE", latitude, longitude, height, epochs, is_traced)
    traced = _convert("A2G|TRACE", -line[0], line[1], _above_sphere(latitude, height).clip(0), epochs, is_traced)
    found = np.where(is_fitted, fitted, traced)
    return found[0], found[1]


def _meridian_time(times: Times, epoch: datetime) -> Floats:
    """The magnetic local time at the AACGM longitude 0."""
    import aacgmv2

    # The library takes the models of its last conversion, and reuses the Sun of its last time. Both are set first.
    moments = np.r_[times[0] + _SECOND, times].astype("M8[s]").tolist()
    with _AACGM_LOCK:
        aacgmv2.convert_latlon(60.0, 0.0, 0.0, epoch)
        hours: Floats = aacgmv2.convert_mlt(np.zeros(len(moments)), moments)
    return hours[1:]


def magnetic_local_time(magnetic_longitude: Floats, times: Times, epochs: Times, step_seconds: int = 600) -> Floats:
    """The Sun's magnetic longitude is worked out at steps and interpolated, which at 600 s errs by about a second."""
    hours, step = np.full(len(times), np.nan), step_seconds * _SECOND
    for epoch, own in _by_date(np.where(np.isnan(magnetic_longitude), np.nan, _seconds(epochs))):
        since = times[own] - _ZERO
        steps, back = np.unique(since // step, return_inverse=True)
        nodes = np.union1d(steps, steps + 1)
        at_nodes, before = _meridian_time(_ZERO + nodes * step, epoch), np.searchsorted(nodes, steps)
        gain = (at_nodes[before + 1] - at_nodes[before] + 12) % 24 - 12
        hours[own] = at_nodes[before][back] + gain[back] * (since % step / step)
    found: Floats = (hours + magnetic_longitude / 15) % 24
    return found
