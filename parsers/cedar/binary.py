"""Cutting the binary flavours into logical records."""

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from ..core.errors import FormatError, unexpected
from ..core.records import Integers, Mask
from .containers import CONTAINERS, Payload
from .records import (
    BINARY_KREC,
    CARD_BYTES,
    CARD_WORDS,
    CATALOGUE,
    CHUNK_WORDS,
    DATA,
    HEADER,
    KREC,
    LPROL,
    LTOT,
    MADRIGAL_WORDS,
    PROLOGUE_WORDS,
    Chunk,
    Fault,
    Places,
    TextRecord,
    Words,
    count_faults,
    time_faults,
    up_to_fault,
)

_KINDS_EXPECTED = "a kind of record (KREC) of 1002, 2001 or 3002"


def _is_krec(words: Words) -> Mask:
    known: Mask = np.logical_or.reduce([words == krec for krec in BINARY_KREC.values()])
    return known


def _text_record(words: Words, number: int, in_madrigal: bool) -> TextRecord:
    kind = HEADER if words[KREC] == BINARY_KREC[HEADER] else CATALOGUE
    prologue = words[:CARD_WORDS].tolist()
    if in_madrigal and prologue[LPROL] >= PROLOGUE_WORDS + MADRIGAL_WORDS:
        prologue[LPROL] = prologue[LPROL] - MADRIGAL_WORDS if kind == HEADER else 0
        prologue[PROLOGUE_WORDS : PROLOGUE_WORDS + MADRIGAL_WORDS] = [0] * MADRIGAL_WORDS
    text = words[CARD_WORDS:].astype(">i2").tobytes()
    whole = len(text) - len(text) % CARD_BYTES
    cards = [text[first : first + CARD_BYTES].rstrip(b" ") for first in range(0, whole, CARD_BYTES)]
    return TextRecord(number, kind, tuple(prologue), cards, text[whole:])


def _length_faults(chunk: Chunk) -> Iterator[Fault]:
    spare = chunk.ends - chunk.body_ends
    wrong = spare < 0
    # A wrong LTOT can swallow whole records, which must not pass for dummy words.
    roomy = np.flatnonzero(spare >= PROLOGUE_WORDS)
    wrong[roomy] = _is_krec(chunk.words.take(chunk.body_ends[roomy] + KREC, mode="clip"))
    for index in np.flatnonzero(wrong)[:1]:
        lprol, jpar, mpar, nrow = chunk.prologues[index, LPROL:].tolist()
        needed = chunk.body_ends[index] - chunk.starts[index]
        expected = f"LTOT {needed}, for LPROL {lprol}, JPAR {jpar}, MPAR {mpar} and NROW {nrow}"
        yield Fault(int(chunk.numbers[index]), expected, chunk.prologues[index, LTOT])


