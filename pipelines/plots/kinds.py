"""The kinds of plot by name, for callers that are given a name and loose options."""

import math
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import sqlalchemy as sa

from ...config.errors import UsageError
from ..selection.terms import Selection
from .altitude import plot_altitude
from .canvas import Page, Plot, Range
from .coverage import plot_coverage
from .ionogram import plot_ionogram
from .profiles import plot_profiles
from .series import plot_series
from .ssies import plot_ssies

KINDS: Mapping[str, Callable[..., Plot]] = {
    "profiles": plot_profiles,
    "altitude": plot_altitude,
    "series": plot_series,
    "ionogram": plot_ionogram,
    "ssies": plot_ssies,
    "coverage": plot_coverage,
}
_NOT_SELECTED_BY = {
    "ionogram": ("instruments", "parameters"),
    "ssies": ("instruments", "kindats", "parameters", "filters"),
    "coverage": ("parameters", "filters"),
}


def as_range(given: Any, option: str, example: str) -> Range:
    """From text such as `100:500` or `:500`, or from a pair in which None is an open end."""
    wrong = UsageError(f"{option} takes a range from low to high, such as {example}, not '{given}'")
    try:
        parts = [end.strip() or None for end in given.split(":")] if isinstance(given, str) else given
        low, high = (None if end is None else float(end) for end in parts)
    except (TypeError, ValueError):
        raise wrong from None
    ends = [end for end in (low, high) if end is not None]
    if not all(math.isfinite(end * 10) for end in ends) or (len(ends) == 2 and ends[0] >= ends[1]):
        raise wrong
    return low, high


def prepare(kind: str, selection: Selection, page: Page, **choices: Any) -> Callable[[sa.Connection], Plot]:
    """What draws a plot, once all that needs no database is checked. A choice that is None was not made."""
    if kind not in KINDS:
        raise UsageError(f"there is no plot '{kind}'. Choose from {', '.join(KINDS)}")
    made = {name: value for name, value in choices.items() if value is not None}
    unfit = [name for name in made if name not in signature(KINDS[kind]).parameters]
    unfit += [name for name in _NOT_SELECTED_BY.get(kind, ()) if getattr(selection, name)]
    if unfit:
        raise UsageError(f"the plot '{kind}' takes no {' or '.join(name.removeprefix('ionogram_') for name in unfit)}")
    if "ionogram_id" in made and selection != Selection():
        raise UsageError("--id names one ionogram; give it without the options that select")
    if "altitude" in made:
        made["altitude"] = as_range(made["altitude"], "--altitude", "100:500")
    if "limits" in made:
        if not isinstance(made["limits"], Mapping):
            raise UsageError('limits takes a range for each name, such as {"ti": (500, 2000)}')
        pairs = made["limits"].items()
        made["limits"] = {str(name).strip().lower(): as_range(ends, "--limits", "ti=500:2000") for name, ends in pairs}
    return lambda connection: KINDS[kind](connection, selection, page=page, **made)
