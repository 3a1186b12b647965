"""The Sun as seen from a place. Angles are in degrees, and geometric: there is no refraction."""

import numpy as np

from ...parsers.core.records import Floats, Times
from .geodesy import EQUATORIAL_RADIUS_KM, POLAR_RADIUS_KM, to_cartesian, unit_vectors

_FIRST_YEAR, _LAST_YEAR = 1601, 2100  # of the library's almanac formula


def subsolar_point(times: Times) -> tuple[Floats, Floats]:
    """Latitude and longitude."""
    from aacgmv2.utils import subsol

    distinct, back = np.unique(times, return_inverse=True)
    years, days = distinct.astype("M8[Y]"), distinct.astype("M8[D]")
    day_of_year, seconds = (days - years) / np.timedelta64(1, "D") + 1, (distinct - days) / np.timedelta64(1, "s")
    numbers, found = years.astype(np.int64) + 1970, np.full((2, len(distinct)), np.nan)
    for year in set(numbers.tolist()):
        if _FIRST_YEAR <= year <= _LAST_YEAR:
            own = numbers == year
            found[:, own] = subsol(year, day_of_year[own], seconds[own])
    return found[1][back], found[0][back]


def zenith_angle(latitude: Floats, longitude: Floats, sun_latitude: Floats, sun_longitude: Floats) -> Floats:
    here, sun, apart = np.radians(latitude), np.radians(sun_latitude), np.radians(longitude - sun_longitude)
    cosine = np.sin(here) * np.sin(sun) + np.cos(here) * np.cos(sun) * np.cos(apart)
    angle: Floats = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    return angle


def mean_solar_time(times: Times, longitude: Floats) -> Floats:
    """In hours, with no equation of time."""
    hours: Floats = ((times - times.astype("M8[D]")) / np.timedelta64(1, "h") + longitude / 15) % 24
    return hours


def shadow_height(latitude: Floats, longitude: Floats, sun_latitude: Floats, sun_longitude: Floats) -> Floats:
    """The altitude in km below which the ellipsoid hides the Sun's centre. 0 by day."""
    # Stretched along its axis the ellipsoid is a sphere, whose shadow is a cylinder.
    stretch = np.array([1, 1, EQUATORIAL_RADIUS_KM / POLAR_RADIUS_KM])
    up, sun = unit_vectors(latitude, longitude), unit_vectors(sun_latitude, sun_longitude)
    axis = sun * stretch / np.linalg.norm(sun * stretch, axis=1, keepdims=True)
    ground = np.cross(np.stack(to_cartesian(latitude, longitude, 0), axis=1) * stretch, axis)
    rise = np.cross(up * stretch, axis)
    a, b, c = (rise * rise).sum(axis=1), (ground * rise).sum(axis=1), (ground * ground).sum(axis=1)
    height = (np.sqrt(b * b - a * (c - EQUATORIAL_RADIUS_KM**2)) - b) / a
    return np.where((up * sun).sum(axis=1) >= 0, 0.0, height)