class _Cutter:
    """Cuts payloads into records, and holds back the beginning of one that is not yet whole."""

    def __init__(self, flavour: str) -> None:
        self.flavour = flavour
        self.number = self.held_byte = 0
        self.held = b""
        self.terminated = False
        """The last word was the zero that ends a Madrigal file."""

    def _walk(self, words: Words, payload_ends: Integers) -> list[int]:
        """Where each whole record begins, and last, where the walk stopped."""
        lengths, count, position, starts = words.data, len(words), 0, []
        terminators = set((payload_ends - 1).tolist()) if self.flavour == "madrigal" else set()
        while position < count:
            length = lengths[position]
            if length >= PROLOGUE_WORDS and position + length <= count:
                starts.append(position)
                position += length
                self.terminated = False
            elif length == 0 and position in terminators:
                position += 1
                self.terminated = True
            else:
                break
        return [*starts, position]

    def _places(self, payloads: Sequence[Payload], payload_ends: Integers, starts: Integers) -> Places:
        owner = np.minimum(np.searchsorted(payload_ends, starts, side="right"), len(payloads) - 1)
        first_bytes = np.array([payload.byte for payload in payloads])[owner]
        if self.flavour == "cbf":
            return Places("in the block at byte", self.number, first_bytes)
        return Places("byte", self.number, first_bytes + 2 * (starts - np.r_[0, payload_ends][owner]))

    def _framing_faults(self, words: Words, starts: Integers, block_ends: Integers) -> Iterator[Fault]:
        """`starts` ends with that of the first record that is not whole."""
        stop, lengths = int(starts[-1]), words[starts[:-1]]
        if stop < len(words) and words[stop] < PROLOGUE_WORDS:
            yield Fault(self.number + len(lengths), "a record length (LTOT) of at least 16 words", words[stop])
        krec = words[starts[starts + KREC < len(words)] + KREC]
        for index in np.flatnonzero(~_is_krec(krec))[:1]:
            yield Fault(self.number + int(index), _KINDS_EXPECTED, krec[index])
        for index in np.flatnonzero((krec[: len(lengths)] != BINARY_KREC[DATA]) & (lengths < CARD_WORDS))[:1]:
            yield Fault(self.number + int(index), "a catalogue or header record of at least 40 words", lengths[index])
        for end in block_ends[starts.take(np.searchsorted(starts, block_ends), mode="clip") != block_ends][:1]:
            index = np.searchsorted(starts, end) - 1
            expected = f"a record that ends within its block, {end - starts[index]} words on"
            yield Fault(self.number + int(index), expected, f"LTOT {words[starts[index]]}")

    def cut(self, new: Sequence[Payload]) -> Iterator[Chunk]:
        payloads = [Payload(self.held, self.held_byte, False), *new]
        data = b"".join(payload.data for payload in payloads)
        words = np.frombuffer(data, ">i2", len(data) // 2).astype(np.int16)
        payload_ends = np.cumsum([len(payload.data) for payload in payloads]) // 2
        walked = np.array(self._walk(words, payload_ends))
        places = self._places(payloads, payload_ends, walked)
        faults = list(self._framing_faults(words, walked, payload_ends[[payload.closed for payload in payloads]]))

        starts = walked[: min((fault.number - self.number for fault in faults), default=-1)]
        numbers, ends = self.number + np.arange(len(starts)), starts + words[starts]
        is_data, in_madrigal = words[starts + KREC] == BINARY_KREC[DATA], self.flavour == "madrigal"
        texts = [
            _text_record(words[starts[index] : ends[index]], int(numbers[index]), in_madrigal)
            for index in np.flatnonzero(~is_data)
        ]
        starts, container_words = starts[is_data], MADRIGAL_WORDS * in_madrigal
        chunk = Chunk(
            words, starts, starts + words[starts + LPROL], ends[is_data], numbers[is_data], texts, container_words
        )
        yield from up_to_fault(
            chunk, [*faults, *count_faults(chunk), *_length_faults(chunk), *time_faults(chunk)], places
        )
        self.number += len(numbers)
        self.held, self.held_byte = data[2 * walked[-1] :], int(places.positions[-1])

    def finish(self) -> None:
        place, cut_short = f"record {self.number} (byte {self.held_byte})", "it is cut short (truncated)"
        if self.held:
            length = int.from_bytes(self.held[:2]) if len(self.held) > 1 else f"at least {PROLOGUE_WORDS}"
            found = f"the end of the file after {len(self.held) // 2}: {cut_short}"
            raise unexpected(place, f"a record of {length} words", found)
        if self.flavour == "madrigal" and not self.terminated:
            raise unexpected(place, "the zero word that ends a Madrigal file", f"the end of the file: {cut_short}")


def read_binary(stream: IO[bytes], flavour: str) -> Iterator[Chunk]:
    """The records of a dataset. At damage, all that is whole before it, and then a FormatError."""
    cutter, payloads = _Cutter(flavour), CONTAINERS[flavour](stream)
    damage, more = None, True
    while more:
        gathered, size, more = [], 0, False
        try:
            for payload in payloads:
                gathered.append(payload)
                size += len(payload.data) + PROLOGUE_WORDS  # so that empty blocks, too, fill a chunk
                if more := size >= 2 * CHUNK_WORDS:
                    break
        except FormatError as error:
            damage = error
        yield from cutter.cut(gathered)
    if damage:
        raise damage
    cutter.finish()
