"""Reading all the I6 fields of many lines at once."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..records import Integers
from .records import Words, runs

FIELD_BYTES = 6
FIELDS_A_LINE = 20

# A field is three pairs of characters. Each pair is looked up to give its digits' worth, and above that its shape.
_SHAPES = ("  ", " d", "dd", " -", "-d", " +", "+d")
_OTHER_SHAPE, _SHAPE_BITS, _VALUE_BITS = 7, 3, 20
_NOT_A_NUMBER, _BLANK = 0, 2
_BLANKS = int.from_bytes(b" " * 8)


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
    """The numbers of all lines, and then a prologue's length of zeros."""
    firsts: Integers
    """Of each line in `words`, and last, their count."""
    counts: Integers
    """How many numbers each line has; -1 where it holds anything but 16-bit numbers followed by blanks."""

    def __len__(self) -> int:
        return len(self.counts)

    def line(self, index: int) -> bytes:
        return self.text[self.starts[index] : self.starts[index + 1] - 1]


def _cells(text: bytes, line_starts: Integers, lengths: Integers, n_fields: Integers) -> NDArray[np.uint16]:
    """Each field's three pairs of characters, and a fourth that means nothing. A short field is filled with blanks."""
    at_every_byte = np.ndarray(len(text), "<u8", text + bytes(7), strides=(1,))
    cells = at_every_byte[runs(line_starts, n_fields, FIELD_BYTES)]
    ragged = np.flatnonzero(lengths % FIELD_BYTES)
    last = np.cumsum(n_fields)[ragged] - 1
    kept = ((1 << 8 * (lengths[ragged] % FIELD_BYTES)) - 1).astype(np.uint64)
    cells[last] = cells[last] & kept | np.uint64(_BLANKS) & ~kept
    return cells.view("<u2").reshape(-1, 4)


def read_fields(text: bytes) -> Lines:
    """`text` ends with a line feed."""
    starts = np.r_[0, np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1]
    lengths = np.diff(starts) - 1
    n_fields = -(-lengths // FIELD_BYTES)
    cells = _cells(text, starts[:-1], lengths, n_fields)
    pairs, signs = _tables()
    packed = pairs[0].take(cells[:, 0])
    packed += pairs[1].take(cells[:, 1])
    packed += pairs[2].take(cells[:, 2])
    sign = signs.take(packed >> _VALUE_BITS)
    packed &= 2**_VALUE_BITS - 1
    packed *= sign
    words = packed.astype(np.int16)

    blank = sign == _BLANK
    is_number = (sign != _NOT_A_NUMBER) & ~blank & (words == packed)
    field_firsts = np.r_[0, np.cumsum(n_fields)]
    others = np.flatnonzero(~is_number)
    others_before = np.searchsorted(others, field_firsts)
    firsts = field_firsts - others_before
    counts = np.diff(firsts)
    mixed = np.flatnonzero(np.diff(others_before))
    counts[mixed[others[others_before[mixed]] != field_firsts[mixed] + counts[mixed]]] = -1
    counts[np.searchsorted(field_firsts, others[~blank[others]], side="right") - 1] = -1
    numbers = words[is_number] if len(others) else words
    return Lines(text, starts, np.concatenate([numbers, np.zeros(FIELDS_A_LINE, np.int16)]), firsts, counts)
