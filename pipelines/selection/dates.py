"""Dates as people type them."""

import re
from datetime import UTC, date, datetime, timedelta

import numpy as np

from ...config.errors import UsageError

Moment = str | date | np.datetime64
"""A `datetime` and a pandas Timestamp are dates too."""

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_DATES = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[-/:](?P<day_of_year>\d{3})",
    r"(?P<year>(?:19|20)\d\d)(?P<day_of_year>\d{3})",
    r"(?P<day>\d\d?)[- .]*(?P<name>[a-z]{3,9})[- .,]*(?P<year>\d{4})",
    r"(?P<name>[a-z]{3,9})[ .]+(?P<day>\d\d?)[, ]+(?P<year>\d{4})",
    r"(?P<year>\d{4})[- ](?P<name>[a-z]{3,9})[- ](?P<day>\d\d?)",
)
_CLOCK = (
    r"(?:(?:t|,? |_)(?P<hour>\d\d|\d(?=:))"
    r"(?:(?P<colon>:?)(?P<minute>\d\d)(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?:utc?|gmt)?(?P<sign>[-+])(?P<offset_hours>\d\d|\d(?=:|$))(?::?(?P<offset_minutes>\d\d))?)?)?)?"
    r"(?(sign)|(?: ?(?:z|utc?|gmt))?)"
)
_MONTH_OR_YEAR = r"(?P<year>(?:19|20)\d\d)(?:-(?P<month>\d\d))?"
_AMBIGUOUS = {
    r"(\d\d?[-/. ]\d\d?[-/. ](\d\d|\d{4})|\d{6})(\D.*)?": "day, month and year could be read in more than one order",
    r".*\d:\d\d ?(?![ap]m$)[a-z]{2,5}": "the name of a time zone can mean several. Give an offset such as +01:00",
}
_EXAMPLES = "Write it as 2021-03-09, 2021-03-09T12:30, '2021-03-09 13:30:00+01:00' or 2021-068 (day of the year)"


def _day(parts: dict[str, str | None]) -> datetime:
    year = int(parts["year"] or 0)
    if day_of_year := parts.get("day_of_year"):
        found = datetime(year, 1, 1) + timedelta(int(day_of_year) - 1)
        if found.year != year:
            raise ValueError(f"{year} has no day {day_of_year}")
        return found
    month = int(parts.get("month") or 1)
    if name := parts.get("name"):
        month = next((number for number, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0)
        if not month:
            raise ValueError(f"there is no month '{name}'")
    return datetime(year, month, int(parts.get("day") or 1))


def _past_midnight(parts: dict[str, str | None]) -> timedelta:
    """Of UTC, so it may be negative or more than a day."""
    names = ("hour", "minute", "second", "offset_hours", "offset_minutes")
    hour, minute, second, offset_hours, offset_minutes = (int(parts.get(name) or 0) for name in names)
    microsecond = int((parts.get("fraction") or "")[:6].ljust(6, "0"))
    clock = timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond)
    is_leap_second = (minute, second) == (59, 60)
    if minute > 59 or (second > 59 and not is_leap_second) or (hour > 23 and clock != timedelta(days=1)):
        raise ValueError("there is no such time of day")
    if offset_hours > 14 or offset_minutes > 59:
        raise ValueError("there is no such offset from UTC")
    offset = timedelta(hours=offset_hours, minutes=offset_minutes)
    return clock + offset if parts.get("sign") == "-" else clock - offset


def parse_time(text: str) -> datetime:
    """A naive UTC time. A date, a month or a year stands for its first instant."""
    tidy = " ".join(text.lower().split())
    for pattern in (*(day + _CLOCK for day in _DATES), _MONTH_OR_YEAR):
        if match := re.fullmatch(pattern, tidy, re.ASCII):
            try:
                return _day(match.groupdict()) + _past_midnight(match.groupdict())
            except (ValueError, OverflowError) as error:
                raise UsageError(f"'{text}' is not a valid time: {error}. {_EXAMPLES}") from None
    for pattern, reason in _AMBIGUOUS.items():
        if re.fullmatch(pattern, tidy):
            raise UsageError(f"'{text}' is ambiguous: {reason}. {_EXAMPLES}")
    raise UsageError(f"cannot read '{text}' as a time. {_EXAMPLES}")


def as_utc(moment: Moment) -> datetime:
    """A naive UTC time from text or from a time object. One with no zone is taken to be UTC already."""
    if isinstance(moment, str):
        return parse_time(moment)
    value = moment.astype("datetime64[us]").item() if isinstance(moment, np.datetime64) else moment
    if not isinstance(value, date) or value != value:  # pandas's NaT is a date that does not equal itself
        raise UsageError(f"cannot read {moment!r} as a time. {_EXAMPLES}")
    if not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    in_utc = value.astimezone(UTC) if value.utcoffset() is not None else value
    return datetime.combine(in_utc.date(), in_utc.time())
