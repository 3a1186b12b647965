"""How a stored integer stands for a physical value, both ways."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.records import Floats, Integers, Mask
from .words import ones_complement

_LARGEST_EXPONENT = 300


@dataclass(frozen=True)
class Scale:
    """value = (stored - bias) * times / over, or ten to that power."""

    bits: int
    low: int
    """The range that the document gives for the stored integer."""
    high: int
    bias: int = 0
    times: int = 1
    over: int = 1
    log: bool = False
    signed: bool = False
    """In ones' complement."""
    strict: bool = False
    """A value outside the range is impossible, as a latitude of 200 degrees is, and reads as missing."""
    longitude: bool = False
    """Tenths of a degree from 0 to 360, given as degrees from -180 to 180."""
    never_zero: bool = False
    """A stored zero is fill, as a satellite's altitude of zero is."""

    @property
    def fill(self) -> int:
        """What stands for a missing value. All ones would be minus zero in a signed field."""
        return (1 << (self.bits - self.signed)) - 1

    def _integers(self, raw: NDArray[Any]) -> Integers:
        return ones_complement(raw, self.bits) if self.signed else raw.astype(np.int64)

    def outside(self, raw: NDArray[Any]) -> Mask:
        """Which are neither in the document's range nor marked as missing."""
        stored = self._integers(raw)
        found: Mask = ((stored < self.low) | (stored > self.high)) & (stored != self.fill)
        return found

    def decode(self, raw: NDArray[Any]) -> Floats:
        stored = self._integers(raw)
        missing = stored == self.fill
        if self.never_zero:
            missing |= stored == 0
        if self.strict:
            missing |= (stored < self.low) | (stored > self.high)
        if self.longitude:
            stored = np.where(stored > 1800, stored - 3600, stored)
        values: Floats = (stored - self.bias) * self.times / self.over
        values[missing] = np.nan
        if self.log:
            values[values > _LARGEST_EXPONENT] = np.nan
            return np.power(10.0, values)
        return values

    def encode(self, values: Floats) -> tuple[Integers, Mask]:
        """The stored integers, and which values the field cannot hold. Those are stored as missing."""
        with np.errstate(all="ignore"):
            stored = np.rint((np.log10(values) if self.log else values) * self.over / self.times + self.bias)
        if self.longitude:
            stored = np.where(stored < 0, stored + 3600, stored)
        low, high = (self.low, self.high) if self.strict else (-self.fill if self.signed else 0, self.fill - 1)
        fits = (stored >= low) & (stored <= high)
        raw = np.where(fits, stored, self.fill).astype(np.int64)
        return np.where(raw < 0, raw + 2**self.bits - 1, raw), ~fits & ~np.isnan(values)

    def residue(self, raw: NDArray[Any], values: Floats) -> Integers:
        """Zero where a value gives its integer back. Else (minus zero, 360 degrees, the impossible) what does."""
        found = np.isnan(values) & (raw != self.fill)
        if self.longitude:
            found |= raw == 3600
        if self.signed:
            found |= raw == 2**self.bits - 1
        return np.where(found, raw ^ self.fill, 0)  # the fill is regular, so this is never zero

    def encode_over(self, values: Floats, residue: NDArray[Any]) -> tuple[Integers, int]:
        """As `encode`, but a residue's integer stays while it still reads as the value. Counts the unfit."""
        raw, unfit = self.encode(values)
        if residue.any():
            kept = residue ^ self.fill
            old = self.decode(kept)
            was_missing = np.isnan(old) | (kept == 0)  # a zero has a residue only where it was fill
            stays = (residue != 0) & ((old == values) | (was_missing & np.isnan(values)))
            raw = np.where(stays, kept, raw)
        return raw, int(np.count_nonzero(unfit))
