"""Madrigal's calculators, for the names that ionodb derives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from ...parsers.core.records import Floats, Site, Times
from ...parsers.core.unix_time import unix_seconds
from ...parsers.madrigal.layout import CALENDAR
from ...pipelines.derive import geodesy
from ...pipelines.derive.account import Account
from ...pipelines.derive.catalogue import MODELLED, NAMES, STEPS, at_points
from ...pipelines.selection.indices import load_indices
from ...pipelines.store.sites import read_sites
from ..arguments import Arguments, numbers_in
from ..errors import Refusal
from ..worker import TEXT, Head, Job
from .printing import printed_rows

_MOST_POINTS = 100_000
_PLACE = ("gdlat", "glon", "gdalt")
_OF_BEAM = ("azm", "elm", "range", "aspect")
_OF_TIME = (*CALENDAR, "dayno", "uth", "ut1_unix", "ut2_unix", "kinst", "kindat")
_DERIVED = [name for name in NAMES if name in MODELLED or name in (*_PLACE, *_OF_BEAM, *_OF_TIME)]
_MILLSTONE = {"kinst": 31.0, "kindat": 3410.0}  # Madrigal's defaults


def moment_of(parts: Sequence[float]) -> datetime:
    """Year to second. Madrigal lets seconds 60 and 61, and hour 24, run over."""
    try:
        year, month, day, hour, minute, second = map(int, parts)
        if not (0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second < 62):
            raise ValueError
        return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        raise Refusal(400, "the year, month, day, hour, min and sec given are no time") from None


def moment(given: Arguments, prefix: str = "") -> datetime:
    return moment_of([given.whole(prefix + name) for name in CALENDAR])


def _check_count(count: float) -> None:
    if count > _MOST_POINTS:
        raise Refusal(413, f"at most {_MOST_POINTS:,} points are calculated at once")


def _same_length(given: Arguments, *names: str) -> list[Floats]:
    lists = [np.array(given.numbers(name)) for name in names]
    if len({len(each) for each in lists}) > 1:
        raise Refusal(400, f"{', '.join(names)} must have the same length")
    _check_count(len(lists[0]))
    return lists


def _check_latitudes(*latitudes: Floats | float) -> None:
    if any((np.abs(each) > 90).any() for each in latitudes):
        raise Refusal(400, "a latitude lies beyond 90 degrees")


@dataclass(frozen=True)
class Points:
    times: Times
    place: Sequence[Floats]
    """Latitude, longitude and altitude; or nothing, for the time calculator."""
    names: Sequence[str]
    stated: Mapping[str, Floats] = field(default_factory=dict)
    """The caller's own values, which take the place of derived ones."""
    counts: Sequence[int] = ()
    """Where each time has a line of its own, the number of points after it."""

    def __post_init__(self) -> None:
        _check_latitudes(*self.place[:1])
        if not self.names or not set(self.names) <= {*_DERIVED, *self.stated}:
            raise Refusal(400, f"parms takes these mnemonics: {', '.join(_DERIVED)}")
        if refused := set(self.stated) & {*_PLACE, *_OF_TIME} - set(_MILLSTONE):
            raise Refusal(400, f"{', '.join(sorted(refused))} cannot be given as oneD or twoD")
        needs = {need for name in self.names if name not in self.stated for need in STEPS.needs(name, self.stated)}
        if not self.place and needs & {*_PLACE, *_OF_BEAM}:
            raise Refusal(400, "the time calculator takes only parameters that need no place")

    @cached_property
    def leading(self) -> dict[str, Floats]:
        if self.place:
            return dict(zip(_PLACE, self.place, strict=True))
        clock = at_points(self.times, None, None, None)
        return {name: clock[name] for name in CALENDAR}


def _stated(given: Arguments, counts: Sequence[int]) -> dict[str, Floats]:
    found = {}
    for argument, length in (("oneD", len(counts)), ("twoD", sum(counts))):
        for name, _, values in (text.partition(",") for text in given.every(argument)):
            if len(numbers := np.array(numbers_in(argument, values))) != length:
                raise Refusal(400, f"each {argument} must have a name and {length} values")
            found[name.strip().lower()] = numbers.repeat(counts) if argument == "oneD" else numbers
    return found


def _names(given: Arguments) -> list[str]:
    return [name.lower() for name in given.listed("parms")]


def _at(given: Arguments, moments: Sequence[datetime], counts: Sequence[int], place: Sequence[Floats]) -> Points:
    return Points(np.array(moments, "M8[us]").repeat(counts), place, _names(given), _stated(given, counts))


def _steps(given: Arguments, axis: str) -> Floats:
    """The end is left out, unless it is the start."""
    start, end, step = (given.number(f"{part}{axis}") for part in ("start", "end", "step"))
    if start == end:
        return np.array([start])
    if end < start or step <= 0:
        raise Refusal(400, f"end{axis} must not be below start{axis}, and step{axis} must be above 0")
    _check_count(count := (end - start) / step)
    return start + step * np.arange(max(1, math.ceil(count - 1e-9)))


