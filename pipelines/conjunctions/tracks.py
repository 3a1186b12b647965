"""Satellites' tracks: read from whichever tables hold them, and followed between their points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...config.codes import CODE_TABLES
from ...models.base import RECORDS_PER_FILE, UtcTime
from ...models.columns import Columns, concatenate
from ...models.reading import read_columns
from ...models.tables.core import layout_columns, record_entries, record_values
from ...models.tables.quantities import plasma
from ...parsers.core.records import Floats, Mask
from ...parsers.core.unix_time import unix_seconds
from ..derive import geodesy
from ..derive.platforms import satellite_names

_POSITION = {"latitude": 160, "longitude": 170, "altitude_km": 110}
_SATELLITE_NUMBER = 4200
_POINT = ("satellite", "time", *_POSITION)

LONGEST_GAP_S = 300.0
"""Over this gap a great circle strays about 10 km from a low orbit's track. A longer one is left open."""
STEP_KM = 80.0
"""The most that lies between neighbouring points of a Track, where they are joined."""
_FASTEST_KM_S, _ROUNDING_KM = 12.0, 50.0


@dataclass(frozen=True)
class Approaches:
    """Where a track comes closest to each of some places."""

    distance_km: Floats
    seconds: Floats
    direction: Floats
    altitude_km: Floats


