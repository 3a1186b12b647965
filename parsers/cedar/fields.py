"""Reading all the I6 fields of many lines at once."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..core.records import Integers, Mask
from .records import Words

FIELD_BYTES = 6
FIELDS_A_LINE = 20

# A field is three pairs of characters. Each pair is looked up to give its digits' worth, and above that its shape.
_SHAPES = ("  ", " d", "dd", " -", "-d", " +", "+d")
_OTHER_SHAPE, _SHAPE_BITS, _VALUE_BITS = 7, 3, 20
_NOT_A_NUMBER, _BLANK = 0, 2
_CACHED_FIELDS = 2**15  # so that the steps of parsing work within the processor's cache


def lines_for(fields: Integers) -> Integers:
    return -(-fields // FIELDS_A_LINE)


@cache
def _tables() -> tuple[list[NDArray[np.int32]], NDArray[np.int8]]:
    """What each of the three pairs adds; and for each three shapes, the sign, or what else the field is."""
    worth, shape = np.zeros(2**16, np.int32), np.full(2**16, _OTHER_SHAPE, np.int32)
    for first in " +-0123456789":
        for second in " +-0123456789":
            drawn = "".join("d" if character.isdigit() else character for character in first + second)
            if drawn in _SHAPES:
                index = ord(first) + 256 * ord(second)
                worth[index], shape[index] = int((first + second).strip(" +-") or 0), _SHAPES.index(drawn)
    pairs = [worth * 100 ** (2 - n) + (shape << (_VALUE_BITS + _SHAPE_BITS * n)) for n in range(3)]
    signs = np.full(2 ** (3 * _SHAPE_BITS), _NOT_A_NUMBER, np.int8)
    signs[0] = _BLANK
    for digits in range(1, FIELD_BYTES + 1):
        for sign, factor in (("", 1), ("+", 1), ("-", -1)):
            drawn = (sign + "d" * digits).rjust(FIELD_BYTES)
            if len(drawn) == FIELD_BYTES:
                signs[sum(_SHAPES.index(drawn[2 * n : 2 * n + 2]) << _SHAPE_BITS * n for n in range(3))] = factor
    return pairs, signs


@dataclass(frozen=True)
class Lines:
    """Lines of text, and the numbers on them."""

    text: bytes
    starts: Integers
    """Of each line in `text`, and last, the end of the text."""
    words: Words
    """The numbers of all lines, and then a line of zeros."""
    firsts: Integers
    """Of each line in `words`, and last, their count."""
    counts: Integers
    """How many numbers each line has; -1 where it holds anything but 16-bit numbers followed by blanks."""

    def __len__(self) -> int:
        return len(self.counts)

    def line(self, index: int) -> bytes:
        return self.text[self.starts[index] : self.starts[index + 1] - 1]


def _packed_fields(text: bytes, line_ends: Integers, lengths: Integers) -> NDArray[np.uint16]:
    """Each field's three pairs of characters. A line's last field is filled up with blanks."""
    lacking = -lengths % FIELD_BYTES
    if lacking.any():
        text = np.insert(np.frombuffer(text, np.uint8), np.repeat(line_ends, lacking), ord(" ")).tobytes()
    return np.frombuffer(text.replace(b"\n", b""), "<u2").reshape(-1, 3)


def _parse(fields: NDArray[np.uint16]) -> tuple[Words, Integers, Mask]:
    """The fields' values, then a line of zeros; which fields are no 16-bit numbers; and which of those are blank."""
    (pairs, signs), words = _tables(), np.zeros(len(fields) + FIELDS_A_LINE, np.int16)
    others, blank = [np.empty(0, np.int64)], [np.empty(0, bool)]
    for first in range(0, len(fields), _CACHED_FIELDS):
        some = fields[first : first + _CACHED_FIELDS]
        packed = pairs[0].take(some[:, 0], mode="wrap")
        packed += pairs[1].take(some[:, 1], mode="wrap")
        packed += pairs[2].take(some[:, 2], mode="wrap")
        sign = signs.take(packed >> _VALUE_BITS, mode="wrap")
        packed &= 2**_VALUE_BITS - 1
        packed *= sign
        words[first : first + len(some)] = packed
        odd = np.flatnonzero((sign & 1 == 0) | (words[first : first + len(some)] != packed))
        others.append(first + odd)
        blank.append(sign[odd] == _BLANK)
    return words, np.concatenate(others), np.concatenate(blank)


def read_fields(text: bytes) -> Lines:
    """`text` ends with a line feed."""
    starts = np.r_[0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1]
    lengths = np.diff(starts) - 1
    words, others, blank = _parse(_packed_fields(text, starts[1:] - 1, lengths))
    field_firsts = np.r_[0, np.cumsum(-(-lengths // FIELD_BYTES))]
    if not len(others):
        return Lines(text, starts, words, field_firsts, np.diff(field_firsts))
    others_before = others.searchsorted(np.asarray(field_firsts, np.int64))
    firsts = field_firsts - others_before
    counts = np.diff(firsts)
    mixed = np.flatnonzero(np.diff(others_before))
    counts[mixed[others[others_before[mixed]] != field_firsts[mixed] + counts[mixed]]] = -1
    counts[np.searchsorted(field_firsts, others[~blank], side="right") - 1] = -1
    return Lines(text, starts, np.delete(words, others), firsts, counts)
