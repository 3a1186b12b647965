"""Where and when the instruments on the ground measured."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...models.base import QUALITIES
from ...models.columns import Columns, concatenate, row_count
from ...models.reading import in_pieces, read_columns
from ...models.tables.core import record_entries
from ...models.tables.quantities import neutrals, plasma
from ...parsers.core.records import Floats, Site
from ...parsers.core.unix_time import unix_seconds
from ..derive import geodesy
from ..store.sites import read_sites

CELL_KM = 80.0
"""The farthest that a place lies from the nearest whole degrees."""
_FITTED = ("ne", "ti", "te", "vlos")
_WINDS = ("wind_east", "wind_north", "tn")
_SHOWN = ((plasma, (*_FITTED, "ne_uncorrected")), (neutrals, _WINDS))


@dataclass(frozen=True)
class Ground:
    connection: sa.Connection
    lowest_km: float | None = None
    highest_km: float | None = None

    @cached_property
    def sites(self) -> dict[int, Site]:
        return read_sites(self.connection)

    def site_direction(self, kinst: int) -> Floats | None:
        """The site as a list of one unit vector."""
        site = self.sites.get(kinst)
        return geodesy.unit_vectors(np.array([site.latitude]), np.array([site.longitude])) if site else None

    @property
    def _any_altitude(self) -> bool:
        return self.lowest_km is None and self.highest_km is None

    def _placed(self, table: sa.Table, start: datetime, end: datetime) -> list[sa.ColumnElement[bool]]:
        conditions: list[sa.ColumnElement[bool]] = [table.c.time.between(start, end)]
        conditions += [table.c.latitude.is_not(None), table.c.longitude.is_not(None)]
        if self.lowest_km is not None:
            conditions.append(table.c.altitude_km >= self.lowest_km)
        if self.highest_km is not None:
            conditions.append(table.c.altitude_km <= self.highest_km)
        return conditions

    def cells(self, kinsts: Collection[int], start: datetime, end: datetime) -> dict[int, Floats]:
        """Roughly where each instrument looked, as unit vectors: its site, and the whole degrees near its samples."""
        found = defaultdict(list)
        for table, _ in _SHOWN:
            rounded = (sa.func.round(table.c.latitude), sa.func.round(table.c.longitude))
            statement = sa.select(table.c.kinst, *rounded).where(*self._placed(table, start, end))
            for kinst, *place in self.connection.execute(statement.where(table.c.kinst.in_(kinsts)).distinct()):
                found[kinst].append(place)
        for kinst in sorted(self.sites.keys() & set(kinsts)):
            found[kinst].append([self.sites[kinst].latitude, self.sites[kinst].longitude])
        return {kinst: geodesy.unit_vectors(*np.array(places, np.float64).T) for kinst, places in found.items()}

    def _rows(self, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> Columns:
        rank = sa.case((table.c.quality == "ok", 0), (table.c.quality == "assumed", 1), else_=2).label("rank")
        wanted = ("record_id", "row_no", "time", "latitude", "longitude", "altitude_km")
        return read_columns(self.connection, sa.select(*(table.c[name] for name in wanted), rank).where(*conditions))

    def _records(self, kinst: int, groups: Sequence[sa.Row[Any]], start: datetime, end: datetime) -> Columns:
        """Those that overlap a period, in order of id."""
        entries = record_entries.c
        file_ids = {g.file_id for g in groups if g.kinst == kinst and g.start_time <= end and g.end_time >= start}
        statement = sa.select(entries.record_id, entries.start_time, entries.end_time).order_by(entries.record_id)
        statement = statement.where(entries.kinst == kinst, entries.start_time <= end, entries.end_time >= start)
        pieces = list(in_pieces(sorted(file_ids))) or [[]]
        return concatenate([read_columns(self.connection, statement.where(entries.file_id.in_(ids))) for ids in pieces])

    def samples(self, kinst: int, groups: Sequence[sa.Row[Any]], start: datetime, end: datetime) -> Columns:
        """An instrument's fitted samples; failing those its power profiles; failing those its records, at its site.

        Each was measured from `first_s` to `last_s`: at its row's own time, or else throughout its record.
        """
        records = self._records(kinst, groups, start, end)
        if not row_count(records):
            return {}
        records["time"] = records["start_time"] + (records["end_time"] - records["start_time"]) // 2
        period = min(start, records["time"].min().item()), max(end, records["time"].max().item())

        def rows(table: sa.Table, *more: sa.ColumnElement[bool]) -> Columns:
            found = self._rows(table, table.c.kinst == kinst, *self._placed(table, *period), *more)
            wanted = np.isin(found["record_id"], records["record_id"])
            return {name: array[wanted] for name, array in found.items()}

        found = concatenate([rows(plasma, sa.or_(*(plasma.c[name].is_not(None) for name in _FITTED))), rows(neutrals)])
        if not row_count(found):
            found = rows(plasma)
        if not row_count(found) and self._any_altitude and (site := self.sites.get(kinst)):
            same = {"row_no": -1, "latitude": site.latitude, "longitude": site.longitude, "altitude_km": np.nan}
            found = records | {name: np.full(row_count(records), cell) for name, cell in (same | {"rank": 0}).items()}
        owner = np.searchsorted(records["record_id"], found["record_id"])
        has_row_times = np.isin(owner, owner[found["time"] != records["time"][owner]])
        for name, bound in (("first_s", "start_time"), ("last_s", "end_time")):
            found[name] = unix_seconds(np.where(has_row_times, found["time"], records[bound][owner]))
        return found

    def values(self, record_id: int, row_no: int) -> dict[str, Any]:
        """One sample's quantities with their errors, and its quality."""
        found: dict[str, Any] = {}
        for table, names in _SHOWN:
            wanted = [table.c[name + suffix] for name in names for suffix in ("", "_error")]
            statement = sa.select(*wanted, table.c.quality).where(table.c.record_id == record_id)
            if row := self.connection.execute(statement.where(table.c.row_no == row_no)).first():
                found |= row._asdict() | {"quality": worst([row.quality, found.get("quality")])}
        return found


def worst(qualities: Collection[str | None]) -> str | None:
    return next((quality for quality in reversed(QUALITIES) if quality in qualities), None)
