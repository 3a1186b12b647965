"""The 28 words that describe a playback, in a header record and in its information record (Appendix A)."""

from dataclasses import dataclass

import numpy as np

from ...core.records import Mask
from ..words import Words
from .univac import bits, fieldata, integers

BLOCK_WORDS = 1120
LABEL_WORDS = 28
_USED_WORDS = 20
_FIELDATA_LETTERS, _FIELDATA_DIGITS, _FIELDATA_BLANK = range(0o06, 0o40), range(0o60, 0o72), 0o05


@dataclass(frozen=True)
class Moment:
    day: int
    """Of the year."""
    hour: int
    minute: int
    second: int


@dataclass(frozen=True)
class Label:
    """As stored: the year's form and the Julian hour's epoch are not documented."""

    batch: int
    satellite_id: str
    revolution: int
    node_longitude: float
    node_julian_hour: int
    node_day: int
    node_month: int
    node_year: int
    node_hhmm: int
    begin_address: int
    end_address: int
    n_records: int
    first: Moment
    last: Moment
    n_blocks: int
    n_playbacks: int
    experiment: str
    second_revolution: int
    frame_count: int
    n_discontinuities: int
    block_words: int


def _moment(word: Words) -> Moment:
    return Moment(*(bits(word, *span).item() for span in ((1, 12), (19, 24), (25, 30), (31, 36))))


def decode_label(words: Words) -> Label:
    word = dict(enumerate(integers(words).tolist(), 1))
    day, month, year, hhmm = (bits(words[5:6], *span).item() for span in ((1, 6), (7, 12), (13, 24), (25, 36)))
    return Label(
        batch=word[1],
        satellite_id=fieldata(words[1:2]),
        revolution=word[3],
        node_longitude=word[4] / 10,
        node_julian_hour=word[5],
        node_day=day,
        node_month=month,
        node_year=year,
        node_hhmm=hhmm,
        begin_address=word[7],
        end_address=word[8],
        n_records=word[9],
        first=_moment(words[9:10]),
        last=_moment(words[10:11]),
        n_blocks=word[12],
        n_playbacks=word[13],
        experiment=fieldata(words[13:16]),
        second_revolution=word[17],
        frame_count=word[18],
        n_discontinuities=word[19],
        block_words=word[20],
    )


def decode_labels(block: Words) -> list[Label]:
    """One for an information record; one for each playback in a header record."""
    return [decode_label(words) for words in block.reshape(-1, LABEL_WORDS) if words.any()]


def holds_labels(blocks: Words) -> Mask:
    """Which blocks are header or information records. Nothing but their content tells them from data."""
    spaced = ~blocks.reshape(len(blocks), BLOCK_WORDS // LABEL_WORDS, LABEL_WORDS)[:, :, _USED_WORDS:].any(axis=(1, 2))
    characters = np.stack([bits(blocks[:, 1], first, first + 5) for first in range(1, 37, 6)], axis=1)
    named = np.isin(characters, [*_FIELDATA_LETTERS, *_FIELDATA_DIGITS, _FIELDATA_BLANK]).all(axis=1)
    counted = (bits(blocks[:, 0], 1, 9) == 0) & (bits(blocks[:, 8], 1, 18) == 0)
    found: Mask = spaced & ((named & counted) | (blocks[:, _USED_WORDS - 1] == BLOCK_WORDS))
    return found
