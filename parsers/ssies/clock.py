"""Dates as both phases store them: years since 1950, day of the year, hour and minute."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.errors import IonodbError
from ..core.records import Integers, Mask, Times
from .minutes import MINUTE

DATE_FIELDS = ("year", "day", "hour", "minute")
_EPOCH = np.datetime64("1950", "Y")
Date = Mapping[str, Integers]


@dataclass(frozen=True, order=True)
class Fault:
    """A field that makes a minute unreadable."""

    minute: int
    field: str
    expected: str
    found: str
    set_no: int = 0


def faults(field: str, expected: str, bad: Mask, found: NDArray[Any]) -> Iterator[Fault]:
    """The first of the minutes, or of the (minutes, sets), that `bad` marks."""
    if bad.any():
        place = np.unravel_index(bad.argmax(), bad.shape)
        yield Fault(int(place[0]), field, expected, str(found[place]), int(place[1]) if len(place) > 1 else 0)


def date_faults(date: Date, years: range) -> Iterator[Fault]:
    year, day = date["year"] + 1950, date["day"]
    leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    yield from faults("year", f"a year from {years[0]} to {years[-1]}", (year < years[0]) | (year > years[-1]), year)
    yield from faults("day", "a day of the year from 1 to 365", ~leap & ((day < 1) | (day > 365)), day)
    yield from faults("day", "a day of the year from 1 to 366", leap & ((day < 1) | (day > 366)), day)
    yield from faults("hour", "an hour from 0 to 24", date["hour"] > 24, date["hour"])
    yield from faults("minute", "a minute from 0 to 59", date["minute"] > 59, date["minute"])


def first_fault(found: Iterable[Fault]) -> Fault | None:
    return min(found, key=lambda fault: fault.minute, default=None)


def to_times(date: Date) -> Times:
    """Hour 24 rolls over into the next day."""
    minutes = ((date["day"] - 1) * 24 + date["hour"]) * 60 + date["minute"]
    times: Times = (_EPOCH + date["year"].astype("timedelta64[Y]")).astype("datetime64[us]") + minutes * MINUTE
    return times


def to_date(times: Times, years: range, kept: Date) -> Date:
    """The stored fields. A date in `kept`, which is one with hour 24, stays while it still reads as the time."""
    year = times.astype("datetime64[Y]")
    minutes = (times - year.astype("datetime64[us]")) // MINUTE
    parts = ((year - _EPOCH).astype(np.int64), minutes // 1440 + 1, minutes // 60 % 24, minutes % 60)
    stays = (kept["hour"] == 24) & (to_times(kept) == times)
    date = {name: np.where(stays, kept[name], part) for name, part in zip(DATE_FIELDS, parts, strict=True)}
    beyond = (date["year"] + 1950 < years[0]) | (date["year"] + 1950 > years[-1])
    if beyond.any():
        time = times[beyond][0].astype("datetime64[m]")
        raise IonodbError(f"cannot write the minute {time}: the format holds the years {years[0]} to {years[-1]}")
    return date


def day_runs(times: Times) -> list[slice]:
    """The stretches of minutes that share a day."""
    days = times.astype("datetime64[D]")
    starts = np.flatnonzero(np.r_[True, days[1:] != days[:-1]]).tolist() if len(days) else []
    return [slice(first, last) for first, last in zip(starts, [*starts[1:], len(days)], strict=False)]
