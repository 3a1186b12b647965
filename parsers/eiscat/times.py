"""EISCAT's ways to write a time."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ..core.errors import unexpected
from ..core.records import Floats, Times
from ..core.unix_time import from_unix_seconds

_YEARS = range(1970, 2200)
_LAST_UNIX_S = (datetime(_YEARS.stop, 1, 1) - datetime(1970, 1, 1)).total_seconds()
_NAME_AS_TIME = re.compile(r"(\d{8})(\.\d+)?(\.mat)?", re.IGNORECASE | re.ASCII)


def from_fields(fields: Sequence[float], place: str) -> datetime:
    """From year, month, day, hour, minute and second. A leap second runs into the next minute."""
    try:
        year, month, day, hour, minute, second = fields
        whole = all(number == int(number) for number in fields[:5])
        if whole and int(year) in _YEARS and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 62:
            micro = min(round(second % 1 * 1e6), 999_999)  # 59.9999999 stays in the second that names its file
            clock = timedelta(hours=hour, minutes=minute, seconds=int(second), microseconds=micro)
            return datetime(int(year), int(month), int(day)) + clock
    except (ValueError, OverflowError):
        pass
    shown = " ".join(f"{number:g}" for number in fields)
    raise unexpected(place, "a year, month, day, hour, minute and second", f"no valid time ({shown})")


def is_unix_time(seconds: float) -> bool:
    return 0 < seconds < _LAST_UNIX_S


def from_unix(seconds: Floats, place: str) -> Times:
    valid = (seconds > 0) & (seconds < _LAST_UNIX_S)
    if not valid.all():
        found = f"no valid time ({seconds[~valid][0]:g})"
        raise unexpected(f"{place}, column {np.argwhere(~valid)[0][-1] + 1}", "seconds since 1970", found)
    return from_unix_seconds(seconds)


def name_mismatch(name: str, end: datetime) -> list[str]:
    """A warning if the name is eight digits, and they are not the end as whole seconds of its year."""
    match = _NAME_AS_TIME.fullmatch(name)
    seconds = (end - datetime(end.year, 1, 1)).total_seconds()
    if not match or int(match[1]) == int(seconds):
        return []
    inside = f"it ends at {end:%Y-%m-%d %H:%M:%S}, second {int(seconds):08d} of the year"
    return [f"the name {match[1]} disagrees with the time inside, which is used: {inside}"]
