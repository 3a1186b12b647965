"""Passes of satellites near the measurements of instruments on the ground."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...config.codes import instruments
from ...config.errors import UsageError
from ...models.columns import Columns, row_count
from ...models.tables.core import files, record_groups
from ...models.tables.quantities import plasma
from ...parsers.core.records import Floats
from ..derive import geodesy
from ..derive.platforms import is_model, is_satellite
from ..formats.registry import readers
from ..selection.named import find_instruments
from .ground import CELL_KM, Ground, worst
from .tracks import IONOGRAMS, STEP_KM, Approaches, Track, read_tracks

_SATELLITE_VALUES = ("ne", "ti", "te")
_GROUND_VALUES = ("ne", "ne_uncorrected", "ti", "te", "vlos", "wind_east", "wind_north", "tn")
COLUMNS = (
    *("satellite", "kinst", "instrument", "time", "distance_km", "site_distance_km"),
    *("latitude", "longitude", "altitude_km"),
    *(f"satellite_{name}{suffix}" for name in _SATELLITE_VALUES for suffix in ("", "_error")),
    *("satellite_quality", "satellite_offset_s", "ionogram_id"),
    *("ground_time", "ground_distance_km", "ground_latitude", "ground_longitude", "ground_altitude_km"),
    *(f"ground_{name}{suffix}" for name in _GROUND_VALUES for suffix in ("", "_error")),
    *("ground_quality", "ground_record_id", "ground_row_no"),
)

_FARTHEST_KM = 5000.0  # beyond it, one pass runs into the next
_LONGEST_MINUTES = 1e8
_PASS_GAP_S = 600.0
_DAY, _OVERLAP = timedelta(days=1), timedelta(hours=1)
_VALUE_REACH = timedelta(seconds=64)  # SSIES's slowest sweep comes every 128 s
_AS_CLOSE_KM = 50.0
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Search:
    distance_km: float = 500.0
    """Along the ground, from under the satellite to under a measurement."""
    minutes: float = 10.0
    """Between a measurement and the satellite's closest approach to it."""
    satellites: Sequence[str] = ()
    instruments: Sequence[int | str] = ()
    start: datetime | None = None
    end: datetime | None = None
    lowest_km: float | None = None
    highest_km: float | None = None
    sites: bool = False
    """Passes near the instruments' sites, whether or not they were measuring."""

    def __post_init__(self) -> None:
        if not 0 < self.distance_km <= _FARTHEST_KM:
            raise UsageError(f"the distance must be above 0 and at most {_FARTHEST_KM:.0f} km, not {self.distance_km}")
        if not 0 <= self.minutes <= _LONGEST_MINUTES:
            raise UsageError(f"the minutes must be from 0 to {_LONGEST_MINUTES:.0e}, not {self.minutes}")
        if self.start and self.end and self.end <= self.start:
            raise UsageError(f"the end ({self.end}) must come after the start ({self.start}); the end is not included")
        ends = [km for km in (self.lowest_km, self.highest_km) if km is not None]
        if ends != sorted(ends) or not all(map(math.isfinite, ends)):
            raise UsageError(f"the altitudes must be numbers, the lower one first, not {ends}")
        if ends and self.sites:
            raise UsageError("a range of altitudes selects measurements, so it cannot be used with sites")


def _shifted(moment: datetime, by: timedelta) -> datetime:
    try:
        return moment + by
    except OverflowError:
        return datetime.min if by < timedelta() else datetime.max


def _moment(seconds: float, digits: int = 6) -> datetime:
    return _shifted(_EPOCH, timedelta(seconds=round(float(seconds), digits)))


