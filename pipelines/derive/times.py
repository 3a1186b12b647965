"""The time of each sample."""

from dataclasses import replace

import numpy as np

from ...parsers.core.records import Floats, RecordBlock, Times
from ...parsers.core.unix_time import from_unix_seconds, unix_seconds
from .samples import Samples, filled

_DAY = 86400.0
_CLOCKS = ("seconds", "hours", "hour_minute", "past_minute", "first_hour_minute", "first_past_minute")
_DAYS = ("day", "month_day", "day_of_year")
_CALENDAR = (*_CLOCKS, "hour", "minute", "second", *_DAYS)
_UNIX = ("unix_start", "unix_end")
_EARLIEST, _LATEST = -62135596800.0, 253370764800.0  # the years 1 and 9999, as Unix time


def _or_zero(values: Floats | None) -> Floats | float:
    return 0.0 if values is None else np.nan_to_num(values)


def _from_hhmm(hhmm: Floats | None, seconds: Floats | None) -> Floats | None:
    if hhmm is None:
        return None
    return np.where(hhmm % 100 < 60, hhmm // 100 * 3600 + hhmm % 100 * 60 + _or_zero(seconds), np.nan)


def _clock(samples: Samples) -> Floats | None:
    """Seconds past midnight, from the finest code that has them."""
    read = samples.values
    hours, hour = read("hours"), read("hour")
    if hour is not None:
        hour = hour * 3600 + _or_zero(read("minute")) * 60 + _or_zero(read("second"))
        hour = hour + _or_zero(read("centisecond")) / 100
    minutes = _from_hhmm(read("hour_minute"), read("past_minute"))
    decimal = None if hours is None else hours * 3600
    has_seconds = samples.has("past_minute")
    order = [minutes if has_seconds else None, hour if samples.has("second") else None, read("seconds"), decimal]
    found = None
    for clock in (*order, minutes, hour, _from_hhmm(read("first_hour_minute"), read("first_past_minute"))):
        found = filled(found, clock)
    return None if found is None else np.where(np.abs(found) < 400 * _DAY, found, np.nan)


def _midnight(year: Floats, month: Floats | float, day: Floats) -> Floats:
    """Unix time of a date whose day may run past its month, as a day of the year does."""
    valid = (year >= 1) & (year < 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 367)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(valid, unix_seconds(months) + (np.floor(day) - 1) * _DAY, np.nan)


def _date(samples: Samples, middle: Times) -> Floats | None:
    """The midnight that a row's date codes give. With no year, in the year that is nearest to the record."""
    month: Floats | float | None = samples.values("month")
    day = samples.values("day")
    if (day_of_year := samples.values("day_of_year")) is not None:
        month, day = 1.0, day_of_year
    elif (month_day := samples.values("month_day")) is not None:
        month, day = month_day // 100, month_day % 100
    if month is None or day is None:
        return None
    own_year: Floats = middle.astype("datetime64[Y]").astype(np.float64) + 1970
    years_off = np.rint((_midnight(own_year, month, day) - unix_seconds(middle)) / (365.25 * _DAY))
    year = own_year - years_off
    # A 1-D year is that of the record's start, which a row may have left.
    if samples.varies("year") and (given := samples.values("year")) is not None:
        given = np.where(given < 100, given + 100 * np.rint((own_year - given) / 100), given)
        year = np.where(np.isnan(given), year, given)
    return _midnight(year, month, day)


def _undated(samples: Samples, clock: Floats, start: Floats, end: Floats) -> Floats:
    """Times of day, on the day that puts them in their record."""
    time = start // _DAY * _DAY + clock
    nearest: Floats = time - np.rint((time - (start + end) / 2) / _DAY) * _DAY
    is_long = end - start >= _DAY
    if not is_long.any():
        return nearest
    # In a record of several days a time of day is ambiguous: the day turns each time that the clock steps back.
    position = np.arange(samples.count)
    first_row = position - samples.row_no()
    last_known = np.maximum.accumulate(np.where(np.isnan(clock), first_row, position))
    turns = np.cumsum(np.diff(clock[last_known], prepend=np.nan) < -_DAY / 2)
    return np.where(is_long, time + (turns - turns[first_row]) * _DAY, nearest)


def _row_seconds(samples: Samples, middle: Times) -> Floats | None:
    start, end = (unix_seconds(samples.spread(times)) for times in (samples.block.start, samples.block.end))
    found = None
    if samples.varies(*_UNIX):
        first, last = samples.values("unix_start"), samples.values("unix_end")
        found = filled(None if first is None or last is None else (first + last) / 2, filled(first, last))
    if samples.varies(*_CALENDAR):
        clock, date = _clock(samples), _date(samples, middle)
        if clock is None:
            found = filled(found, None if date is None else date + _DAY / 2)
        else:
            undated = _undated(samples, clock, start, end)
            # The date need not be the row's if it is 1-D, or if the clock counts from some earlier midnight.
            by_record = (end - start < _DAY) & ((clock > _DAY) | (not samples.varies(*_DAYS)))
            dated = None if date is None else np.where(by_record, undated, date + clock)
            found = filled(found, filled(dated, undated))
    if (step := samples.values("row_step")) is not None:
        found = filled(found, start + samples.row_no() * step)
    return found


def has_row_times(samples: Samples) -> bool:
    return samples.by_row and (samples.varies(*_CALENDAR, *_UNIX) or (samples.has("row_step") and samples.count > 0))


def with_row_times(block: RecordBlock) -> RecordBlock:
    """In a record of several days, a row's day follows from the rows before it, which a filter may drop."""
    rows = Samples(block, by_row=True)
    return replace(block, row_times=sample_times(rows)) if has_row_times(rows) else block


def row_time_places(rows: Samples) -> list[int]:
    """Of the codes that the rows' own times come from."""
    return rows.places(*_CALENDAR, *_UNIX, "year", "month", "centisecond", "row_step") if has_row_times(rows) else []


def sample_times(samples: Samples) -> Times:
    """Each row's own time where it has a valid one, else the middle of its record."""
    block = samples.block
    if samples.by_row and block.row_times is not None:
        return block.row_times
    middle: Times = samples.spread(block.start + (block.end - block.start) // 2)
    seconds = _row_seconds(samples, middle) if has_row_times(samples) else None
    if seconds is None:
        return middle
    valid = (seconds >= _EARLIEST) & (seconds < _LATEST)
    return np.where(valid, from_unix_seconds(np.where(valid, seconds, 0)), middle)
