"""Numbers and text in the 36-bit words of a Univac 1100."""

from collections.abc import Iterable

import numpy as np

from ...core.records import Floats, Integers
from ..words import Words, bit_field, ones_complement

WORD_BITS = 36
_FRACTION_BITS = 27
_EXPONENT_BIAS = 128
_FIELDATA = "@[]#^ ABCDEFGHIJKLMNOPQRSTUVWXYZ)-+<=>&$*(%:?!,\\0123456789';/.\"_"


def bits(words: Words, first: int, last: int) -> Integers:
    """Bits `first` to `last` of each word, bit 1 being the most significant."""
    return bit_field(words, WORD_BITS + 1 - first, WORD_BITS + 1 - last)


def integers(words: Words) -> Integers:
    """Ones' complement, in which all ones is a zero too."""
    return ones_complement(words, WORD_BITS)


def reals(words: Words) -> Floats:
    """Sign, 8-bit exponent and 27-bit fraction with no hidden bit. A negative is the complement of the whole word."""
    signed = integers(words)
    exponent, fraction = np.divmod(np.abs(signed), 2**_FRACTION_BITS)
    magnitude: Floats = np.ldexp(fraction.astype(np.float64), exponent - _EXPONENT_BIAS - _FRACTION_BITS)
    return np.where(signed < 0, -magnitude, magnitude)


def numbers(words: Words) -> Floats:
    """Words that may be of either type: one with a zero exponent field is an integer."""
    whole = integers(words)
    return np.where(np.abs(whole) < 2**_FRACTION_BITS, whole, reals(words))


def fieldata(words: Iterable[int]) -> str:
    """Six characters a word, without the blanks and zero fill at either end."""
    text = "".join(_FIELDATA[int(word) >> shift & 0o77] for word in words for shift in range(30, -1, -6))
    return text.strip("@ ")