def _rounded(value: Any, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _plain_name(satellite: str) -> str:
    """`DMSP F08`, `f8` and `8` are one satellite, and so are `ISIS-2` and `isis2`."""
    return re.sub(r"^(dmsp)?f?0*(?=\d)", "f", re.sub(r"[^a-z0-9]", "", satellite.lower()))


def _passes(track: Track, places: Floats, reach_km: float) -> Iterator[Track]:
    """The stretches of a track that come within reach of any of some places."""
    from scipy.spatial import KDTree

    chord = 2 * math.sin(reach_km / geodesy.MEAN_RADIUS_KM / 2)
    near = np.flatnonzero(np.isfinite(KDTree(places).query(track.directions, distance_upper_bound=chord)[0]))
    for run in np.split(near, np.flatnonzero(np.diff(track.seconds[near]) > _PASS_GAP_S) + 1):
        if len(run):
            yield track.part(int(run[0]), int(run[-1]))


def _closest_approach(
    track: Track, kinst: int, site: Floats | None, approaches: Approaches, index: int
) -> dict[str, Any]:
    latitude, longitude = geodesy.latitude_longitude(approaches.direction[index])
    return dict.fromkeys(COLUMNS) | {
        "satellite": track.satellite,
        "kinst": kinst,
        "instrument": instruments()[kinst].mnemonic if kinst in instruments() else None,
        "time": _moment(approaches.seconds[index], 1),
        "distance_km": _rounded(approaches.distance_km[index], 1),
        "site_distance_km": None if site is None else _rounded(track.approaches(site).distance_km[0], 1),
        "latitude": _rounded(latitude, 3),
        "longitude": _rounded(longitude, 3),
        "altitude_km": _rounded(approaches.altitude_km[index], 1),
    }


def _shown_sample(samples: Columns, approaches: Approaches, lag_s: Floats, matches: Any) -> int:
    """Of the measurements about as close as the closest, the nearest in time; of its gates, the best and nearest."""
    distance = approaches.distance_km
    usable = matches & (samples["rank"] < 2)
    pool = usable if usable.any() else matches
    close = np.flatnonzero(pool & (distance <= distance[pool].min() + _AS_CLOSE_KM))
    # Position breaks ties before ids do, so that the order of loading does not matter.
    first = close[np.lexsort((samples["first_s"][close], distance[close], lag_s[close]))[0]]
    together = (samples["record_id"] == samples["record_id"][first]) & (samples["first_s"] == samples["first_s"][first])
    gates = np.flatnonzero(pool & together)
    separation = np.hypot(distance, np.nan_to_num(approaches.altitude_km - samples["altitude_km"], nan=1e6))
    return int(gates[np.lexsort((samples["row_no"][gates], separation[gates], samples["rank"][gates]))[0]])


class _Finder:
    def __init__(self, connection: sa.Connection, search: Search) -> None:
        self.connection, self.search = connection, search
        self.ground = Ground(connection, search.lowest_km, search.highest_km)
        self.window = timedelta(minutes=search.minutes)
        self.kinsts = find_instruments(connection, search.instruments)
        for kinst in self.kinsts:
            if is_satellite(kinst):
                raise UsageError(f"instrument {kinst} is on a satellite; name one on the ground")
        if self.kinsts and search.sites and not any(map(self.ground.sites.get, self.kinsts)):
            raise UsageError(f"no site is known for instrument {', '.join(map(str, self.kinsts))}")
        self.satellites_seen: set[str] = set()
        self.in_orbit = [kinst for kinst in instruments() if is_satellite(kinst)]

    def _groups(self, start: datetime, end: datetime, *conditions: sa.ColumnElement[bool]) -> Sequence[sa.Row[Any]]:
        groups = record_groups.c
        statement = sa.select(record_groups).where(groups.start_time <= end, groups.end_time >= start, *conditions)
        return self.connection.execute(statement).all()

    def _on_the_ground(self) -> sa.ColumnElement[bool]:
        if self.kinsts:
            return record_groups.c.kinst.in_(self.kinsts)
        return record_groups.c.kinst.not_in([*self.in_orbit, *filter(is_model, instruments())])

    def days(self) -> list[date]:
        """Those on which a satellite has records, within the period asked for."""
        start, end = self.search.start or datetime.min, self.search.end or datetime.max
        found: set[int] = set()
        for group in self._groups(start, end, record_groups.c.kinst.in_(self.in_orbit)):
            found.update(range(max(group.start_time, start).toordinal(), min(group.end_time, end).toordinal() + 1))
        return [date.fromordinal(day) for day in sorted(found)]

    def _sites(self) -> dict[int, Floats]:
        held = sa.select(record_groups.c.kinst).where(self._on_the_ground()).distinct()
        sites = {kinst: self.ground.site_direction(kinst) for kinst in self.kinsts or self.connection.scalars(held)}
        return {kinst: site for kinst, site in sites.items() if site is not None}

    def _tracks(self, start: datetime, end: datetime) -> list[Track]:
        long_table = sa.select(files.c.id).where(files.c.reader.in_([n for n, r in readers().items() if not r.sources]))
        conditions = (record_groups.c.kinst.in_(self.in_orbit), record_groups.c.file_id.in_(long_table))
        tracks = list(read_tracks(self.connection, self._groups(start, end, *conditions), start, end))
        self.satellites_seen.update(track.satellite for track in tracks)
        wanted = set(map(_plain_name, self.search.satellites))
        return [track for track in tracks if not wanted or _plain_name(track.satellite) in wanted]

    def on_day(self, day: date) -> Iterator[dict[str, Any]]:
        """The passes whose closest approach falls on a day. Tracks are read beyond it, so that none is cut short."""
        midnight, search = datetime.combine(day, time()), self.search
        first = max(midnight, search.start or datetime.min)
        last = min(_shifted(midnight, _DAY), search.end or datetime.max)
        start, end = _shifted(first, -_OVERLAP), _shifted(last, _OVERLAP)
        earliest, latest = _shifted(start, -self.window), _shifted(end, self.window)
        groups = [] if search.sites else self._groups(earliest, latest, self._on_the_ground())
        tracks = self._tracks(start, end) if groups or search.sites else []
        if not tracks:
            return
        places = self._sites() if search.sites else self.ground.cells({g.kinst for g in groups}, earliest, latest)
        for track in tracks:
            for kinst, cells in places.items():
                for stretch in _passes(track, cells, search.distance_km + CELL_KM + STEP_KM):
                    row = self._over_site(stretch, kinst, cells) if search.sites else self._met(stretch, kinst, groups)
                    if row and first <= row["time"] < last:
                        yield row | self._satellite_values(track.satellite, row["time"])

    def _over_site(self, track: Track, kinst: int, site: Floats) -> dict[str, Any] | None:
        approaches = track.approaches(site)
        is_near = approaches.distance_km[0] <= self.search.distance_km
        return _closest_approach(track, kinst, self.ground.site_direction(kinst), approaches, 0) if is_near else None

    def _met(self, track: Track, kinst: int, groups: Sequence[sa.Row[Any]]) -> dict[str, Any] | None:
        start, end = (
            _shifted(_moment(track.seconds[0]), -self.window),
            _shifted(_moment(track.seconds[-1]), self.window),
        )
        samples = self.ground.samples(kinst, groups, start, end)
        if not row_count(samples):
            return None
        approaches = track.approaches(geodesy.unit_vectors(samples["latitude"], samples["longitude"]))
        lag_s = np.abs(np.clip(approaches.seconds, samples["first_s"], samples["last_s"]) - approaches.seconds)
        matches = (approaches.distance_km <= self.search.distance_km) & (lag_s <= self.window.total_seconds())
        if not matches.any():
            return None
        closest = int(np.argmin(np.where(matches, approaches.distance_km, np.inf)))
        shown = _shown_sample(samples, approaches, lag_s, matches)
        place = {name: samples[name][shown].item() for name in ("record_id", "row_no", "time", "latitude", "longitude")}
        sample = place | self.ground.values(place["record_id"], place["row_no"])
        sample["altitude_km"] = _rounded(samples["altitude_km"][shown], 3)
        sample["distance_km"] = _rounded(approaches.distance_km[shown], 1)
        return _closest_approach(track, kinst, self.ground.site_direction(kinst), approaches, closest) | {
            f"ground_{n}": v for n, v in sample.items()
        }

    def _nearby(self, source: sa.FromClause, satellite: str, moment: datetime, *wanted: Any) -> list[sa.Row[Any]]:
        """A satellite's rows about a time, the nearest first."""
        period = source.c.time.between(_shifted(moment, -_VALUE_REACH), _shifted(moment, _VALUE_REACH))
        statement = sa.select(source.c.time, *wanted).where(period, source.c.satellite == satellite)
        rows = self.connection.execute(statement.order_by(source.c.time, *wanted))
        return sorted(rows, key=lambda row: abs(row.time - moment))

    def _satellite_values(self, satellite: str, moment: datetime) -> dict[str, Any]:
        """Each quantity from its own nearest sample, since each sensor has its own times."""
        names = [name + suffix for name in _SATELLITE_VALUES for suffix in ("", "_error")]
        rows = self._nearby(plasma, satellite, moment, *(plasma.c[name] for name in names), plasma.c.quality)
        found: dict[str, Any] = {}
        used = []
        for name in _SATELLITE_VALUES:
            if row := next((row for row in rows if getattr(row, name) is not None), None):
                found |= {f"satellite_{name}{suffix}": getattr(row, name + suffix) for suffix in ("", "_error")}
                used.append(row)
        if used:
            found["satellite_quality"] = worst([row.quality for row in used])
            found["satellite_offset_s"] = round(max(abs(row.time - moment) for row in used).total_seconds(), 1)
        ionograms = self._nearby(IONOGRAMS, satellite, moment, IONOGRAMS.c.id)
        return found | {"ionogram_id": ionograms[0].id if ionograms else None}


@dataclass(frozen=True)
class Conjunctions:
    rows: list[dict[str, Any]]
    """One for each pass and instrument, in order of time, with the keys of COLUMNS."""
    note: str = ""
    """Why there are none, or which of the satellites named had no track."""


def _note(finder: _Finder, has_tracks: bool, found: bool) -> str:
    search, seen = finder.search, sorted(finder.satellites_seen)
    absent = [name for name in search.satellites if _plain_name(name) not in map(_plain_name, seen)]
    if absent and seen:
        return f"there is no track of {', '.join(absent)} at the times searched, only of {', '.join(seen)}"
    if found:
        return ""
    if not has_tracks:
        return "no satellite has records in the period. Load SSIES, DMSP or ionogram files"
    if search.sites:
        return f"no satellite came within {search.distance_km:g} km of a site. Try a larger distance, or name a site"
    return (
        f"no satellite came within {search.distance_km:g} km and {search.minutes:g} minutes of a measurement from the "
        "ground. Widen the limits, or ask for passes over the sites (--sites), which need no measurements"
    )


def find_conjunctions(connection: sa.Connection, search: Search) -> Conjunctions:
    finder = _Finder(connection, search)
    days = finder.days()
    rows = [row for day in days for row in finder.on_day(day)]
    rows.sort(key=lambda row: (row["time"], row["satellite"], row["kinst"]))
    return Conjunctions(rows, _note(finder, bool(days), bool(rows)))
