"""What the text forms share: numbered lines, checked numbers, and a day of indices."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from ..core.errors import unexpected

NAN = math.nan
_LINE_END = re.compile(r"\r*\n|\r")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_FIRST_YEAR, _LAST_YEAR = 1868, 2200


@dataclass(frozen=True, slots=True)
class Day:
    """NaN is missing. Fluxes are in solar flux units."""

    line: int
    date: date
    kp: Sequence[float] = ()
    ap: Sequence[float] = ()
    ap_daily: float = NAN
    sunspots: float = NAN
    flux: float = NAN
    adjusted_flux: float = NAN
    mean_flux: float = NAN
    adjusted_mean_flux: float = NAN
    is_forecast: bool = False
    """Its values are not read."""
    is_interpolated: bool = False
    """Of its flux."""
    is_provisional: bool = False
    """Of its Kp and ap."""


def numbered_lines(data: bytes) -> Iterator[tuple[int, str]]:
    """Those that are not blank. All that matters in them is ASCII, so only the width of a character needs telling."""
    text = data.decode(json.detect_encoding(data), "replace").replace("\ufeff", "").replace("\xa0", " ")
    for number, line in enumerate(_LINE_END.split(text.rstrip("\x1a")), 1):
        if line := line.rstrip():
            yield number, line


def shown(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def number(line: int, name: str, text: str, highest: float) -> float:
    """A blank and -1 are missing."""
    if not text:
        return NAN
    value = float(text) if _NUMBER.fullmatch(text) else NAN
    if value == -1:
        return NAN
    if not 0 <= value <= highest:
        raise unexpected(f"line {line}", f"{name} from 0 to {highest:g}", shown(text))
    return value


def amplitude(line: int, text: str) -> float:
    return number(line, "an ap", text, 400)


def sunspots(line: int, text: str) -> float:
    return number(line, "a sunspot number", text, 1000)


def flux(line: int, text: str) -> float:
    """No flux is 0, so that too is missing."""
    return number(line, "a solar flux", text, 3000) or NAN


def calendar_day(line: int, parts: Sequence[str]) -> date:
    try:
        year, month, day = map(int, parts)
        if _FIRST_YEAR <= year <= _LAST_YEAR:
            return date(year, month, day)
    except (ValueError, OverflowError):
        pass
    raise unexpected(f"line {line}", "a date as year, month and day, such as 2000-01-31", shown("-".join(parts)))
