"""The model field and magnetic coordinates of a satellite, from IGRF (ppigrf) and AACGM-v2 (aacgmv2).

Angles are in degrees, longitudes east from -180 to 180, heights in km above the WGS 84 ellipsoid.
"""

import threading
from datetime import datetime

import numpy as np

from ...parsers.core.records import Floats, Times
from .geodesy import latitude_longitude, to_cartesian, to_geodetic, unit_vectors

FOOTPOINT_KM = 110.0
_STEP_KM = 600.0
_MOST_STEPS = 20
_POLE_DEG = 1e-6  # ppigrf divides by the sine of the colatitude
_AACGM_LOCK = threading.Lock()  # the library keeps its date in a global


def _off_pole(latitude: Floats) -> Floats:
    return np.clip(latitude, _POLE_DEG - 90, 90 - _POLE_DEG)


def model_field(latitude: Floats, longitude: Floats, height: Floats, epoch: datetime) -> tuple[Floats, Floats, Floats]:
    """North, east and down, in nT."""
    import ppigrf

    east, north, up = ppigrf.igrf(longitude, _off_pole(latitude), height, epoch)
    return north[0], east[0], -up[0]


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


def footpoint(latitude: Floats, longitude: Floats, height: Floats, epoch: datetime) -> tuple[Floats, Floats]:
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


def corrected_coordinates(latitude: Floats, longitude: Floats, height: float, epoch: datetime) -> tuple[Floats, Floats]:
    import aacgmv2

    found = np.full((2, len(latitude)), np.nan)
    known = np.isfinite(latitude)
    if known.any():
        with _AACGM_LOCK:
            found[:, known] = aacgmv2.convert_latlon_arr(latitude[known], longitude[known], height, epoch)[:2]
    found[~np.isfinite(found)] = np.nan
    return found[0], found[1]


def magnetic_local_time(magnetic_longitude: Floats, times: Times) -> Floats:
    import aacgmv2

    hours = np.full(len(times), np.nan)
    known = np.isfinite(magnetic_longitude)
    if known.any():
        with _AACGM_LOCK:
            hours[known] = aacgmv2.convert_mlt(magnetic_longitude[known], times[known].astype("M8[s]").tolist())
    hours %= 24
    return hours


def subsolar_point(times: Times) -> tuple[Floats, Floats]:
    """Latitude and longitude, for times of one year."""
    from aacgmv2.utils import subsol

    year, days = times[0].astype("M8[Y]"), times.astype("M8[D]")
    day_of_year = (days - year) / np.timedelta64(1, "D") + 1
    longitude, latitude = subsol(year.item().year, day_of_year, (times - days) / np.timedelta64(1, "s"))
    return latitude, longitude


def magnetic_ephemeris(times: Times, latitude: Floats, longitude: Floats, height: Floats) -> dict[str, Floats]:
    """The computed part of the ephemeris, for times of one day, with the models of its noon.

    NaN where AACGM is undefined, as it is in a strip near the magnetic equator.
    """
    epoch = (times[0].astype("M8[D]") + np.timedelta64(12, "h")).item()
    foot = footpoint(latitude, longitude, height, epoch)
    places = {
        "magnetic": corrected_coordinates(latitude, longitude, 0.0, epoch),
        "footpoint": foot,
        "footpoint_magnetic": corrected_coordinates(*foot, FOOTPOINT_KM, epoch),
        "subsolar": subsolar_point(times),
    }
    found = dict(zip(("bx_nt", "by_nt", "bz_nt"), model_field(latitude, longitude, height, epoch), strict=True))
    for name, place in places.items():
        found[f"{name}_latitude"], found[f"{name}_longitude"] = place
    found["invariant_latitude"] = np.abs(found["footpoint_magnetic_latitude"])
    found["mlt_hours"] = magnetic_local_time(found["footpoint_magnetic_longitude"], times)
    return found
