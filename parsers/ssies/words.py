"""Words of 36 and 60 bits, in the two forms in which tapes reach a disk."""

from enum import StrEnum
from math import lcm
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import unexpected

Words = NDArray[np.uint64]


class Form(StrEnum):
    PACKED = "packed"
    """One stream of bits, the most significant first."""
    CHARACTERS = "characters"
    """Six bits in the low end of each byte."""

    @property
    def bits_per_byte(self) -> int:
        return 8 if self is Form.PACKED else 6

    def n_bytes(self, n_words: int, bits: int) -> int:
        """The whole bytes that come before word `n_words`."""
        return n_words * bits // self.bits_per_byte


def regroup(values: NDArray[Any], bits: int, new_bits: int, dtype: Any = np.uint64) -> NDArray[Any]:
    """Cut the last axis, read as one stream of `bits`-bit values, into `new_bits`-bit ones. Left-over bits are lost."""
    *outer, length = values.shape
    period = lcm(bits, new_bits)
    n_in, n_out = period // bits, period // new_bits
    if spare := -length % n_in:
        values = np.concatenate([values, np.zeros((*outer, spare), values.dtype)], axis=-1)
    groups = values.reshape(-1, n_in)
    made = np.zeros((len(groups), n_out), dtype)
    for place in range(n_out):
        end = (place + 1) * new_bits
        gathered = np.zeros(len(groups), np.uint64)
        for source in range(place * new_bits // bits, (end - 1) // bits + 1):
            shift = end - (source + 1) * bits
            part = groups[:, source].astype(np.uint64)
            gathered |= part << np.uint64(shift) if shift >= 0 else part >> np.uint64(-shift)
        made[:, place] = gathered & np.uint64(2**new_bits - 1)
    return made.reshape(*outer, (length + spare) // n_in * n_out)[..., : length * bits // new_bits]


def first_wide_byte(data: bytes) -> int | None:
    """Where the first byte stands that cannot be a 6-bit character."""
    wide = np.frombuffer(data, np.uint8) > 63
    return int(wide.argmax()) if wide.any() else None


def unpack_words(data: bytes, bits: int, form: Form, offset: int = 0) -> Words:
    """The whole words in `data`. `offset` is its place in the file, for the error."""
    if form is Form.CHARACTERS and (place := first_wide_byte(data)) is not None:
        raise unexpected(f"byte {offset + place}", "a 6-bit character (0 to 63)", data[place])
    return regroup(np.frombuffer(data, np.uint8), form.bits_per_byte, bits)


def pack_words(words: NDArray[Any], bits: int, form: Form) -> bytes:
    """The words' bytes. Zero bits complete the last byte."""
    flat = np.append(words.astype(np.uint64).ravel(), np.uint64(0))
    length = -(-words.size * bits // form.bits_per_byte)
    return regroup(flat, bits, form.bits_per_byte, np.uint8)[:length].tobytes()


def bit_field(words: Words, high: int, low: int) -> NDArray[np.int64]:
    """Bits `high` to `low` of each word, bit 1 being the least significant."""
    return ((words >> np.uint64(low - 1)) & np.uint64(2 ** (high - low + 1) - 1)).astype(np.int64)


def ones_complement(raw: NDArray[Any], bits: int) -> NDArray[np.int64]:
    """Signed values. Minus zero is zero."""
    values = raw.astype(np.int64)
    return np.where(values >> (bits - 1), values - (2**bits - 1), values)
