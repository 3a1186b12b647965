"""A data record: a minute's ephemeris, and 60 frames of sync word, time word and telemetry (Appendix A)."""

from typing import IO

import numpy as np
from numpy.typing import NDArray

from ...core.records import Floats, Integers
from ..words import Form, Words, regroup, unpack_words
from .univac import WORD_BITS, bits, numbers

EPHEMERIS_WORDS = 28
FRAMES, TAPE_WORDS_A_SECOND = 60, 32
DATA_WORDS = EPHEMERIS_WORDS + FRAMES * TAPE_WORDS_A_SECOND
FILL_WORDS = 68
RECORD_WORDS = DATA_WORDS + FILL_WORDS
_TICKS_PER_SECOND = 1024

EPHEMERIS = (
    *(f"{name}_{point}" for point in (1, 2) for name in ("latitude", "longitude", "altitude", "day", "time")),
    *(f"{axis}_{point}" for point in (1, 2) for axis in "xyz"),
    *(f"{name}_{point}a" for point in (1, 2) for name in ("latitude", "longitude", "altitude")),
    "orbit_angle_1",
    "orbit_angle_2",
)
"""Words 1 to 24. Point 1 is at the record's first readout, and point 2 is 60 seconds earlier."""


def read_records(stream: IO[bytes], form: Form, starts: Integers) -> Words:
    """The records that begin at these words of the file, without their fill. (records, 1948)"""
    pieces = []
    for start in starts.tolist():
        stream.seek(form.n_bytes(start, WORD_BITS))
        pieces.append(stream.read(form.n_bytes(DATA_WORDS, WORD_BITS)))
    return unpack_words(b"".join(pieces), WORD_BITS, form).reshape(len(starts), DATA_WORDS)


def decode_ephemeris(records: Words) -> dict[str, Floats]:
    """In the tape's units. The document contradicts itself on which words are reals, so each word's form decides."""
    return dict(zip(EPHEMERIS, numbers(records[:, : len(EPHEMERIS)]).T, strict=True))


def frames_of(records: Words) -> Words:
    """(records, 60, 32): the sync word, the time word, and 30 words of telemetry."""
    return records[:, EPHEMERIS_WORDS:].reshape(len(records), FRAMES, TAPE_WORDS_A_SECOND)


def clock_seconds(time_words: Words, low_bits: bool) -> Integers:
    """Bits 10 to 36, which are the low ones if bit 1 is the most significant."""
    return (bits(time_words, 10, 36) if low_bits else bits(time_words, 1, 27)) // _TICKS_PER_SECOND


def telemetry_counts(frames: Words) -> NDArray[np.uint16]:
    """The 120 nine-bit words of each frame."""
    return regroup(frames[..., 2:], WORD_BITS, 9, np.uint16)
