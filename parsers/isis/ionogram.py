"""One ionogram, whichever form of file it came in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import FormatError
from ..core.records import Floats, Times
from .header import FIXED_FREQUENCIES_MHZ, ISIS_2_LOWEST_FIXED_MHZ, IonogramHeader

N_MARKERS = 22
MOST_RANGES = 10_000
LONGEST_FRAME_MS = 300_000
_RESOLUTIONS = {223: "average", 335: "average", 892: "full", 1340: "full"}
_STATION_IN_NAME = re.compile(r"(?:[af][1-4]([a-z]{3})\d|[ai][12]_[a-z]+\d?_([a-z]{3})_\d)", re.IGNORECASE)


def as_written(values: NDArray[Any]) -> list[float]:
    """Python numbers. A 4-byte real becomes the shortest decimal that has the same bits: 69.58, not 69.58000183."""
    flat = values.ravel()
    return [float(str(value)) for value in flat] if flat.dtype.str.endswith("f4") else list(flat.tolist())


def within(values: NDArray[Any], low: float, high: float) -> Floats:
    """NaN in place of what lies outside a range, which is how the files say that a value is undetermined."""
    with np.errstate(invalid="ignore"):  # a signalling NaN
        numbers = values.astype(np.float64)
        return np.where((numbers >= low) & (numbers <= high), numbers, np.nan)


def frequencies(stored: NDArray[Any]) -> Floats:
    """The sweep starts at 0.1 MHz, but frequencies are interpolated between markers and may fall a little short."""
    return within(stored, 0.01, 25)


def marker_offsets(stored: NDArray[Any]) -> Floats:
    return within(stored, 1e-3, 60_000)


def delays(stored: NDArray[Any]) -> Floats:
    return within(stored, -100, 100)


def ranges(stored: NDArray[Any]) -> Floats:
    return within(stored, -15_000, 15_000)


def station_letters(file_name: str) -> str | None:
    """`RES` from A4RES00306B01_03509_72003_024600.BIN or i2_av_res_1972003024600_v01.cdf."""
    found = _STATION_IN_NAME.match(file_name)
    return (found[1] or found[2]).upper() if found else None


@dataclass(frozen=True)
class Ionogram:
    """Undetermined values are NaN. Offsets are milliseconds after the frame sync."""

    header: IonogramHeader
    marker_frequency_mhz: Floats
    marker_offset_ms: Floats
    delay_ms: Floats
    range_km: Floats
    offset_ms: Floats
    frequency_mhz: Floats
    amplitude: NDArray[np.uint8]
    """(scan lines, ranges)"""
    declared_lines: int
    damage: FormatError | None = None
    """What ended the reading early. The scan lines before it are whole."""
    warnings: Sequence[str] = ()

    @property
    def resolution(self) -> str | None:
        return _RESOLUTIONS.get(len(self.delay_ms))

    def line_times(self) -> Times:
        offsets = np.rint(self.offset_ms * 1000).astype("timedelta64[us]")
        return np.asarray(np.datetime64(self.header.time, "us") + offsets)

    def fixed_lines(self) -> int | None:
        """How many scan lines come before the sweep.

        No document says whether `swept_start` counts from 0 or 1, so the frequencies decide. Where they cannot, it
        counts from 1, as the format document counts its columns.
        """
        frequency, start = self.frequency_mhz, self.header.fields.get("swept_start")
        if not isinstance(start, int):
            if np.isnan(frequency[0]):
                return None
            run = int(np.argmin(np.r_[frequency == frequency[0], False]))
            return run if run > 1 else 0
        still_fixed = 2 <= start <= len(frequency) and frequency[start - 1] == frequency[0]
        return min(start if still_fixed else max(start - 1, 0), len(frequency))

    def corrected_frequency_mhz(self) -> Floats:
        """The frequencies, with 0.12 MHz where an ISIS-2 file has 0.25 for its lowest fixed frequency."""
        frequency = self.frequency_mhz
        if self.header.fields["fixed_frequency_mhz"] != ISIS_2_LOWEST_FIXED_MHZ:
            return frequency
        labelled = frequency == FIXED_FREQUENCIES_MHZ[1]
        held = np.r_[labelled[1:], False] | np.r_[False, labelled[:-1]]  # the sweep passes 0.25 too, but does not stay
        before_sweep = np.arange(len(frequency)) < (self.fixed_lines() or 0)
        return np.where(labelled & (held | before_sweep), ISIS_2_LOWEST_FIXED_MHZ, frequency)