@dataclass(frozen=True)
class Track:
    """Points in order of time. Directions are unit vectors, so the poles and the date line are like anywhere else."""

    satellite: str
    seconds: Floats
    """Unix time."""
    directions: Floats
    altitude_km: Floats
    joined: Mask
    """Whether the way from each point to the next is known."""

    @classmethod
    def through(cls, satellite: str, seconds: Floats, directions: Floats, altitude_km: Floats) -> "Track":
        """From points in any order, with more put between them along great circles."""
        seconds, first = np.unique(seconds, return_index=True)
        directions, altitude_km = directions[first], altitude_km[first]
        gap_s, gap_km = np.diff(seconds), geodesy.arc_km(directions[:-1], directions[1:])
        # A leap that no satellite could make is a wrong position, and joining it would sweep across the globe.
        joined = np.append((gap_s <= LONGEST_GAP_S) & (gap_km <= _ROUNDING_KM + _FASTEST_KM_S * gap_s), False)
        parts = np.where(joined, np.append(gap_km, 0) // STEP_KM + 1, 1).astype(np.int64)
        before = np.repeat(np.arange(len(seconds)), parts)
        fraction = (np.arange(len(before)) - (np.cumsum(parts) - parts)[before]) / parts[before]
        coarse = cls(satellite, seconds, directions, altitude_km, joined)
        return cls(satellite, *coarse._at(before, fraction), joined[before])

    def _at(self, before: NDArray[Any], fraction: Floats) -> tuple[Floats, Floats, Floats]:
        after = np.where(fraction > 0, before + 1, before)
        seconds, altitude = (v[before] + fraction * (v[after] - v[before]) for v in (self.seconds, self.altitude_km))
        return seconds, geodesy.between(self.directions[before], self.directions[after], fraction), altitude

    def part(self, first: int, last: int) -> "Track":
        """From one point to another, with a neighbour at each end."""
        kept = slice(max(first - 1, 0), last + 2)
        joined = np.append(self.joined[kept][:-1], False)
        return Track(self.satellite, self.seconds[kept], self.directions[kept], self.altitude_km[kept], joined)

    def approaches(self, places: Floats) -> Approaches:
        """For unit vectors: the nearest point by a spatial index, then the nearest place on the steps beside it."""
        from scipy.spatial import KDTree

        nearest = KDTree(self.directions).query(places)[1]
        options = []
        for before in (np.maximum(nearest - 1, 0), nearest):
            start = self.directions[before]
            step = self.directions[before + self.joined[before]] - start
            # A place and its foot on the step's great circle have the same components within that circle's plane.
            along, length2 = np.sum((places - start) * step, axis=1), np.sum(step * step, axis=1)
            height = np.sum(places * (start + step / 2), axis=1) / (1 - length2 / 4)
            with np.errstate(all="ignore"):
                fraction = np.nan_to_num(0.5 + (along / length2 - 0.5) / height).clip(0, 1) * self.joined[before]
            seconds, direction, altitude = self._at(before, fraction)
            options.append((geodesy.arc_km(places, direction), seconds, direction, altitude))
        better = (options[1][0] < options[0][0]).astype(np.intp)
        return Approaches(*(np.stack(pair)[better, np.arange(len(places))] for pair in zip(*options, strict=True)))


def _view(name: str, *more: sa.ColumnClause[Any]) -> sa.TableClause:
    kinds: tuple[Any, ...] = (sa.Text(), UtcTime(), sa.Double(), sa.Double(), sa.Double())
    return sa.table(name, *(sa.column(column, kind) for column, kind in zip(_POINT, kinds, strict=True)), *more)


IONOGRAMS = _view("ionograms", sa.column("id", sa.BigInteger), sa.column("position_suspect", sa.Boolean))
_MINUTES = _view("satellite_minutes")


def _points(source: sa.FromClause, start: datetime, end: datetime) -> sa.Select[Any]:
    return sa.select(*(source.c[name] for name in _POINT)).where(source.c.time.between(start, end))


def _from_records(connection: sa.Connection, group: sa.Row[Any], start: datetime, end: datetime) -> Columns:
    """Positions stored as 1-D values, as Madrigal's DMSP files have them. They hold at the middle of the record."""
    entries, first = record_entries.c, group.file_id * RECORDS_PER_FILE

    def value(code: int) -> sa.ScalarSelect[Any]:
        own = (record_values.c.record_id == entries.record_id) & (record_values.c.row_no == -1)
        in_file = record_values.c.record_id.between(first, first + RECORDS_PER_FILE - 1)
        return sa.select(record_values.c.value).where(own, in_file, record_values.c.code == code).scalar_subquery()

    values = [value(code).label(name) for name, code in (_POSITION | {"number": _SATELLITE_NUMBER}).items()]
    statement = sa.select(entries.start_time, entries.end_time, *values).where(
        entries.record_id.between(first, first + RECORDS_PER_FILE - 1),
        *(entries[name] == getattr(group, name) for name in ("segment_no", "kinst", "kindat", "layout_id")),
        entries.start_time.between(start, end),
    )
    found = read_columns(connection, statement)
    begin, finish, numbers = found.pop("start_time"), found.pop("end_time"), found.pop("number")
    names = satellite_names(group.kinst, group.kindat, numbers).astype(object)
    return found | {"time": begin + (finish - begin) // 2, "satellite": names}


def _position_dimensions(connection: sa.Connection, layout_ids: set[int]) -> dict[int, int]:
    """For each layout that has a stock latitude, whether it is 1-D or 2-D."""
    listed = layout_columns.c
    statement = sa.select(listed.layout_id, listed.dimension).where(
        listed.layout_id.in_(layout_ids), listed.code == _POSITION["latitude"], listed.code_table.in_(CODE_TABLES)
    )
    return {row.layout_id: row.dimension for row in connection.execute(statement)}


def read_tracks(
    connection: sa.Connection, groups: Sequence[sa.Row[Any]], start: datetime, end: datetime
) -> Iterator[Track]:
    """Every satellite's track over a period. `groups` are the satellites' groups in the long table, at that time."""
    sounded = _points(IONOGRAMS, start, end).where(sa.not_(IONOGRAMS.c.position_suspect))
    statements = [_points(_MINUTES, start, end), sounded]
    dimensions = _position_dimensions(connection, {group.layout_id for group in groups})
    if by_row := {group.file_id for group in groups if dimensions.get(group.layout_id) == 2}:
        statements.append(_points(plasma, start, end).where(plasma.c.file_id.in_(by_row)))
    points = concatenate(
        [read_columns(connection, statement) for statement in statements]
        + [_from_records(connection, group, start, end) for group in groups if dimensions.get(group.layout_id) == 1]
    )
    known = (np.abs(points["latitude"]) <= 90) & np.isfinite(points["longitude"])
    for satellite in sorted(set(points["satellite"][known].tolist()) - {None}):
        own = np.flatnonzero(known & (points["satellite"] == satellite))
        # Where two files give one time, the choice must not depend on which was loaded first.
        own = own[np.lexsort((points["longitude"][own], points["latitude"][own]))]
        directions = geodesy.unit_vectors(points["latitude"][own], points["longitude"][own])
        yield Track.through(satellite, unix_seconds(points["time"][own]), directions, points["altitude_km"][own])
