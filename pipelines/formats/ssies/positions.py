"""The satellite's position at each second. The files give one a minute, which is 450 km."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....parsers.core.records import Floats, Integers, Mask
from ....parsers.ssies.minutes import SECOND, Minutes
from ...derive.geodesy import interpolate_position

_REACH_S = 300  # over five minutes the ground track leaves a great circle by about 10 km


@dataclass(frozen=True)
class SetPositions:
    columns: dict[str, Floats]
    """Rounded to 0.01 degree and a metre, which 16-bit words hold exactly."""
    held: Mask
    """The minutes with no neighbour, whose sets all have the position at the minute's start."""


def _neighbours(minutes: Minutes, around: Sequence[Minutes]) -> tuple[Floats, Floats, Floats]:
    """For each minute, the next one's position, else the one before's, and how many seconds later it is."""
    time = np.concatenate([other.time for other in around])
    latitude, longitude = (np.concatenate([o.ephemeris_field(n) for o in around]) for n in ("latitude", "longitude"))
    known = np.flatnonzero(~np.isnan(latitude + longitude))
    known = known[np.argsort(time[known], kind="stable")]
    found = np.full((3, len(minutes)), np.nan)
    before, after = (np.searchsorted(time[known], minutes.time, side) for side in ("left", "right"))
    for place in (before - 1, after) if len(known) else ():
        other = known[np.clip(place, 0, len(known) - 1)]
        later = (time[other] - minutes.time) / SECOND
        near = (place >= 0) & (place < len(known)) & (abs(later) <= _REACH_S)
        found[:, near] = latitude[other][near], longitude[other][near], later[near]
    return found[0], found[1], found[2]


def set_positions(minutes: Minutes, around: Sequence[Minutes], owner: Integers, second: Floats) -> SetPositions:
    """Positions at `second` of minute `owner`. `around` holds the satellite's nearby minutes, these among them."""
    latitude, longitude = minutes.ephemeris_field("latitude"), minutes.ephemeris_field("longitude")
    to_latitude, to_longitude, later = _neighbours(minutes, around)
    held = np.isnan(later)
    moved = interpolate_position(
        (latitude[owner], longitude[owner]), (to_latitude[owner], to_longitude[owner]), second / later[owner]
    )
    stays = held[owner] | (second == 0)
    first, last = minutes.ephemeris_field("altitude_km"), minutes.ephemeris_field("end_altitude_km")
    first, last = np.where(np.isnan(first), last, first)[owner], np.where(np.isnan(last), first, last)[owner]
    columns = {
        "latitude": np.where(stays, latitude[owner], moved[0]).round(2),
        "longitude": np.where(stays, longitude[owner], moved[1]).round(2),
        "altitude_km": (first + (last - first) * second / 60).round(3),
    }
    return SetPositions({name: np.where(np.isnan(second), np.nan, values) for name, values in columns.items()}, held)
