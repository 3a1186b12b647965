"""GFZ's Kp_ap_Ap_SN_F107 files: a line a day."""

import re
from collections.abc import Iterator
from datetime import date

from ..core.errors import unexpected
from .days import Day, amplitude, calendar_day, flux, number, numbered_lines, shown, sunspots

_FIELDS = 28
_DAY_0 = date(1932, 1, 1)
_TITLES = re.compile(r"\s*#Y+\s+MM\s+DD\s+days\s+days_m\s+Bsr\s+dB\s+Kp1\s", re.IGNORECASE)
_DAY = re.compile(r"\s*\d{4}\s+\d\d?\s+\d\d?\s+(\d+)\s+\1\.5\s+\d{4}\s+\d\d?(\s+-?\d\.\d{3}){8}\s")


def is_gfz(head: bytes) -> bool:
    return any(_TITLES.match(text) or _DAY.match(text) for _, text in numbered_lines(head))


def _kp(line: int, text: str) -> float:
    value = number(line, "a Kp", text, 9)
    if min(value * 3 % 1, -value * 3 % 1) > 0.11:
        raise unexpected(f"line {line}", "a Kp in thirds, such as 4.333", shown(text))
    return value


def read_gfz(data: bytes) -> Iterator[Day]:
    for line, text in numbered_lines(data):
        cells = text.split()
        if cells[0].startswith("#"):
            continue
        if len(cells) != _FIELDS:
            raise unexpected(f"line {line}", f"{_FIELDS} numbers", f"{len(cells)} in {shown(text)}")
        day = calendar_day(line, cells[:3])
        if cells[3] != str(elapsed := (day - _DAY_0).days):
            raise unexpected(f"line {line}", f"{elapsed} days from 1932 to {day}", shown(cells[3]))
        if cells[27] not in ("0", "1", "2"):
            raise unexpected(f"line {line}", "0, 1 or 2 for whether the day is definitive", shown(cells[27]))
        yield Day(
            line,
            day,
            kp=[_kp(line, cell) for cell in cells[7:15]],
            ap=[amplitude(line, cell) for cell in cells[15:23]],
            ap_daily=amplitude(line, cells[23]),
            sunspots=sunspots(line, cells[24]),
            flux=flux(line, cells[25]),
            adjusted_flux=flux(line, cells[26]),
            is_provisional=cells[27] == "0",
        )
