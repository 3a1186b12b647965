"""Positions on WGS84, and directions on a sphere. Angles are in degrees, lengths in km, and NaN gives NaN."""

import numpy as np
from numpy.typing import ArrayLike

from ...parsers.core.records import Floats

EQUATORIAL_RADIUS_KM = 6378.137
MEAN_RADIUS_KM = 6371.0088
_FLATTENING = 1 / 298.257223563
POLAR_RADIUS_KM = EQUATORIAL_RADIUS_KM * (1 - _FLATTENING)
_E2 = _FLATTENING * (2 - _FLATTENING)
"""The square of the eccentricity."""

Triple = tuple[Floats, Floats, Floats]


def wrap_longitude(longitude: ArrayLike) -> Floats:
    """From -180 to 180. A value already there is untouched, and 288.51 becomes exactly -71.49."""
    east = np.asarray(longitude, np.float64)
    return np.where(np.abs(east) > 180, np.round((east + 180) % 360 - 180, 10), east)


def _sin_cos(degrees: ArrayLike) -> tuple[Floats, Floats]:
    angle = np.radians(degrees)
    return np.sin(angle), np.cos(angle)


def to_cartesian(latitude: ArrayLike, longitude: ArrayLike, altitude_km: ArrayLike) -> Triple:
    """Earth-fixed x, y and z of a geodetic position."""
    (sin_lat, cos_lat), (sin_lon, cos_lon) = _sin_cos(latitude), _sin_cos(longitude)
    height = np.asarray(altitude_km, np.float64)
    normal = EQUATORIAL_RADIUS_KM / np.sqrt(1 - _E2 * sin_lat**2)
    from_axis = (normal + height) * cos_lat
    return from_axis * cos_lon, from_axis * sin_lon, (normal * (1 - _E2) + height) * sin_lat


def to_geodetic(x: Floats, y: Floats, z: Floats) -> Triple:
    """Latitude, longitude and altitude, by Bowring's formula: within 2 cm up to 3,000 km, the poles included."""
    from_axis = np.sqrt(x * x + y * y)
    up, out = z * EQUATORIAL_RADIUS_KM, from_axis * POLAR_RADIUS_KM
    length = np.sqrt(up * up + out * out)
    sin_reduced, cos_reduced = up / length, out / length
    north = z + _E2 / (1 - _E2) * POLAR_RADIUS_KM * sin_reduced * sin_reduced * sin_reduced
    out = from_axis - _E2 * EQUATORIAL_RADIUS_KM * cos_reduced * cos_reduced * cos_reduced
    length = np.sqrt(north * north + out * out)
    sin_lat, cos_lat = north / length, out / length
    altitude = from_axis * cos_lat + z * sin_lat - EQUATORIAL_RADIUS_KM * np.sqrt(1 - _E2 * sin_lat * sin_lat)
    return np.degrees(np.arctan2(north, out)), np.degrees(np.arctan2(y, x)), altitude


def beam_direction(latitude: ArrayLike, longitude: ArrayLike, azimuth: ArrayLike, elevation: ArrayLike) -> Triple:
    """The Earth-fixed unit vector of a beam from a site."""
    (sin_lat, cos_lat), (sin_lon, cos_lon) = _sin_cos(latitude), _sin_cos(longitude)
    (sin_az, cos_az), (up, level) = _sin_cos(azimuth), _sin_cos(elevation)
    east, north = level * sin_az, level * cos_az
    outward = up * cos_lat - north * sin_lat
    return outward * cos_lon - east * sin_lon, outward * sin_lon + east * cos_lon, up * sin_lat + north * cos_lat


def along_beam(site: Triple, direction: Triple, range_km: Floats) -> Triple:
    """The geodetic position at a range. `site` is from `to_cartesian`, and `direction` from `beam_direction`."""
    x, y, z = (start + range_km * step for start, step in zip(site, direction, strict=True))
    return to_geodetic(x, y, z)


def range_to_altitude(site: Triple, direction: Triple, altitude_km: Floats) -> Floats:
    """The range at which a beam rises through an altitude. NaN for one below the site."""

    def reach(height: Floats) -> Floats:
        # Where the beam leaves the ellipsoid whose axes are longer by `height`.
        radii = (EQUATORIAL_RADIUS_KM + height, EQUATORIAL_RADIUS_KM + height, POLAR_RADIUS_KM + height)
        x, y, z = (axis / radius for axis, radius in zip(site, radii, strict=True))
        u, v, w = (axis / radius for axis, radius in zip(direction, radii, strict=True))
        a, b, c = u * u + v * v + w * w, x * u + y * v + z * w, x * x + y * y + z * z - 1
        found: Floats = (np.sqrt(np.where(c <= 1e-12, b * b - a * c, np.nan)) - b) / a
        return found

    # That ellipsoid misses the true surface of constant altitude by a few metres, which one step removes.
    return reach(2 * altitude_km - along_beam(site, direction, reach(altitude_km))[2])


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Points of the unit sphere, with x, y and z along the last axis. They know no pole and no date line."""
    (sin_lat, cos_lat), (sin_lon, cos_lon) = _sin_cos(latitude), _sin_cos(longitude)
    return np.stack(np.broadcast_arrays(cos_lat * cos_lon, cos_lat * sin_lon, sin_lat), axis=-1)


def latitude_longitude(vectors: Floats) -> tuple[Floats, Floats]:
    """The reverse of `unit_vectors`, for vectors of any length."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def arc_km(first: Floats, second: Floats) -> Floats:
    """The great-circle distance between unit vectors, on the ground of a spherical Earth."""
    chord, across = np.linalg.norm(first - second, axis=-1), np.linalg.norm(first + second, axis=-1)
    distance: Floats = 2 * MEAN_RADIUS_KM * np.arctan2(chord, across)
    return distance


def between(first: Floats, second: Floats, fraction: ArrayLike) -> Floats:
    """The unit vector a fraction of the way along the great circle. A fraction outside 0 to 1 extrapolates."""
    part = np.asarray(fraction, np.float64)[..., None]
    turns = (arc_km(first, second) / (np.pi * MEAN_RADIUS_KM))[..., None]
    # sin(f a) / sin(a), written with sinc so that it holds where the two points coincide.
    weights = [share * np.sinc(share * turns) / np.sinc(turns) for share in (1 - part, part)]
    found: Floats = weights[0] * first + weights[1] * second
    return found


def interpolate_position(
    start: tuple[ArrayLike, ArrayLike], end: tuple[ArrayLike, ArrayLike], fraction: ArrayLike
) -> tuple[Floats, Floats]:
    """Latitude and longitude a fraction of the way between two (latitude, longitude) pairs."""
    return latitude_longitude(between(unit_vectors(*start), unit_vectors(*end), fraction))
