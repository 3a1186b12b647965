"""Physical values to 16-bit words and back."""

from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.records import ASSUMED, BAD, OK, Floats, Mask
from .records import LARGEST_WORD, Words

MISSING, ASSUMED_WORD, BAD_WORD = -32767, -32766, 32767
ROTATION_CODES = (1010, 1020)
LAST_SPECIAL_ROTATION = -32701

Marks = NDArray[np.int8]
_EXACT_POWERS = 22  # 1e22 is the last power of ten that a double holds


@lru_cache(maxsize=1024)
def _step(scale: float, ratio: int) -> tuple[int, int]:
    """One count, as a whole number and a power of ten."""
    _, digits, exponent = (Decimal(repr(float(scale))) / ratio).normalize().as_tuple()
    return int("".join(map(str, digits))), int(exponent)


def _scaled(counts: Floats, scale: float, ratio: int) -> Floats:
    """The nearest doubles to the decimal products. `counts` is used up."""
    whole, exponent = _step(scale, ratio)
    if abs(exponent) > _EXACT_POWERS or whole > 10**7:
        distinct, inverse = np.unique(counts, return_inverse=True)
        return np.array([float(f"{int(count) * whole}e{exponent}") for count in distinct.tolist()])[inverse]
    if whole != 1:
        counts *= whole
    if exponent > 0:
        counts *= float(10**exponent)
    elif exponent < 0:
        counts /= float(10**-exponent)
    return counts


def is_special(words: Words, code: int) -> Mask:
    """Which words of a signed code are no numbers."""
    special: Mask = words == MISSING
    if code < 0:
        special |= (words == ASSUMED_WORD) | (words == BAD_WORD)
    elif code in ROTATION_CODES:
        special |= (words > MISSING) & (words <= LAST_SPECIAL_ROTATION)
    return special


def named_frames(words: Words) -> Floats:
    """Of a rotation angle's words, those that name a frame, as HDF5 files give them: -32702 is -327.02."""
    return np.where((words > MISSING) & (words <= LAST_SPECIAL_ROTATION), words / 100, np.nan)


def decode(code: int, scale: float, base: Words, increment: Words | None = None, ratio: int = 1) -> Floats:
    """Values, with NaN for special words. `ratio` increments make one count of the base; a special one is ignored."""
    counts = base.astype(np.float64)
    if increment is not None:
        counts *= ratio
        counts += increment * ~is_special(increment, min(code, 0))
    values = _scaled(counts, scale, ratio)
    np.copyto(values, np.nan, where=is_special(base, code))
    return values


def decode_marks(error_words: Words) -> Marks:
    marks: Marks = (error_words == ASSUMED_WORD).view(np.int8) * np.int8(ASSUMED)
    marks += (error_words == BAD_WORD).view(np.int8) * np.int8(BAD)
    return marks


def is_plain_pair(code: int, base: Words, increment: Words, ratio: int) -> Mask:
    """Which pairs `encode` would make again from their value."""
    opposed = ((base > 0) & (increment < 0)) | ((base < 0) & (increment > 0))
    limit = min(ratio, -ASSUMED_WORD)
    proper = (increment < limit) & (increment > -limit) & ~opposed
    special = is_special(base, code)
    plain: Mask = (special & (increment == MISSING)) | (~special & proper)
    return plain


def round_half_away(numbers: Floats) -> Floats:
    """To whole numbers, halves away from zero."""
    whole = np.trunc(numbers)
    with np.errstate(invalid="ignore"):
        rounded: Floats = whole + np.trunc(2 * (numbers - whole))
    return rounded


class Encoded(NamedTuple):
    base: Words
    increment: Words | None
    unfit: int
    """Values that no word can hold, which are written as missing."""
    rounded: int
    """Values that lost digits."""


def encode(
    code: int, scale: float, values: Floats, ratio: int = 1, marks: Marks | None = None, *, never_zero: bool = False
) -> Encoded:
    """Words for a signed code, rounded half away from zero. NaN is missing, and so is a value that does not fit.

    With a `ratio` above 1 there are increments too: that many make one count of the base, and they carry its sign.
    For an error, `marks` (ASSUMED or BAD) take the place of the number. With `never_zero` only 0 gives 0.
    """
    whole, exponent = _step(scale, ratio)
    with np.errstate(over="ignore", invalid="ignore"):
        exact = values * 10.0**-exponent if exponent <= 0 else values / 10.0**exponent
        if whole != 1:
            exact /= whole
        counts = round_half_away(exact)
        if never_zero:
            counts = np.where(counts == 0, np.sign(exact), counts)
        lost = np.abs(exact - counts) > 1e-7 * np.abs(exact)  # beyond what single precision blurs
        coarse = counts if ratio == 1 else np.trunc(counts / ratio)
        fits = (coarse >= -LARGEST_WORD - 1) & (coarse <= LARGEST_WORD)
        base = np.where(fits, coarse, MISSING).astype(np.int16)
        fits &= ~is_special(base, code)
        unfit = ~fits & ~np.isnan(values)
        np.copyto(base, MISSING, where=unfit)
        if marks is not None and marks.any():
            base[marks == ASSUMED], base[marks == BAD] = ASSUMED_WORD, BAD_WORD
            fits, unfit = fits & (marks == OK), unfit & (marks == OK)
        increment = None
        if ratio > 1:
            rest = counts - coarse * ratio
            if ratio > -ASSUMED_WORD:  # a file's own cards can give an increment too fine to span a count
                lost |= np.abs(rest) >= -ASSUMED_WORD
                rest = rest.clip(ASSUMED_WORD + 1, -ASSUMED_WORD - 1)
            increment = np.where(fits, rest, MISSING).astype(np.int16)
    return Encoded(base, increment, int(np.count_nonzero(unfit)), int(np.count_nonzero(lost & fits)))
