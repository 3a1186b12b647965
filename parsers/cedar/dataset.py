"""Telling the flavour of a dataset, and reading its records whatever that is."""

import re
from collections.abc import Iterator

import numpy as np

from ..core.content import Content
from ..core.errors import unexpected
from .binary import read_binary
from .character import read_character
from .containers import COS_WORD_BYTES, MADRIGAL_BLOCK_WORDS, MADRIGAL_HEAD_WORDS, checksum
from .lines import Dress
from .records import BINARY_KREC, CARD_WORDS, DATA, KREC, LPROL, LTOT, PROLOGUE_WORDS, START, Chunk, decode_times

_SNIFFED_BYTES = 16384
_FIRST_PROLOGUE = re.compile(r"(?:[ \t\f\r]*\n)*[ \d]{5}\d  [123]101(?:[ \d-]{6}){2}")


def _words(data: bytes) -> list[int]:
    found: list[int] = np.frombuffer(data, ">i2", len(data) // 2).tolist()
    return found


def _likeness(prologue: list[int]) -> int:
    """How much some words look like a prologue, from 0 to 3. A KREC alone proves little: 2001 is also a year."""
    if len(prologue) <= KREC or prologue[KREC] not in BINARY_KREC.values():
        return 0
    if len(prologue) < PROLOGUE_WORDS:
        return 2 if prologue[LTOT] >= PROLOGUE_WORDS else 0
    lprol, jpar, mpar, nrow = prologue[LPROL:PROLOGUE_WORDS]
    if prologue[KREC] == BINARY_KREC[DATA]:
        fits = lprol >= PROLOGUE_WORDS and 0 <= prologue[LTOT] - (lprol + 2 * jpar + mpar * (nrow + 1)) < CARD_WORDS
    else:
        fits = prologue[LTOT] >= CARD_WORDS and prologue[LTOT] % CARD_WORDS < 4
    return 1 + fits + int(not np.isnat(decode_times(np.array([prologue[START]]))[0]))


def _first_cos_data(head: bytes) -> int | None:
    """The first word of data in a COS file, which may begin with empty records and files."""
    if head[0] or head[1] & 0xEF:  # nothing but the bad-data flag may be set here
        return None
    for first in range(0, min(len(head), 64), COS_WORD_BYTES):
        if int.from_bytes(head[first : first + COS_WORD_BYTES]) & 511:
            return (first + COS_WORD_BYTES) // 2
    return None


def _binary_flavour(head: bytes) -> str | None:
    words = _words(head[:256])
    if len(words) < 2:
        return None
    starts = {"unblocked": 0, "blocked": 1}
    if 0 < words[0] <= MADRIGAL_BLOCK_WORDS and words[1] == MADRIGAL_HEAD_WORDS:
        starts = {"madrigal": MADRIGAL_HEAD_WORDS}
    elif (first := _first_cos_data(head)) is not None:
        starts = {"cbf": first + 1} | starts
    scores = {name: _likeness(words[first : first + PROLOGUE_WORDS]) for name, first in starts.items()}
    if scores.get("blocked") and 0 < 2 * words[0] <= len(head) and not checksum(head[: 2 * words[0]]):
        scores["blocked"] += 2
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] >= 2 else None


def detect_flavour(content: Content) -> str | None:
    head = content.head
    if flavour := _binary_flavour(head):
        return flavour
    dress = Dress.of(head[:_SNIFFED_BYTES])
    text, _ = dress.lines(head[:_SNIFFED_BYTES].decode(dress.encoding, "replace"), at_end=True)
    if _FIRST_PROLOGUE.match(text):
        return "character"
    if len(head) >= 256 and _binary_flavour(np.frombuffer(head, "<i2", 128).astype(">i2").tobytes()):
        found = "CEDAR records with the bytes of each word swapped. `dd conv=swab` puts them in order"
        raise unexpected("byte 0", "words with the high byte first", found)
    return None


def read_chunks(content: Content, flavour: str) -> Iterator[Chunk]:
    """A dataset's records, a few hundred thousand words at a time."""
    if flavour == "character":
        dress = Dress.of(content.head[:_SNIFFED_BYTES])
        return read_character(content.rewind(), dress)
    return read_binary(content.rewind(), flavour)
