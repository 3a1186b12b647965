"""Everything that can be derived, each declared once. Users ask for the names that do not begin with `_`.

Two inputs have no step: `_samples`, the records as `Samples`, and `_indices`, which gives an index at some times.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...config.codes import LOCAL_TABLE, Parameter, code_table
from ...models.base import RECORDS_PER_FILE
from ...parsers.core.records import Floats, Times
from ...parsers.core.unix_time import unix_seconds
from . import geomagnetic, sun
from .atmosphere import neutral_atmosphere
from .geodesy import Triple
from .physics import NEUTRAL_INPUTS, PLASMA_INPUTS, neutral_quantities, plasma_quantities
from .positions import POINTING_INPUTS, POSITION_INPUTS, beam_of, pointing, sample_positions
from .resolver import Resolver, Step, Steps
from .samples import Estimate, Samples
from .times import sample_times

IndexAt = Callable[[str, Times], Floats]

INDEX_NAMES = ("kp", "ap3", "ap", "f10.7", "fbar", "dst")
WINDS = ("wind_east", "wind_north", "wind_up")
_PLASMA = {"pop": "ne_uncorrected", "ne": "ne", "ti": "ti", "te": "te", "tr": "ratio", "vo": "vlos"}
WITH_ERRORS = frozenset((*_PLASMA, "nel", "popl", *WINDS))
"""Their values are an `Estimate`, where the others are plain arrays."""
_PLACE, _SUN, _FIELD = ("gdlat", "glon", "gdalt"), ("_sun_lat", "_sun_lon"), ("_north_nt", "_east_nt", "_down_nt")
_TESLA = 1e-9


def _step(outputs: str, inputs: str | tuple[str, ...], compute: Callable[..., object], model: str = "") -> Step:
    return Step(tuple(outputs.split()), tuple(inputs.split()) if isinstance(inputs, str) else inputs, compute, model)


def _whole(step: str, within: str, first: int, times: Times) -> Floats:
    """How many whole steps lie between the start of the larger unit and each time, counted from `first`."""
    steps: Floats = (times.astype(f"M8[{step}]") - times.astype(f"M8[{within}]")).astype(np.float64)
    return steps + first


def _of_record(samples: Samples) -> tuple[Floats, ...]:
    block = samples.block
    codes = (np.full(len(block), code) for code in (block.kinst, block.kindat))
    values = (unix_seconds(block.start), unix_seconds(block.end), block.record_id % RECORDS_PER_FILE, *codes)
    return tuple(samples.spread(array.astype(np.float64)) for array in values)


def _position(samples: Samples) -> tuple[Floats | None, ...]:
    found = sample_positions(samples)
    return found.latitude, found.longitude, found.altitude_km, found.range_km


def _direction(samples: Samples) -> Triple | None:
    return beam[1] if (beam := beam_of(samples)) else None


def _logarithm(linear: Estimate) -> Estimate:
    """The error of a logarithm is stored as the logarithm of the error."""
    return Estimate.of(np.log10(linear.value), np.log10(linear.error), linear.quality)


def _field_angles(north: Floats, east: Floats, down: Floats) -> tuple[Floats, ...]:
    level = np.hypot(north, east)
    angles = np.arctan2(down, level), np.arctan2(east, north), np.arctan2(down, 2 * level)
    return np.hypot(level, down) * _TESLA, *map(np.degrees, angles)


def _index(name: str, at: IndexAt, times: Times) -> Floats:
    return at(name, times)


def _corrected_at(height: float, latitude: Floats, longitude: Floats, epochs: Times) -> tuple[Floats, Floats]:
    return geomagnetic.corrected_coordinates(latitude, longitude, np.full(len(epochs), height), epochs)


_OF_RECORD = (
    _step("ut1_unix ut2_unix recno kinst kindat", "_samples", _of_record),
    _step("time", "_time", unix_seconds),
    _step("year", "_time", lambda times: times.astype("M8[Y]").astype(np.float64) + 1970),
    _step("month", "_time", partial(_whole, "M", "Y", 1)),
    _step("day", "_time", partial(_whole, "D", "M", 1)),
    _step("dayno", "_time", partial(_whole, "D", "Y", 1)),
    _step("hour", "_time", partial(_whole, "h", "D", 0)),
    _step("min", "_time", partial(_whole, "m", "h", 0)),
    _step("sec", "_time", partial(_whole, "s", "m", 0)),
    _step("uth", "_time", lambda times: _whole("us", "D", 0, times) / 3.6e9),
)
RECORD_NAMES = frozenset(name for step in _OF_RECORD for name in step.outputs)
"""What every record has, and every export shows."""

_OWN = "the record's other parameters"
_OF_SAMPLES = (
    _step("_time", "_samples", sample_times),
    Step((*_PLACE, "range"), ("_samples",), _position, "the site and the pointing, on WGS 84", POSITION_INPUTS),
    Step(("azm", "elm"), ("_samples",), pointing, "the middle of the antenna's movement", POINTING_INPUTS),
    Step(("_beam",), ("_samples",), _direction, reads=POSITION_INPUTS),
    Step(
        tuple(_PLASMA),
        ("_samples",),
        lambda s: tuple(map(plasma_quantities(s).get, _PLASMA.values())),
        _OWN,
        PLASMA_INPUTS,
    ),
    _step("nel", "ne", _logarithm, _OWN),
    _step("popl", "pop", _logarithm, _OWN),
    Step(WINDS, ("_samples",), lambda s: tuple(map(neutral_quantities(s).get, WINDS)), _OWN, NEUTRAL_INPUTS),
)

_ALMANAC, _IGRF, _AACGM = "the Astronomical Almanac's Sun ({aacgmv2})", "IGRF-14 ({ppigrf})", "AACGM-v2 ({aacgmv2})"
_MIRRORED = f"the opposite latitude of {_AACGM}"
_OF_MODELS = (
    Step(_SUN, ("_time",), sun.subsolar_point),
    _step("szen", ("gdlat", "glon", *_SUN), sun.zenith_angle, _ALMANAC),
    _step("slt", "_time glon", sun.mean_solar_time, "UT and longitude, with no equation of time"),
    _step("sdwht", ("gdlat", "glon", *_SUN), sun.shadow_height, f"the shadow of WGS 84, with {_ALMANAC}"),
    _step("_epoch", "_time", geomagnetic.model_epochs),
    Step(_FIELD, (*_PLACE, "_epoch"), geomagnetic.model_field),
    _step("bn be bd", _FIELD, lambda *parts: tuple(part * _TESLA for part in parts), _IGRF),
    _step("bmag binc bdec diplat", _FIELD, _field_angles, _IGRF),
    _step("aspect", ("gdlat", "glon", *_FIELD, "_beam"), geomagnetic.aspect_angle, _IGRF),
    _step("aacgm_lat aacgm_long", (*_PLACE, "_epoch"), geomagnetic.corrected_coordinates, _AACGM),
    _step("mlt", "aacgm_long _time _epoch", geomagnetic.magnetic_local_time, _AACGM),
    _step("magconjlat magconjlon", (*_PLACE, "_epoch"), geomagnetic.conjugate_point, _MIRRORED),
    _step("szenc", ("magconjlat", "magconjlon", *_SUN), sun.zenith_angle, f"{_ALMANAC}, at {_MIRRORED}"),
    *(_step(name, "_indices _time", partial(_index, name), "the loaded indices") for name in INDEX_NAMES),
    _step("_day_before", "_time", lambda times: times - np.timedelta64(1, "D")),
    _step("_flux_before", "_indices _day_before", partial(_index, "f10.7")),
    _step(
        "tnm mol nn2l no2l nol nhel nhl narl",
        ("_time", *_PLACE, "_flux_before", "fbar", "ap"),
        neutral_atmosphere,
        "NRLMSIS 2.1 ({pymsis})",
    ),
)
MODELLED = frozenset(name for step in _OF_MODELS for name in step.outputs)
"""They come from a model or an index, where the others come from the record alone."""

_OF_EPHEMERIS = (
    _step("_ground_lat _ground_lon", "gdlat glon _epoch", partial(_corrected_at, 0.0)),
    _step("_foot_lat _foot_lon", (*_PLACE, "_epoch"), geomagnetic.footpoint),
    _step("_foot_mlat _foot_mlon", "_foot_lat _foot_lon _epoch", partial(_corrected_at, geomagnetic.FOOTPOINT_KM)),
    _step("_invariant_lat", "_foot_mlat", np.abs),
    _step("_foot_mlt", "_foot_mlon _time _epoch", partial(geomagnetic.magnetic_local_time, step_seconds=1)),
)

STEPS = Steps((*_OF_RECORD, *_OF_SAMPLES, *_OF_MODELS, *_OF_EPHEMERIS))
NAMES = tuple(name for name in STEPS if not name.startswith("_"))

# Madrigal derives these too, but gives them no code.
_LOCAL = (
    Parameter(LOCAL_TABLE, 31900, "aspect", "Angle between the beam and the magnetic field", "deg", 0.01),
    Parameter(LOCAL_TABLE, 31901, "magconjlat", "Geodetic latitude of the magnetic conjugate", "deg", 0.01),
    Parameter(LOCAL_TABLE, 31902, "magconjlon", "Longitude of the magnetic conjugate", "deg", 0.01),
    # Madrigal's winds lie along axes that a record may turn. These are geographic.
    Parameter(LOCAL_TABLE, 31903, "wind_east", "Neutral wind towards geographic east", "m/s", 0.1),
    Parameter(LOCAL_TABLE, 31904, "wind_north", "Neutral wind towards geographic north", "m/s", 0.1),
    Parameter(LOCAL_TABLE, 31905, "wind_up", "Neutral wind upwards", "m/s", 0.1),
)
OF_SURROUNDINGS = {
    parameter.mnemonic: parameter
    for parameter in (
        Parameter(LOCAL_TABLE, 31906, "solar_zenith", "Solar zenith angle", "deg", 0.01),
        Parameter(LOCAL_TABLE, 31907, "magnetic_latitude", "Magnetic latitude (AACGM)", "deg", 0.01),
        Parameter(LOCAL_TABLE, 31908, "mlt_hours", "Magnetic local time (AACGM)", "h", 0.001),
    )
}
"""Columns of `plasma` that come from a model even where a record has its own value, and so need codes of their own."""
UNCODED = {"time": ("s", "The sample's own time")}
"""The unit and description of the names that are no parameters."""


@cache
def parameters() -> Mapping[str, Parameter]:
    """The code, unit and description of the other names: Madrigal's, where it has them."""
    stock = {p.mnemonic: p for p in (*reversed(list(code_table("madrigal3").values())), *_LOCAL)}
    stock["mol"] = replace(stock["mol"], unit="lg(kg/m3)")  # Madrigal labels it as a number density
    return {name: stock[name] for name in NAMES if name not in UNCODED}


def described(name: str) -> tuple[str, str]:
    """Its unit and description."""
    return UNCODED.get(name) or (parameters()[name].unit, parameters()[name].description)


def at_points(
    times: Times, latitude: Floats | None, longitude: Floats | None, height: Floats | None, **more: object
) -> Resolver:
    """For points that need not be any record's. What takes a record is None."""
    place = dict(zip(_PLACE, (latitude, longitude, height), strict=True))
    return Resolver(STEPS, {"_samples": None, "_indices": None, "_time": times, **place, **more})
