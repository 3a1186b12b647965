"""Colour scales that follow the signal, and not the noise above it."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from numpy.lib.stride_tricks import sliding_window_view

from ...parsers.core.records import Floats
from . import canvas
from .canvas import Range
from .labels import Label

_WINDOW = 7


def _steady(label: Label, picture: Floats) -> Floats:
    """The values of a picture with a row an altitude, without the noise.

    A fit to noise may report a small error, so noise is told by how values jump from one record to the next: the
    altitudes where they jump most are left out, and at the others a running median stands for the values.
    """
    rows, jumps = [], []
    for row in (row[~np.isnan(row)] for row in picture):
        is_new = np.diff(row, prepend=np.nan) != 0
        values, jump = row[is_new], np.nan
        if len(values) > _WINDOW:
            jump = np.median(np.abs(np.diff(values))) / (1 if label.is_signed else np.median(np.abs(values)) or 1)
            values = np.median(sliding_window_view(np.pad(values, _WINDOW // 2, "reflect"), _WINDOW), axis=1)
        rows.append(values[np.cumsum(is_new) - 1])
        jumps.append(jump)
    if np.isnan(jumps).sum() - sum(not len(row) for row in rows) >= np.isfinite(jumps).sum():  # too few records to tell
        return picture[~np.isnan(picture)]
    calm = np.nanpercentile(jumps, 20)
    most = 3 * calm if label.is_signed else max(1.3 * calm, 0.2)
    return np.concatenate([row for row, jump in zip(rows, jumps, strict=True) if jump <= most])


def colour_scale(label: Label, pictures: list[Floats], given: Range | None) -> tuple[Normalize, str]:
    """Limits that wild fits cannot stretch, and colours. No map passes through white, which is a gap.

    The pictures are of the well-measured values, so that each counts by its area and fine gates do not prevail.
    """
    values = np.concatenate([picture[~np.isnan(picture)] for picture in pictures])
    low, high = np.percentile(values, (1, 99.8 if label.is_density else 99.5)).tolist()
    given = label.limits(given, values)
    if label.is_density:
        return LogNorm(*canvas.chosen_range((max(low, high / 1000), high), given, is_log=True)), "viridis"
    if not (label.is_signed or label.unit == "K"):
        return Normalize(*canvas.chosen_range((low, high), given)), "viridis"
    steady = np.abs(np.concatenate([_steady(label, picture) for picture in pictures]))
    if label.is_signed:
        high = min(np.percentile(np.abs(values), 98), 2.5 * np.percentile(steady, 90) or np.inf) or 1.0
        return Normalize(*canvas.chosen_range((-float(high), float(high)), given)), "coolwarm"
    high = min(high, 1.5 * float(np.percentile(steady, 93)))
    return Normalize(*canvas.chosen_range((low, high), given)), "plasma"
