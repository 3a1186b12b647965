"""The part of the ephemeris that a tape does not carry."""

import numpy as np

from .....parsers.core.records import Floats, Times
from ....derive.catalogue import at_points

_DERIVED = {
    "bx_nt": "_north_nt",
    "by_nt": "_east_nt",
    "bz_nt": "_down_nt",
    "magnetic_latitude": "_ground_lat",
    "magnetic_longitude": "_ground_lon",
    "footpoint_latitude": "_foot_lat",
    "footpoint_longitude": "_foot_lon",
    "footpoint_magnetic_latitude": "_foot_mlat",
    "footpoint_magnetic_longitude": "_foot_mlon",
    "subsolar_latitude": "_sun_lat",
    "subsolar_longitude": "_sun_lon",
    "invariant_latitude": "_invariant_lat",
    "mlt_hours": "_foot_mlt",
}


def magnetic_ephemeris(times: Times, latitude: Floats, longitude: Floats, height: Floats) -> dict[str, Floats]:
    """With the models of each day's noon. NaN where AACGM is undefined, as it is near the magnetic equator."""
    noon = times.astype("M8[D]") + np.timedelta64(12, "h")
    points = at_points(times, latitude, longitude, height, _epoch=noon.astype("M8[us]"))
    return {column: points[name] for column, name in _DERIVED.items()}
