"""The position of each sample: as its file gives it, or else from the site and the pointing."""

from dataclasses import dataclass

import numpy as np

from ...parsers.core.records import NOWHERE, Floats
from . import geodesy
from .platforms import BISTATIC_RECEIVERS, is_satellite, shipped_sites
from .samples import Samples, filled

POINTING_INPUTS = ("azimuth", "first_azimuth", "last_azimuth", "elevation", "first_elevation", "last_elevation")
_SITE = ("site_latitude", "site_longitude", "site_altitude")
POSITION_INPUTS = ("latitude", "longitude", "altitude", "lowest", "highest", "range", *POINTING_INPUTS, *_SITE)
_DEGREE_DIGITS, _KM_DIGITS = 5, 3  # about a metre: further digits mean nothing, and do not compress


@dataclass(frozen=True)
class Position:
    """None where nothing in the layout gives it."""

    latitude: Floats | None
    longitude: Floats | None
    altitude_km: Floats | None
    range_km: Floats | None


def pointing(samples: Samples) -> tuple[Floats | None, Floats | None]:
    """Mean azimuth and elevation. A moving antenna is taken to have gone the shorter way."""
    az_1, az_2, el_1, el_2 = map(samples.values, ("first_azimuth", "last_azimuth", "first_elevation", "last_elevation"))
    azimuth, elevation = filled(az_1, az_2), filled(el_1, el_2)
    if el_1 is not None and el_2 is not None:
        elevation = filled((el_1 + el_2) / 2, elevation)
    if az_1 is not None and az_2 is not None:
        turn = (az_2 - az_1 + 180) % 360 - 180
        if el_1 is not None and el_2 is not None:
            overhead = np.abs(turn) > 175  # it went through the zenith, not round the horizon
            elevation = filled(np.where(overhead, (el_1 + 180 - el_2) / 2, np.nan), elevation)
            turn = np.where(overhead, 0, turn)
        azimuth = filled(az_1 + turn / 2, azimuth)
    return filled(samples.values("azimuth"), azimuth), filled(samples.values("elevation"), elevation)


def _site(samples: Samples) -> geodesy.Triple | None:
    """The record's own reference point, else the instrument's."""
    if is_satellite(samples.block.kinst):
        return None
    known = samples.block.site or shipped_sites().get(samples.block.kinst, NOWHERE)
    found = []
    for name, default in zip(_SITE, known, strict=True):
        given = samples.values(name)
        found.append(np.full(samples.count, default) if given is None else np.where(np.isnan(given), default, given))
    if np.isnan(known.latitude) and not (samples.has("site_latitude") and samples.has("site_longitude")):
        return None
    return np.where(np.abs(found[0]) <= 90, found[0], np.nan), found[1], found[2]


def beam_of(samples: Samples) -> tuple[geodesy.Triple, geodesy.Triple] | None:
    """Where each sample's beam starts and where it points. Worked out once a record, unless rows differ."""
    once = samples.by_row and not samples.varies(*POINTING_INPUTS, *_SITE)
    source = Samples(samples.block, by_row=False) if once else samples
    site, (azimuth, elevation) = _site(source), pointing(source)
    if site is None or elevation is None:
        return None
    azimuth = filled(azimuth, np.where(elevation == 90, 0.0, np.nan))
    assert azimuth is not None
    parts = (*geodesy.to_cartesian(*site), *geodesy.beam_direction(site[0], site[1], azimuth, elevation))
    x, y, z, u, v, w = map(samples.spread, parts) if once else parts
    return (x, y, z), (u, v, w)


def _given_altitude(samples: Samples) -> Floats | None:
    lowest, highest = samples.values("lowest"), samples.values("highest")
    return filled(samples.values("altitude"), None if lowest is None or highest is None else (lowest + highest) / 2)


def _is_whole(values: Floats | None) -> bool:
    return values is not None and not np.isnan(values).any()


def _from_beam(samples: Samples, altitude: Floats | None, range_km: Floats | None) -> Position | None:
    beam = beam_of(samples)
    if beam is None:
        return None
    # A bistatic range may be counted from either station, or be half the path. The altitude leaves no doubt.
    bistatic = samples.block.kinst in BISTATIC_RECEIVERS or samples.has("bisector")
    if altitude is not None and (bistatic or not _is_whole(range_km)):
        reached = geodesy.range_to_altitude(*beam, altitude)
        range_km = filled(reached, range_km) if bistatic else filled(range_km, reached)
    assert range_km is not None
    latitude, longitude, height = geodesy.along_beam(*beam, range_km)
    return Position(
        latitude.round(_DEGREE_DIGITS),
        longitude.round(_DEGREE_DIGITS),
        height.round(_KM_DIGITS),
        range_km.round(_KM_DIGITS),
    )


def computed_position(samples: Samples, altitude: Floats | None, range_km: Floats | None) -> Position | None:
    if samples.has(*POINTING_INPUTS) and (altitude is not None or range_km is not None):
        return _from_beam(samples, altitude, range_km)
    site = _site(samples)
    if site is None or (range_km is not None and altitude is None) or samples.varies("magnetic_latitude"):
        return None
    latitude, longitude = site[0], geodesy.wrap_longitude(site[1])
    if range_km is not None and altitude is not None:
        # With no pointing, a sample is known to be overhead only if its range is its altitude.
        oblique = np.abs(range_km - altitude) > 3 + 0.01 * altitude
        latitude, longitude = np.where(oblique, np.nan, latitude), np.where(oblique, np.nan, longitude)
    return Position(latitude, longitude, None, None)


def _finite(values: Floats | None) -> Floats | None:
    return None if values is None else np.where(np.isfinite(values), values, np.nan)


def sample_positions(samples: Samples) -> Position:
    latitude, longitude, range_km = map(samples.values, ("latitude", "longitude", "range"))
    altitude = _given_altitude(samples)
    if latitude is not None:
        latitude = np.where(np.abs(latitude) <= 90, latitude, np.nan)
    if longitude is not None:
        longitude = geodesy.wrap_longitude(longitude)
    is_given = _is_whole(latitude) and _is_whole(longitude) and _is_whole(altitude)
    computed = None if is_given and range_km is not None else computed_position(samples, altitude, range_km)
    if computed is None or (computed.range_km is None and (latitude is not None or longitude is not None)):
        # A layout with positions of its own is not about the site, even in a row that lacks one.
        return Position(latitude, longitude, _finite(altitude), range_km)
    return Position(
        filled(latitude, computed.latitude),
        filled(longitude, computed.longitude),
        _finite(filled(altitude, computed.altitude_km)),
        filled(range_km, computed.range_km),
    )