def on_grid(given: Arguments) -> Points:
    axes = [_steps(given, axis) for axis in ("Lat", "Long", "Alt")]
    _check_count(count := math.prod(map(len, axes)))
    return _at(given, [moment(given)], [count], [each.ravel() for each in np.meshgrid(*axes, indexing="ij")])


def at_places(given: Arguments) -> Points:
    place = _same_length(given, "lats", "longs", "alts")
    return _at(given, [moment(given)], [len(place[0])], place)


def at_times_and_places(given: Arguments) -> Points:
    *clock, sizes = _same_length(given, *CALENDAR, "numPos")
    place = _same_length(given, "lats", "longs", "alts")
    if (sizes < 0).any() or (sizes % 1).any() or sizes.sum() != len(place[0]):
        raise Refusal(400, "numPos must count the points of each time")
    counts = sizes.astype(int).tolist()
    points = _at(given, [moment_of(parts) for parts in zip(*clock, strict=True)], counts, place)
    return Points(points.times, place, points.names, points.stated, counts)


def at_times(given: Arguments) -> Points:
    """The end is included."""
    start, end, step = moment(given, "start"), moment(given, "end"), given.number("stephours") * 3600
    if end < start or not 1 <= step < 1e12:
        raise Refusal(400, "the end must not be before the start, and stephours must be at least a second")
    _check_count(count := int(((end - start).total_seconds() + 0.5) // step) + 1)
    return Points(np.datetime64(start, "us") + np.round(np.arange(count) * step).astype("m8[s]"), (), _names(given))


def _seen_from(site: Sequence[Floats | float], place: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
    """Azimuth from 0 to 360, elevation and range."""
    line = np.array(geodesy.to_cartesian(*place)).T - np.array(geodesy.to_cartesian(*site)).T
    north, east, up = (
        (line * np.array(geodesy.beam_direction(site[0], site[1], *pointing)).T).sum(axis=-1)
        for pointing in ((0, 0), (90, 0), (0, 90))
    )
    level = np.hypot(north, east)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, level)), np.hypot(level, up)


def _inputs(points: Points, sites: Mapping[int, Site]) -> dict[str, object]:
    """What a record would give, and what the caller does."""
    seconds = unix_seconds(points.times)
    given = {name: np.full(len(seconds), code) for name, code in _MILLSTONE.items()} | dict(points.stated)
    given |= {"ut1_unix": seconds, "ut2_unix": seconds}
    if "f10.7" in given:  # MSIS takes that of the day before
        given["_flux_before"] = given["f10.7"]
    if not points.place:
        return dict(given)
    site = list(np.array([sites.get(int(kinst), (np.nan,) * 3) for kinst in given["kinst"].tolist()]).T)
    given = dict(zip(_OF_BEAM, _seen_from(site, points.place), strict=False)) | given
    return {"_beam": geodesy.beam_direction(site[0], site[1], given["azm"], given["elm"]), **given}


def calculate(job: Job, *, points: Points) -> Head:
    times, count = points.times, len(points.times)
    with job.reading() as connection:
        account = Account(lambda: load_indices(connection, times.min().item(), times.max().item()), NAMES)
        latitude, longitude, altitude = points.place or (None,) * 3
        longitude = None if longitude is None else geodesy.wrap_longitude(longitude)
        inputs = _inputs(points, read_sites(connection))
        resolver = at_points(times, latitude, longitude, altitude, _indices=account.index_at, **inputs)
        columns = [points.leading] + [{name: account.derive(resolver, name, np.arange(count))} for name in points.names]
    rows = ["".join(part[:-1] for part in parts) + "\n" for parts in zip(*map(printed_rows, columns), strict=True)]
    for first in np.unique(np.cumsum([0, *points.counts[:-1]])).tolist() if points.counts else ():
        if first < count:
            rows[first] = f"TIME {times[first].item():%m/%d/%Y %H:%M:%S}\n{rows[first]}"
    job.body.write_text("".join(rows), encoding="ascii")
    return TEXT


def _site(given: Arguments) -> list[float]:
    site = [given.number(name) for name in ("slatgd", "slon", "saltgd")]
    _check_latitudes(site[0])
    return site


def radar_to_geodetic(given: Arguments) -> str:
    site, (azimuth, elevation, range_km) = _site(given), _same_length(given, "az", "el", "range")
    direction = geodesy.beam_direction(site[0], site[1], azimuth, elevation)
    found = geodesy.along_beam(geodesy.to_cartesian(*site), direction, range_km)
    return "".join("{:.6f},{:.6f},{:.6f}\n".format(*point) for point in zip(*found, strict=True))


def geodetic_to_radar(given: Arguments) -> str:
    place = _same_length(given, *_PLACE)
    _check_latitudes(place[0])
    found = _seen_from(_site(given), place)
    return "".join("{:.2f},{:.2f},{:.2f}\n".format(*point) for point in zip(*found, strict=True)) + "\n"
