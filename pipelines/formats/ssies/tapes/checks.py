"""The rules for whole playbacks and data records (section 4.2 of GL-TR-89-0066). Times are seconds since 1970."""

from collections.abc import Mapping
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from .....config.settings.ssies_tapes import FIRST_YEAR, LAST_YEAR, TapeSettings, flight_number
from .....parsers.core.records import Floats, Mask
from .....parsers.ssies.tapes.labels import Label
from .....parsers.ssies.tapes.tape import Playback
from ....derive.geodesy import arc_km, unit_vectors
from .editing import DAY_S
from .verdicts import Verdict

KM_PER_NAUTICAL_MILE = 1.852
_NEW_YEAR_DAYS = 7
_RECORD_S = 60
_LOWEST_KM, _HIGHEST_KM = 150, 2000
_ROUNDING, _COPY_STEP = 1e-6, 2e-4
_LONGEST_STEP_KM = 1000  # twice the ground that the lowest orbit covers in a minute


def full_year(stored: int) -> int | None:
    """The year, whether it is stored in full, since 1900, since 1950 or by its last two digits."""
    if stored >= 1900:
        year = stored
    elif stored >= 50:
        year = 1900 + stored
    else:
        year = 1950 + stored if stored >= 37 else 2000 + stored  # SSIES first flew in 1987
    return year if stored and FIRST_YEAR <= year <= LAST_YEAR else None


def _midnight(day: date) -> int:
    return (day - date(1970, 1, 1)).days * DAY_S


def _node_date(label: Label, year: int) -> date | None:
    try:
        return date(year, label.node_month, label.node_day)
    except ValueError:
        return None


def start_of_day(day_of_year: ArrayLike, label: Label, year: int) -> Floats:
    """Midnight of days of a playback, NaN for those that do not exist. It may span New Year: `year` is its node's."""
    day, node = np.asarray(day_of_year, np.float64), _node_date(label, year)
    node_day = node.timetuple().tm_yday if node else label.first.day
    late, early = 365 - _NEW_YEAR_DAYS, _NEW_YEAR_DAYS
    years = year + ((node_day > late) & (day <= early)).astype(int) - ((0 < node_day <= early) & (day > late))
    first, following = ((years + n - 1970).astype("M8[Y]").astype("M8[s]").astype(np.int64) for n in (0, 1))
    midnight = first + (day - 1) * DAY_S
    exists = (day >= 1) & (midnight < following) & (day % 1 == 0) & (years >= FIRST_YEAR) & (years <= LAST_YEAR)
    return np.where(exists, midnight, np.nan)


def declared_times(label: Label, year: int) -> Floats:
    """Of the playback's first and last record, NaN where its information record gives no proper time."""
    moments = (label.first, label.last)
    seconds = [(m.hour * 60 + m.minute) * 60 + m.second if m.hour <= 24 else np.nan for m in moments]
    return start_of_day([moment.day for moment in moments], label, year) + seconds


def selected_days(earliest: ArrayLike, latest: ArrayLike, settings: TapeSettings) -> Mask:
    """Which spans touch the chosen days. One that is unknown does."""
    start = _midnight(settings.first_day) if settings.first_day else -np.inf
    end = _midnight(settings.last_day) + DAY_S if settings.last_day else np.inf
    touches: Mask = ~(np.less(latest, start) | np.greater_equal(earliest, end))
    return touches


def year_of(label: Label, settings: TapeSettings) -> int | None:
    return settings.year or full_year(label.node_year)


def select_playback(playback: Playback, settings: TapeSettings) -> Verdict:
    """By experiment, satellite and day, as its information record gives them."""
    flight, year = settings.flight_of(playback.label.satellite_id), year_of(playback.label, settings)
    if not playback.is_ssies:
        return Verdict.OTHER_EXPERIMENT
    if flight is None:
        return Verdict.UNKNOWN_SATELLITE
    if settings.satellites and flight not in map(flight_number, settings.satellites):
        return Verdict.SATELLITE_NOT_SELECTED
    if year is None:
        return Verdict.BAD_YEAR
    times = declared_times(playback.label, year)
    if not selected_days(times.min() - _RECORD_S, times.max() + _RECORD_S, settings):
        return Verdict.DAY_NOT_SELECTED
    return Verdict.ACCEPTED if len(playback.starts) else Verdict.NO_RECORDS


def ephemeris_times(words: Mapping[str, Floats], label: Label, year: int) -> Floats:
    """The times of each record's two points, (records, 2). Both are NaN for a record that fails a check.

    The days must exist and lie within a day of the playback, the times within their day, and the two within two
    minutes of each other.
    """
    day, second = (np.stack([words[f"{name}_1"], words[f"{name}_2"]], axis=1) for name in ("day", "time"))
    times = start_of_day(day, label, year) + second
    in_day = (second >= 0) & (second <= DAY_S)
    # Just after midnight, the earlier point may have been counted back from the later one's day.
    counted_back = (second[:, 0] < _RECORD_S) & ((second[:, 0] - second[:, 1]) % DAY_S == _RECORD_S)
    counted_back &= np.isin(day[:, 0] - day[:, 1], (0, 1))
    times[counted_back, 1], in_day[counted_back, 1] = times[counted_back, 0] - _RECORD_S, True

    node = _node_date(label, year)
    known = np.array([*declared_times(label, year), _midnight(node) + DAY_S / 2 if node else np.nan])
    strays = (times < np.fmin.reduce(known) - DAY_S) | (times > np.fmax.reduce(known) + DAY_S)
    sound = (in_day & ~strays).all(axis=1) & (np.abs(times[:, 0] - times[:, 1]) <= 2 * _RECORD_S)
    return np.where(sound[:, None], times, np.nan)


def sound_positions(words: Mapping[str, Floats], times: Floats) -> Mask:
    """The records whose two points are a minute apart, and are places where a satellite can be."""
    sound: Mask = np.abs(np.abs(times[:, 0] - times[:, 1]) - _RECORD_S) <= 1
    for point in (1, 2):
        height = words[f"altitude_{point}"] * KM_PER_NAUTICAL_MILE
        sound &= (height >= _LOWEST_KM) & (height <= _HIGHEST_KM)
        sound &= np.abs(words[f"latitude_{point}"]) <= np.pi / 2 + _ROUNDING
        sound &= np.abs(words[f"longitude_{point}"]) <= 2 * np.pi + _ROUNDING
    return sound


def jumps(words: Mapping[str, Floats], sound: Mask) -> Mask:
    """The sound records of a playback whose two points lie too far apart, for an orbit and for that playback."""
    if not sound.any():
        return sound
    ends = (unit_vectors(*np.degrees([words[f"latitude_{n}"], words[f"longitude_{n}"]])) for n in (1, 2))
    step = arc_km(*ends)
    usual = np.quantile(step[sound], 0.5, method="lower")
    too_far: Mask = sound & (step > max(_LONGEST_STEP_KM, 3 * usual))
    return too_far


def contradicts_copy(words: Mapping[str, Floats], point: int) -> Mask:
    """Where a point is not that of words 17 to 22. What those are is not certain, so this only settles a choice."""
    turns = np.array([words[f"{name}_{point}"] - words[f"{name}_{point}a"] / 1e4 for name in ("latitude", "longitude")])
    apart: Floats = np.abs((turns + np.pi) % (2 * np.pi) - np.pi).max(axis=0)
    return apart > _COPY_STEP
