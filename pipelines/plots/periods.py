"""Time as a plot sees it: the periods that have data, and how far a record reaches."""

from collections.abc import Sequence

import numpy as np

from ...config.errors import UsageError
from ...parsers.core.records import Times
from ..selection.terms import Selection
from . import canvas

Period = tuple[np.datetime64, np.datetime64]

_MINUTE, _HOUR = np.timedelta64(1, "m"), np.timedelta64(1, "h")
_LONGEST_TURN = 90 * _MINUTE
"""No instrument takes longer to come back to a beam or a pulse."""
_MOST_LISTED = 12


class TooManyPeriods(UsageError):
    """A selection is mostly gaps, and its periods do not fit a page."""

    def __init__(self, named: Sequence[tuple[int, str, Period]]) -> None:
        """Each period comes with the code and the name of its instrument."""
        self.periods = [period for *_, period in named]
        lines = [
            f"  --instrument {kinst} --start {first.astype('M8[m]')} --end {(last + _MINUTE).astype('M8[m]')}  ({name})"
            for kinst, name, (first, last) in sorted(named, key=lambda entry: entry[2])
        ]
        if (more := len(lines) - _MOST_LISTED) > 0:
            lines[_MOST_LISTED:] = [f"  and {more:,} more, which `ionodb list experiments` shows with the same options"]
        super().__init__("\n".join([f"the selection is mostly gaps, with {len(named):,} periods. Choose one:", *lines]))


def periods_with_data(start: Times, end: Times, least_filled: float = 1 / 3) -> list[Period]:
    """The whole span; or, where less than that share of it has data, its parts between the longest gaps."""
    order = np.argsort(start)
    start, reach = start[order], np.maximum.accumulate(end[order])
    firsts = np.flatnonzero(np.r_[True, start[1:] - reach[:-1] > 6 * _HOUR])
    start, end = start[firsts], reach[np.r_[firsts[1:] - 1, -1]]
    found, pending = [], [(0, len(start))]
    while pending:
        low, high = pending.pop()
        gaps = start[low + 1 : high] - end[low : high - 1]
        if len(gaps) and gaps.sum() / (end[high - 1] - start[low]) > 1 - least_filled:
            cuts = [low, *(low + 1 + np.flatnonzero(gaps >= gaps.max() * 0.9)).tolist(), high]
            pending += zip(cuts, cuts[1:], strict=False)  # noqa: RUF007
        else:
            found.append((start[low], end[high - 1]))
    return sorted(found)


def axis_span(period: Period, selection: Selection, is_alone: bool) -> Period:
    """The period that was asked for, unless the data would be a hairline in it, or are one period of several."""
    asked, own = (
        canvas.time_span([np.array(period)], *ends) for ends in ((selection.start, selection.end), (None,) * 2)
    )
    is_seen = (own[1] - own[0]) / (asked[1] - asked[0]) >= 0.02 or asked[1] - asked[0] <= 24 * _HOUR
    return asked if is_alone and is_seen else (max(own[0], asked[0]), min(own[1], asked[1]))


def reaching(start: Times, end: Times) -> tuple[Times, Times]:
    """The spans of one series' samples, widened to meet half way wherever the next comes at a usual step.

    A step is usual if it is near the median, or if it recurs, as when an antenna takes turns with another.
    """
    starts, profile = np.unique(start, return_inverse=True)
    if len(starts) < 4:
        return start, end
    ends = starts.copy()
    np.maximum.at(ends.view(np.int64), profile, end.astype(ends.dtype).view(np.int64))
    steps, gaps = np.diff(starts) / _MINUTE, starts[1:] - np.maximum.accumulate(ends)[:-1]
    ranked = np.sort(steps)
    n_alike = np.searchsorted(ranked, steps * 1.25, "right") - np.searchsorted(ranked, steps / 1.25)
    recurs = (n_alike >= max(3, 0.04 * len(steps))) & (gaps <= _LONGEST_TURN)
    longest_usual = max(1.5 * ranked[(len(ranked) - 1) // 2], 1.25 * steps[recurs].max(initial=0))
    is_joined = (steps <= longest_usual) & (gaps > np.timedelta64(0)) & (gaps <= _LONGEST_TURN)
    half, none = np.where(is_joined, gaps.astype(np.int64) // 2, 0).astype(gaps.dtype), np.zeros(1, gaps.dtype)
    return start - np.r_[none, half][profile], end + np.r_[half, none][profile]
