"""CelesTrak's space weather files, in fixed width and as CSV. Forecasts follow the observations in both."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from itertools import accumulate, pairwise

from ..core.errors import unexpected
from .days import Day, amplitude, calendar_day, flux, number, numbered_lines, shown, sunspots

_KP, _AP = ([f"{name}{n}" for n in range(1, 9)] for name in ("KP", "AP"))
_TYPE = "F10.7_DATA_TYPE"
_FLUXES = ("F10.7_OBS", "F10.7_ADJ", "F10.7_OBS_CENTER81", "F10.7_ADJ_CENTER81")
_NEEDED = ("DATE", *_KP, *_AP, "AP_AVG", "ISN", *_FLUXES, _TYPE)
# FORMAT(I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1), under the names of the CSV form.
_WIDTHS = {
    **{"YEAR": 4, "MONTH": 3, "DAY": 3, "BSRN": 5, "ND": 3},
    **dict.fromkeys(_KP, 3),
    **dict.fromkeys(("KP_SUM", *_AP, "AP_AVG"), 4),
    **{"CP": 4, "C9": 2, "ISN": 4, "F10.7_ADJ": 6, "Q": 2},
    **dict.fromkeys(
        ("F10.7_ADJ_CENTER81", "F10.7_ADJ_LAST81", "F10.7_OBS", "F10.7_OBS_CENTER81", "F10.7_OBS_LAST81"), 6
    ),
}
_EDGES = list(accumulate(_WIDTHS.values(), initial=0))
_IS_INTERPOLATED = {"0": False, "1": False, "2": True, "3": True, "4": True}  # 1 is corrected for a burst
_FORECAST_TYPES = ("PRD", "PRM")
_DATATYPE = re.compile(r"\s*DATATYPE\s+CssiSpaceWeather", re.IGNORECASE)
_UPDATED = re.compile(r"\s*UPDATED\s+(\d{4})\s+(\w{3})\s+(\d\d?)\b", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?)?")


def is_fixed(head: bytes) -> bool:
    return any(_DATATYPE.match(text) for _, text in numbered_lines(head))


def _is_csv_titles(text: str) -> bool:
    return all(name in text.upper() for name in ("KP1", "KP8", "AP_AVG"))


def is_csv(head: bytes) -> bool:
    """Prose and programs may name the columns too, but not on a line that has nothing else."""
    return any(
        _is_csv_titles(text) and {"KP1", "AP_AVG"} <= set(_titles(n, text)[1])
        for n, text in numbered_lines(head[:4096])
    )


def updated(head: bytes) -> date | None:
    """The day on which a file in fixed width was made."""
    for _, text in numbered_lines(head):
        if found := _UPDATED.match(text):
            with suppress(ValueError):
                return date(int(found[1]), _MONTHS.index(found[2].lower()) + 1, int(found[3]))
    return None


def _kp(line: int, text: str) -> float:
    tenths = number(line, "ten times a Kp", text, 90)
    if tenths == tenths and tenths % 10 not in (0, 3, 7):
        raise unexpected(f"line {line}", "ten times a Kp, which ends in 0, 3 or 7", shown(text))
    return tenths / 10


def _observed(line: int, day: date, cells: Mapping[str, str], is_interpolated: bool) -> Day:
    kp, ap = [_kp(line, cells[name]) for name in _KP], [amplitude(line, cells[name]) for name in _AP]
    daily = amplitude(line, cells["AP_AVG"]), sunspots(line, cells["ISN"])
    observed, adjusted, mean, adjusted_mean = (flux(line, cells[name]) for name in _FLUXES)
    return Day(line, day, kp, ap, *daily, observed, adjusted, mean, adjusted_mean, is_interpolated=is_interpolated)


def _fixed_day(line: int, text: str) -> Day:
    parts = text.split()
    if len(parts) != len(_WIDTHS):  # a field is blank, or touches the next
        if len(text) != _EDGES[-1]:
            raise unexpected(f"line {line}", f"{len(_WIDTHS)} numbers", f"{len(parts)} in {shown(text)}")
        parts = [text[first:last].strip() for first, last in pairwise(_EDGES)]
    cells = dict(zip(_WIDTHS, parts, strict=True))
    if cells["Q"] not in _IS_INTERPOLATED:
        raise unexpected(f"line {line}", "a qualifier of the flux from 0 to 4", shown(cells["Q"]))
    return _observed(line, calendar_day(line, parts[:3]), cells, _IS_INTERPOLATED[cells["Q"]])


def read_fixed(data: bytes) -> Iterator[Day]:
    section, line, count, stated = "", 0, 0, ""
    for line, text in numbered_lines(data):
        words = text.upper().split()
        match words:
            case [first, *_] if first.startswith("#"):
                continue
            case ["NUM_OBSERVED_POINTS", stated]:
                continue
            case ["BEGIN", name] if not section:
                if name != "OBSERVED" and not name.endswith("PREDICTED"):
                    raise unexpected(f"line {line}", "OBSERVED or PREDICTED days", shown(text))
                section, count = name, 0
            case ["END", name] if name == section:
                if section == "OBSERVED" and stated and stated.lstrip("0") != str(count).lstrip("0"):
                    raise unexpected(f"line {line}", f"the {stated} days that NUM_OBSERVED_POINTS gives", count)
                section = ""
            case _ if section == "OBSERVED":
                count += 1
                yield _fixed_day(line, text)
            case _ if section:
                yield Day(line, calendar_day(line, words[:3]), is_forecast=True)
            case [first, *_] if first[0].isdigit():
                raise unexpected(f"line {line}", "BEGIN OBSERVED, to tell observations from forecasts", shown(text))
    if section:
        raise unexpected(f"line {line + 1}", f"END {section}", "the end of the file")


def _split(line: int, text: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise unexpected(f"line {line}", "a row of CSV", error) from None


def _titles(line: int, text: str) -> tuple[str, list[str]]:
    delimiter = max(",;\t|", key=text.count)
    return delimiter, _split(line, text.upper(), delimiter)


def _csv_day(line: int, cells: Mapping[str, str]) -> Day:
    found = _DATE.fullmatch(cells["DATE"])
    day, kind = calendar_day(line, found.groups() if found else [cells["DATE"]]), cells[_TYPE].upper()
    if kind in _FORECAST_TYPES:
        return Day(line, day, is_forecast=True)
    if kind not in ("OBS", "INT"):
        raise unexpected(f"line {line}", f"OBS, INT, PRD or PRM as the {_TYPE}", shown(cells[_TYPE]))
    return _observed(line, day, cells, kind == "INT")


def read_csv(data: bytes) -> Iterator[Day]:
    lines = numbered_lines(data)
    line, text = next(((line, text) for line, text in lines if _is_csv_titles(text)), (1, ""))
    delimiter, titles = _titles(line, text)
    if wrong := [name for name in _NEEDED if titles.count(name) != 1]:
        raise unexpected(f"line {line}", f"one column {wrong[0]}", titles.count(wrong[0]) or "none")
    while not titles[-1]:
        titles.pop()
    for line, text in lines:
        row = _split(line, text, delimiter)
        if not any(row) or row[0].startswith("#") or [cell.upper() for cell in row[: len(titles)]] == titles:
            continue
        if len(row) < len(titles) or any(row[len(titles) :]):
            raise unexpected(f"line {line}", f"{len(titles)} cells", f"{len(row)} in {shown(text)}")
        yield _csv_day(line, {title: _plain(cell) for title, cell in zip(titles, row, strict=False)})


def _plain(cell: str) -> str:
    """With a point for a decimal comma. A comma before three digits may mark thousands, and is left to be refused."""
    return re.sub(r",(?=\d\d?$)", ".", cell) if "," in cell else cell
