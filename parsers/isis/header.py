"""The header of a topside ionogram: its two layouts, and what its fields mean."""

import calendar
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal

from ..core.errors import unexpected

Decoded = bool | int | float | str | None

SATELLITES = {1: "Alouette-1", 2: "Alouette-2", 3: "ISIS-1", 4: "ISIS-2"}
LAUNCHES = {1: date(1962, 9, 29), 2: date(1965, 11, 29), 3: date(1969, 1, 30), 4: date(1971, 4, 1)}
ISIS_2 = 4
FIXED_FREQUENCIES_MHZ = {1: 0.25, 2: 0.48, 3: 1.0, 4: 1.95, 5: 4.0, 6: 9.303}
ISIS_2_LOWEST_FIXED_MHZ = 0.12
"""Code 1 on ISIS-2. The format document and the files both give ISIS-1's 0.25 MHz in its place."""

_I4, _R4, _R8 = "i4", "f4", "f8"
_TIME_AND_PLACE = [
    ("year", _I4),
    ("day_of_year", _I4),
    ("hour", _I4),
    ("minute", _I4),
    ("second", _R8),
    ("local_hour", _I4),
    ("local_minute", _I4),
    ("latitude", _R4),
    ("longitude", _R4),
    ("altitude_km", _R4),
    ("magnetic_local_hour", _I4),
    ("magnetic_local_minute", _I4),
    ("magnetic_latitude", _R4),
    ("magnetic_longitude", _R4),
    ("gyrofrequency_mhz", _R4),
    ("invariant_latitude", _R4),
    ("dip", _I4),
    ("solar_zenith_angle", _I4),
    ("sunlit", _I4),
    ("l_shell", _R4),
]


def _words(*names: str) -> list[tuple[str, str]]:
    return [(name, _I4) for name in names]


LAYOUTS = {
    160: [  # ISIS-2
        *_words("satellite", "station", "transmitter", "sounder_on", "extended_sweep"),
        *_words("d_mode", "g_mode", "mixed_mode", "ait_mode", "fixed_frequency_code"),
        *_TIME_AND_PLACE,
        *_words("cep_on", "vlf_on", "rpa_on", "ims_on", "sps_on", "epd_on", "rlp_on", "asp_on", "swept_start"),
    ],
    152: [  # ISIS-1 and Alouette-2
        *_words("satellite", "station", "transmitter", "sounder_on", "pulses_per_second"),
        *_words("d_mode", "g_mode", "mixed_mode", "fixed_frequency_code"),
        *_TIME_AND_PLACE,
        *_words("cep_on", "vlf_on", "sea_on", "ims1_on", "ims2_on", "sps_on", "epd_on", "swept_start"),
    ],
}
"""Names and types in order, without padding or byte order, by the header's length in bytes."""

_WHOLE = {name for layout in LAYOUTS.values() for name, kind in layout if kind == _I4}
_SWITCHES = (
    *("sounder_on", "extended_sweep", "d_mode", "g_mode", "mixed_mode", "ait_mode"),
    *(f"{name}_on" for name in ("cep", "vlf", "rpa", "ims", "sps", "epd", "rlp", "asp", "sea", "ims1", "ims2")),
)
_MEANINGS: dict[str, Mapping[float, Decoded]] = {
    "transmitter": {1: "primary", 2: "secondary"},
    "pulses_per_second": {0: 30, 1: 60},
    "sunlit": {1: True, 2: False},
    **{name: {0: False, 1: True} for name in _SWITCHES},
}
# Where NASA's descriptions of the archive disagree on a range, this is the wider one.
_RANGES = {
    "station": (1, 99),
    "fixed_frequency_code": (0, 6),
    "local_hour": (0, 24),
    "local_minute": (0, 60),
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "altitude_km": (100, 5000),
    "magnetic_local_hour": (0, 24),
    "magnetic_local_minute": (0, 60),
    "magnetic_latitude": (-90, 90),
    "magnetic_longitude": (-180, 360),
    "gyrofrequency_mhz": (0.01, 5),
    "invariant_latitude": (-90, 90),
    "dip": (-90, 90),
    "solar_zenith_angle": (0, 180),
    "l_shell": (0.01, 100_000),
    "swept_start": (0, 10_000),
}


@dataclass(frozen=True)
class IonogramHeader:
    satellite_id: int
    time: datetime
    """Of the frame sync."""
    fields: Mapping[str, Decoded]
    """By the names of LAYOUTS, and `fixed_frequency_mhz`. None where the value is undetermined."""
    undetermined: Mapping[str, float]
    """What the file holds in the fields that are None."""


def _frame_sync(stored: Mapping[str, float], place: Callable[[str], str]) -> tuple[int, datetime]:
    """The year in full, and the time. Hour 24, minute 60 and second 60 occur, and carry over."""

    def whole(name: str, low: int, high: int) -> int:
        if stored[name] not in range(low, high + 1):
            raise unexpected(place(name), f"the date's {name.replace('_', ' ')}, {low} to {high}", stored[name])
        return int(stored[name])

    year = int(stored["year"]) if stored["year"] in range(1962, 1991) else 1900 + whole("year", 62, 90)
    day = whole("day_of_year", 1, 365 + calendar.isleap(year))
    hour, minute = whole("hour", 0, 24), whole("minute", 0, 60)
    if not 0 <= stored["second"] < 61:
        raise unexpected(place("second"), "the date's second, 0 to 60", stored["second"])
    return year, datetime(year, 1, 1) + timedelta(days=day - 1, hours=hour, minutes=minute, seconds=stored["second"])


def _decode(name: str, value: float) -> Decoded:
    if name in _MEANINGS:
        return _MEANINGS[name].get(value)
    low, high = _RANGES.get(name, (-math.inf, math.inf))
    if not low <= value <= high or (name in _WHOLE and value != int(value)):
        return None
    if name.endswith("longitude") and value > 180:
        return float(Decimal(str(value)) - 360)  # in binary, 289.33 - 360 is not -70.67
    return int(value) if name in _WHOLE else float(value)


def decode_header(stored: Mapping[str, float], place: Callable[[str], str]) -> IonogramHeader:
    """Check and decode stored fields. `place` says where in the file a field is."""
    if stored["satellite"] not in SATELLITES:
        raise unexpected(place("satellite"), "a satellite id from 1 to 4", stored["satellite"])
    satellite_id = int(stored["satellite"])
    year, time = _frame_sync(stored, place)
    fields = {name: _decode(name, value) for name, value in stored.items()}
    undetermined = {name: stored[name] for name, value in fields.items() if value is None}
    code = fields.get("fixed_frequency_code")
    fixed = FIXED_FREQUENCIES_MHZ.get(code) if isinstance(code, int) else None
    if (satellite_id, code) == (ISIS_2, 1):
        fixed = ISIS_2_LOWEST_FIXED_MHZ
    fields |= {"satellite": SATELLITES[satellite_id], "year": year, "fixed_frequency_mhz": fixed}
    return IonogramHeader(satellite_id, time, fields, undetermined)
