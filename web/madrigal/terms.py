"""The `filters` argument of isprint."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from urllib.parse import unquote

from ...pipelines.selection.filters import parse_filter
from ..errors import Refusal
from .printing import Words

_SHORT = {"z": "gdalt", "az": "azm", "el": "elm", "plen": "pl"}
_SETTINGS = ("date1", "date2", "time1", "time2", "badval", "assumed", "knownbad")
_SPELT_OUT = re.compile(r"(?<!\S)\S(?: \S)+(?!\S)")
_FORM = "Write terms such as filter=ti,500,1000 z=200,400 date1=01/20/1998 time1=14:00:00, with spaces between them"


@dataclass(frozen=True)
class Terms:
    filters: tuple[str, ...] = ()
    """As `--filter` takes them."""
    first: datetime | None = None
    """Of the records' starts."""
    last: datetime | None = None
    """Included."""
    words: Words = field(default_factory=Words)


def _clock(name: str, text: str) -> timedelta:
    found = re.fullmatch(r"([0-9]{1,4}):([0-5]?[0-9]):([0-5]?[0-9]|6[01])", text)
    if not found:
        raise Refusal(400, f"{name} must be HH:MM:SS")
    return timedelta(hours=int(found[1]), minutes=int(found[2]), seconds=int(found[3]))


def _moment(number: int, date: str, clock: str) -> datetime:
    try:
        return datetime.strptime(date, "%m/%d/%Y") + _clock(f"time{number}", clock)
    except (ValueError, OverflowError):
        raise Refusal(400, f"date{number} must be MM/DD/YYYY") from None


def _mended(text: str) -> str:
    """madrigalWeb turns a comma before a letter into `?`, and globalIsprint puts a space after each character."""
    return _SPELT_OUT.sub(lambda run: run[0].replace(" ", ""), unquote(text).replace("?", ","))


def parse_terms(text: str) -> Terms:
    filters, given = [], {}
    for term in _mended(text).split():
        key, equals, value = term.partition("=")
        if equals and key.lower() in _SETTINGS:
            given[key.lower()] = value
        elif equals and key.lower() in _SHORT:
            filters.append(f"{_SHORT[key.lower()]},{value}")
        elif "," in term and "=" not in value and (not equals or key.lower() == "filter"):
            filters.append(value if equals else term)
        else:
            raise Refusal(400, f"a term of the filters cannot be read. {_FORM}")
    first = _moment(1, given["date1"], given.get("time1", "0:0:0")) if "date1" in given else None
    last_day = given.get("date2", given.get("date1") if "time2" in given else None)
    last = _moment(2, last_day, given.get("time2", "0:0:0")) if last_day is not None else None
    hours = [
        repr(_clock(name, given[name]) / timedelta(hours=1)) if name in given and not moment else ""
        for name, moment in (("time1", first), ("time2", last))
    ]
    filters += [f"uth,{hours[0]},{hours[1]}"] * any(hours)
    for wanted in filters:
        parse_filter(wanted)
    return Terms(tuple(filters), first, last, Words(*(given.get(name) for name in _SETTINGS[4:])))
