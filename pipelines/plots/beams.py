"""Telling the directions in which an instrument looked."""

import numpy as np

from ...models.columns import Columns
from ...parsers.core.records import Integers
from ..derive.positions import pointing
from ..derive.samples import Samples
from .labels import beam_name

MIXED = "several directions"
_SAME_WITHIN = np.cos(np.radians(4))


def directions(samples: Samples) -> Columns:
    """`azimuth` and `elevation` in whole degrees, NaN where unknown."""
    missing = np.full(samples.count, np.nan)
    angles = zip(("azimuth", "elevation"), pointing(samples), strict=True)
    return {name: np.rint(missing if angle is None else angle).astype(np.float32) for name, angle in angles}


def find_beams(points: Columns, most: int) -> tuple[Integers, list[str]] | None:
    """Each sample's beam and the beams' names, in alphabetical order. None if there are more, as in a scan."""
    packed = np.nan_to_num(points["azimuth"] % 360, nan=999) + 1j * np.nan_to_num(points["elevation"], nan=999)
    distinct, place, counts = np.unique(packed, return_inverse=True, return_counts=True)
    azimuth, elevation = (np.where(part == 999, np.nan, part) for part in (distinct.real, distinct.imag))
    around, up = np.radians(np.nan_to_num(azimuth)), np.radians(np.nan_to_num(elevation, nan=-90))
    towards = np.c_[np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)]
    beam, names = np.full(len(distinct), -1), list[str]()
    while (beam < 0).any():
        if len(names) == most:
            return None
        busiest = np.argmax(counts * (beam < 0))
        beam[(beam < 0) & (towards @ towards[busiest] >= _SAME_WITHIN)] = len(names)
        names.append(beam_name(float(azimuth[busiest]), float(elevation[busiest])))
    order = np.argsort(names, kind="stable")
    return np.argsort(order)[beam][place], [names[n] for n in order]
