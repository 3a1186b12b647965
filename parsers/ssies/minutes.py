"""Minutes of SSIES data as arrays: what the readers give and the writers take."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.records import Floats, Integers, Mask, Times

EPHEMERIS = (
    "latitude",
    "longitude",
    "altitude_km",
    "end_altitude_km",
    "magnetic_latitude",
    "magnetic_longitude",
    "invariant_latitude",
    "mlt_hours",
    "footpoint_latitude",
    "footpoint_longitude",
    "footpoint_magnetic_latitude",
    "footpoint_magnetic_longitude",
    "subsolar_latitude",
    "subsolar_longitude",
    "bx_nt",
    "by_nt",
    "bz_nt",
    "position_x",
    "position_y",
    "position_z",
)
"""What both phases say of a minute. Angles are degrees, and the position is an inertial unit vector."""

SECOND, MINUTE = np.timedelta64(1_000_000, "us"), np.timedelta64(60_000_000, "us")
Blobs = Sequence[bytes | None]


@dataclass(frozen=True)
class Minutes:
    """Minutes of one satellite."""

    flight: int
    """8 for F8."""
    time: Times
    """The start of each minute."""
    ephemeris: Mapping[str, Floats]
    """By the names in EPHEMERIS, and the phase's own. NaN, or a name that is left out, is missing."""

    def __len__(self) -> int:
        return len(self.time)

    def ephemeris_field(self, name: str) -> Floats:
        return np.asarray(self.ephemeris[name], np.float64) if name in self.ephemeris else np.full(len(self), np.nan)


@dataclass(frozen=True)
class Source:
    """Where minutes stood in their file, and the bytes of it that no value accounts for."""

    number: Integers
    """Each minute's number in the file."""
    spare: Blobs
    """The minute with every field cleared that its value gives back, deflated. None where that leaves only zeros."""
    trailer: Blobs
    """The fill between the minute and the next, deflated."""


@dataclass(frozen=True)
class Phase1Minutes(Minutes):
    present: Mask
    """(minutes, 60): the seconds that have a frame."""
    counts: NDArray[np.uint16]
    """(frames, 120): the nine-bit words of those seconds, in order, as Table 1 numbers them."""
    source: Source | None = None

    def frame_times(self) -> Times:
        minute, second = np.nonzero(self.present)
        times: Times = self.time[minute] + second * SECOND
        return times


@dataclass(frozen=True)
class Phase2Minutes(Minutes):
    data_id: str
    """One of `phase2_layout.PRODUCTS`."""
    n_sets: Integers
    sets: Mapping[str, Floats]
    """By the names of the product's fields: one value a set, minute after minute. Letters are their ASCII codes."""
    source: Source | None = None

    def set_field(self, name: str) -> Floats:
        if name in self.sets:
            return np.asarray(self.sets[name], np.float64)
        return np.full(int(self.n_sets.sum()), np.nan)


def deflate_rows(rows: NDArray[Any]) -> list[bytes | None]:
    blobs: list[bytes | None] = [None] * len(rows)
    for index in np.flatnonzero(rows.any(axis=1)).tolist():
        blobs[index] = zlib.compress(rows[index].tobytes())
    return blobs


def inflate_rows(blobs: Blobs, shape: tuple[int, int], dtype: str) -> NDArray[Any]:
    rows = np.zeros(shape, dtype)
    for index, blob in enumerate(blobs):
        if blob:
            rows[index] = np.frombuffer(zlib.decompress(blob), dtype)
    return rows
