"""Telemetry as Phase II takes it: a day at a time, with the cycle-bit and gap rules (section 4.6 of GL-TR-89-0066)."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...config.errors import IonodbError, UsageError
from ...models.reading import read_columns
from ...models.tables.ssies.tables import minutes as minutes_table
from ...parsers.core.records import Floats, Integers, Mask
from ..formats.ssies.arrays import describe_telemetry, merged_days, satellite_name
from ..formats.ssies.items import PHASE1

OK, AFTER_GAP, SAME_CYCLE = "ok", "after_gap", "same_cycle"
_MARGIN = timedelta(minutes=1)


@dataclass(frozen=True)
class Stretch:
    """The part of an interval that lies in one day."""

    satellite: str
    start: datetime
    end: datetime

    def holds(self, seconds: Integers) -> Mask:
        times = seconds.astype("M8[s]")
        within: Mask = (times >= np.datetime64(self.start)) & (times < np.datetime64(self.end))
        return within


@dataclass(frozen=True)
class Seconds:
    """Times are seconds since 1970."""

    time: Integers
    counts: NDArray[np.uint16]
    status: NDArray[np.str_]
    minutes: Integers
    ephemeris: Mapping[str, Floats]
    """One value for each of `minutes`."""

    def minute_of(self, times: Integers) -> Integers:
        return np.searchsorted(self.minutes, times // 60 * 60)


def follows_gap(times: Integers) -> Mask:
    """The seconds that have no second just before them."""
    after: Mask = np.diff(times, prepend=times[:1]) != 1
    return after


def repeats_cycle(times: Integers, first_word: NDArray[np.uint16], cycle_mask: int) -> Mask:
    """Of two successive seconds with the same cycle bit, the later."""
    bit = first_word & cycle_mask
    same: Mask = (bit == np.roll(bit, 1)) & ~follows_gap(times)
    return same


def read_seconds(connection: sa.Connection, stretch: Stretch, cycle_mask: int) -> Seconds:
    """With a minute more at either end, so that what is made of a second does not depend on the interval asked for."""
    days = list(merged_days(connection, stretch.satellite, stretch.start - _MARGIN, stretch.end + _MARGIN))
    if not days:
        raise IonodbError(f"the telemetry of {stretch.satellite} from {stretch.start} was removed while it was read")
    time = np.concatenate([day.frame_times() for day in days]).astype("M8[s]").astype(np.int64)
    counts = np.concatenate([day.counts for day in days])
    status = np.select([follows_gap(time), repeats_cycle(time, counts[:, 0], cycle_mask)], [AFTER_GAP, SAME_CYCLE], OK)
    minutes = np.concatenate([day.time for day in days]).astype("M8[s]").astype(np.int64)
    ephemeris = {name: np.concatenate([day.ephemeris[name] for day in days]) for name in days[0].ephemeris}
    return Seconds(time, counts, status, minutes, ephemeris)


def find_stretches(
    connection: sa.Connection, satellite: str | None, start: datetime | None, end: datetime | None
) -> list[Stretch]:
    """An interval cut at midnights, for each satellite and day that has telemetry in it."""
    if start and end and end <= start:
        raise UsageError(f"the end ({end}) must come after the start ({start}); the end is not included")
    columns = minutes_table.c
    statement = sa.select(columns.satellite, columns.time).where(columns.product == PHASE1)
    if satellite:
        statement = statement.where(columns.satellite == satellite_name(satellite))
    if start:
        statement = statement.where(columns.time >= start.replace(second=0, microsecond=0))
    if end:
        statement = statement.where(columns.time < end)
    found, stretches = read_columns(connection, statement), []
    for name in sorted(set(found["satellite"]), key=lambda name: (len(name), name)):
        for day in np.unique(found["time"][found["satellite"] == name].astype("M8[D]")).astype("M8[us]").tolist():
            stretches.append(Stretch(name, max(day, start or day), min(day + timedelta(days=1), end or datetime.max)))
    if not stretches:
        whose = f" of {satellite_name(satellite)}" if satellite else ""
        raise IonodbError(
            f"there is no telemetry{whose}{' in that interval' * bool(start or end)}. {describe_telemetry(connection)}"
        )
    return stretches
