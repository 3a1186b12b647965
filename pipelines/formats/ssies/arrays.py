"""SSIES telemetry as arrays, from Phase I files and agency tapes alike."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ....config.errors import IonodbError, UsageError
from ....models.base import UtcTime
from ....models.columns import Columns
from ....models.reading import read_columns
from ....models.tables.ssies.tables import minutes as minutes_table
from ....parsers.core.records import Times
from ....parsers.ssies.channels import split_channels
from ....parsers.ssies.clock import day_runs
from ....parsers.ssies.minutes import Phase1Minutes
from .items import PHASE1
from .stored import merge_phase1, minute_rows


@dataclass(frozen=True)
class Telemetry:
    """Uncalibrated nine-bit counts. Seconds that no file has are left out."""

    satellite: str
    time: Times
    """Each second, in UTC, in order and once."""
    counts: NDArray[np.uint16]
    """(seconds, 120), in the order of the frame."""

    @property
    def channels(self) -> Mapping[str, NDArray[np.uint16]]:
        """(seconds, samples) for hkp (14), scin, rpa, elec (24 each), swpmon, drift (12 each) and smfilt (10)."""
        return split_channels(self.counts)

    def __getitem__(self, channel: str) -> NDArray[np.uint16]:
        return self.channels[channel.lower()]


def satellite_name(typed: str | int) -> str:
    """`F8`, from 8, `f08` or `F8`."""
    if not (found := re.fullmatch(r"[Ff]?0*([0-9]{1,2})", str(typed).strip())):
        raise UsageError(f"expected a DMSP satellite such as F8, found {typed!r}")
    return f"F{found[1]}"


def merged_by_day(connection: sa.Connection, listed: Columns) -> Iterator[Phase1Minutes]:
    """One satellite's Phase I records, given by `record_id` and `time`, merged a day at a time."""
    order = np.argsort(listed["time"], kind="stable")
    for day in day_runs(listed["time"][order]):
        yield merge_phase1(connection, minute_rows(connection, listed["record_id"][order[day]]))


def merged_days(
    connection: sa.Connection, satellite: str | int, start: datetime | None = None, end: datetime | None = None
) -> Iterator[Phase1Minutes]:
    """The whole minutes that overlap an interval, with their ephemeris, merged across files, a day at a time."""
    columns = minutes_table.c
    conditions = [columns.product == PHASE1, columns.satellite == satellite_name(satellite)]
    if start:
        conditions.append(columns.time >= start.replace(second=0, microsecond=0))
    if end:
        conditions.append(columns.time < end)
    yield from merged_by_day(
        connection, read_columns(connection, sa.select(columns.record_id, columns.time).where(*conditions))
    )


def describe_telemetry(connection: sa.Connection) -> str:
    """What there is, for an error that found nothing."""
    columns = minutes_table.c
    span = (sa.type_coerce(extreme(columns.time), UtcTime) for extreme in (sa.func.min, sa.func.max))
    statement = sa.select(columns.satellite, *span).where(columns.product == PHASE1).group_by(columns.satellite)
    spans = [f"{name} from {first} to {last}" for name, first, last in sorted(connection.execute(statement).all())]
    return f"The database has {'; '.join(spans)}" if spans else "Ingest Phase I files or agency tapes first"


def read_telemetry(
    connection: sa.Connection, satellite: str | int, start: datetime | None = None, end: datetime | None = None
) -> Telemetry:
    """The seconds from `start` up to `end`, in naive UTC. A second that several files have comes once."""
    if start and end and end <= start:
        raise UsageError(f"the end ({end}) must come after the start ({start}); the end is not included")
    times, counts = [], []
    for day in merged_days(connection, satellite, start, end):
        time = day.frame_times()
        within = (time >= np.datetime64(start or datetime.min)) & (time < np.datetime64(end or datetime.max))
        times.append(time[within])
        counts.append(day.counts[within])
    if not sum(map(len, times)):
        raise IonodbError(
            f"there is no telemetry of {satellite_name(satellite)} in that interval. {describe_telemetry(connection)}"
        )
    return Telemetry(satellite_name(satellite), np.concatenate(times), np.concatenate(counts))
