"""Samples as rectangles in time and altitude, and rectangles as pixels."""

import numpy as np
from numpy.typing import NDArray

from ...parsers.core.records import Floats

_LONE_GATE_KM = 10.0
_GAP = 1.8
"""A step in altitude this many times those near it means that gates are missing."""
_PIXELS_AT_ONCE = 4_000_000


def _largest_near(steps: Floats) -> Floats:
    """For each step, the largest of the two on either side within its profile; NaN marks a profile's end."""
    padded = np.r_[np.nan, np.nan, steps, np.nan, np.nan]
    before, after = padded[1:-3], padded[3:-1]
    near = (
        before,
        after,
        np.where(np.isnan(before), np.nan, padded[:-4]),
        np.where(np.isnan(after), np.nan, padded[4:]),
    )
    return np.asarray(np.fmax.reduce(near))


def altitude_edges(profile: NDArray[np.int64], altitude: Floats) -> tuple[Floats, Floats]:
    """The bottom and top of each sample: half way to its neighbours in its profile, but never across a gap."""
    order = np.lexsort((altitude, profile))
    is_new = np.r_[True, (np.diff(profile[order]) != 0) | (np.diff(altitude[order]) != 0)]
    owners, levels = profile[order][is_new], altitude[order][is_new]
    steps = np.where(np.diff(owners) == 0, np.diff(levels), np.nan)
    near = _largest_near(steps)
    steps = np.where(steps > _GAP * near, near, steps)
    below, above = np.r_[np.nan, steps], np.r_[steps, np.nan]
    either = np.nan_to_num(np.fmin(below, above), nan=_LONE_GATE_KM)
    level_of = np.empty(len(altitude), np.int64)
    level_of[order] = np.cumsum(is_new) - 1
    bottom = levels - np.where(np.isnan(below), either, below) / 2
    top = levels + np.where(np.isnan(above), either, above) / 2
    return bottom[level_of], top[level_of]


def _pixels(
    low: Floats, high: Floats, span: tuple[float, float], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first pixel of each interval and how many it covers: at least one, unless it is outside the span."""
    first, last = (np.clip((edge - span[0]) / (span[1] - span[0]), 0, 1) * count for edge in (low, high))
    start = np.minimum(np.rint(first), count - 1).astype(np.int64)
    covered = np.maximum(np.rint(last).astype(np.int64) - start, 1)
    return start, np.where((high > span[0]) & (low < span[1]), covered, 0)


def paint(
    x: tuple[Floats, Floats],
    y: tuple[Floats, Floats],
    values: Floats,
    extent: tuple[float, float, float, float],
    shape: tuple[int, int],
) -> Floats:
    """An image of the rectangles, NaN where there is none. Of two that overlap, the thinner in y shows."""
    order = np.argsort(y[0] - y[1], kind="stable")
    column, width = _pixels(x[0][order], x[1][order], extent[:2], shape[1])
    row, height = _pixels(y[0][order], y[1][order], extent[2:], shape[0])
    area, on_top = width * height, np.full(shape[0] * shape[1], -1)
    cuts = np.flatnonzero(np.diff(np.cumsum(area) // _PIXELS_AT_ONCE)) + 1
    for part in np.split(np.arange(len(order)), cuts):
        cell = part.repeat(area[part])
        down, across = np.divmod(
            np.arange(len(cell)) - (np.cumsum(area[part]) - area[part]).repeat(area[part]), width[cell]
        )
        np.maximum.at(on_top, (row[cell] + down) * shape[1] + column[cell] + across, cell)
    return np.asarray(np.r_[values[order], np.nan][on_top].reshape(shape))
