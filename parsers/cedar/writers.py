"""Writing logical records in each of the five flavours."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import IO

import numpy as np
from numpy.typing import NDArray

from .assemble import Run
from .cards import card_text
from .containers import (
    BLOCK_CONTROL,
    COS_BLOCK_BYTES,
    COS_WORD_BYTES,
    END_OF_DATA,
    END_OF_FILE,
    END_OF_RECORD,
    MADRIGAL_BLOCK_WORDS,
    MADRIGAL_HEAD_WORDS,
    checksum,
)
from .decode import big_endian
from .fields import FIELD_BYTES, FIELDS_A_LINE, lines_for
from .records import (
    BINARY_KREC,
    CARD_BYTES,
    CARD_WORDS,
    CHARACTER_KREC,
    DATA,
    END,
    HEADER,
    JPAR,
    KREC,
    LARGEST_WORD,
    LPROL,
    LTOT,
    MADRIGAL_WORDS,
    MOST_CARDS,
    NROW,
    PROLOGUE_WORDS,
    START,
    TextRecord,
    Words,
    decode_times,
    runs,
    windows,
)

_USUAL_BLOCK_WORDS = 8000
_MADRIGAL_EPOCH = np.datetime64("1950-01-01", "us")


def _defined_words(text: TextRecord) -> list[int]:
    """The words of a prologue that mean something. The rest must be zeros, and in some files are litter."""
    return list(text.prologue[: NROW if text.kind == HEADER else LPROL])


def _fitted(card: bytes) -> Iterator[bytes]:
    """A card of a character file can be longer than 80 bytes. What is over goes on comment cards."""
    if len(card) > CARD_BYTES and (text := card_text(card)).encode() == card and len(text) <= CARD_BYTES:
        card = text.encode("latin-1") if max(text) <= "\xff" else card
    while len(card) > CARD_BYTES:
        cut = next((n for n in range(CARD_BYTES, CARD_BYTES - 4, -1) if card[n] & 0xC0 != 0x80), CARD_BYTES)
        yield card[:cut]
        card = b"C       " + card[cut:]
    yield card


class Writer(ABC):
    most_words = LARGEST_WORD
    """Of one record."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def fit(self, text: TextRecord) -> list[TextRecord]:
        """A catalogue or header as the flavour can hold it: as several records, if it is too long for one."""
        cards = [part for card in text.cards for part in _fitted(card)]
        if CARD_WORDS * (len(cards) + 1) + len(text.dummy) // 2 <= self.most_words:
            return [replace(text, cards=cards)]
        return [replace(text, cards=cards[n : n + MOST_CARDS], dummy=b"") for n in range(0, len(cards), MOST_CARDS)]

    def write_text(self, text: TextRecord) -> None:
        body = np.frombuffer(b"".join(card.ljust(CARD_BYTES) for card in text.cards) + text.dummy, ">i2")
        words, defined = np.zeros(CARD_WORDS + len(body), np.int16), _defined_words(text)
        words[: len(defined)], words[CARD_WORDS:] = defined, body
        words[LTOT], words[KREC] = len(words), BINARY_KREC[text.kind]
        self.write(Run(words, np.array([0, len(words)])))

    @abstractmethod
    def write(self, run: Run) -> None: ...

    def finish(self) -> None:  # noqa: B027 - only some flavours have an end
        pass


class UnblockedWriter(Writer):
    def write(self, run: Run) -> None:
        self._stream.write(big_endian(run.words))


class BlockedWriter(Writer):
    """Blocks keep to the format's 8,000 words, but for a longer record, which has a block to itself."""

    most_words = LARGEST_WORD - 2

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self._held = b""

    def write(self, run: Run) -> None:
        data, first = big_endian(run.words), 0
        while first < len(run):
            room = _USUAL_BLOCK_WORDS - 2 - len(self._held) // 2
            last = max(int(np.searchsorted(run.bounds, run.bounds[first] + room, side="right")) - 1, first)
            last += last == first and not self._held
            self._held += data[2 * run.bounds[first] : 2 * run.bounds[last]]
            if last < len(run):
                self._flush()
            first = last

    def _flush(self) -> None:
        block = (len(self._held) // 2 + 2).to_bytes(2) + self._held
        self._put(block + checksum(block).to_bytes(2))
        self._held = b""

    def _put(self, block: bytes) -> None:
        self._stream.write(block)

    def finish(self) -> None:
        if self._held:
            self._flush()


class CosWriter(BlockedWriter):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self._block = bytearray()
        self._block_number = -1
        self._record_block = 0
        """In which the present record began."""
        self._control_at = 0

    def _close_control(self) -> None:
        """The last control word learns how many words follow it."""
        control = slice(self._control_at, self._control_at + COS_WORD_BYTES)
        following = (len(self._block) - control.stop) // COS_WORD_BYTES
        self._block[control] = (int.from_bytes(self._block[control]) | following).to_bytes(COS_WORD_BYTES)

    def _make_room(self) -> None:
        if len(self._block) == COS_BLOCK_BYTES:
            self._close_control()
            self._stream.write(self._block)
            self._block = bytearray()
        if not self._block:
            self._block_number += 1
            self._control_at = 0
            self._block += (BLOCK_CONTROL << 60 | self._block_number % 2**24 << 9).to_bytes(COS_WORD_BYTES)

    def _mark(self, kind: int, unused_bits: int = 0) -> None:
        self._make_room()
        self._close_control()
        back_to_file = 0 if kind == END_OF_DATA else self._block_number % 2**20
        back_to_record = (self._block_number - self._record_block) % 2**15
        self._control_at, self._record_block = len(self._block), self._block_number
        self._block += (kind << 60 | unused_bits << 54 | back_to_file << 24 | back_to_record << 9).to_bytes(8)

    def _put(self, block: bytes) -> None:
        padding = -len(block) % COS_WORD_BYTES
        data = block + bytes(padding)
        while data:
            self._make_room()
            room = COS_BLOCK_BYTES - len(self._block)
            self._block += data[:room]
            data = data[room:]
        self._mark(END_OF_RECORD, 8 * padding)

    def finish(self) -> None:
        super().finish()
        self._mark(END_OF_FILE)
        self._mark(END_OF_DATA)
        self._stream.write(self._block.ljust(COS_BLOCK_BYTES, b"\0"))


class MadrigalWriter(Writer):
    most_words = LARGEST_WORD - MADRIGAL_WORDS
    _PAYLOAD = MADRIGAL_BLOCK_WORDS - MADRIGAL_HEAD_WORDS - 1

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self._held: Words = np.empty(0, np.int16)
        self._starts = np.empty(0, np.int64)
        """Of the records that begin in `_held`."""
        self._previous = 0

    def _container_words(self, prologues: NDArray[np.int64], starts: NDArray[np.int64]) -> Words:
        """Where in its block the record before begins; and the start and end, in seconds since 1950, modulo 2**32."""
        offsets = np.r_[self._previous, starts % self._PAYLOAD + MADRIGAL_HEAD_WORDS]
        self._previous = int(offsets[-1])
        times = np.column_stack([decode_times(prologues[:, fields]) for fields in (START, END)])
        seconds = np.where(np.isnat(times), 0, (times - _MADRIGAL_EPOCH).astype(np.int64) // 10**6)
        return np.column_stack([offsets[:-1], seconds.astype(">u4").view(">i2")]).astype(np.int16)

    def write(self, run: Run) -> None:
        prologues, starts = run.prologues(), run.bounds[:-1]
        if prologues[0, KREC] == BINARY_KREC[DATA]:
            words = np.insert(run.words, np.repeat(starts + PROLOGUE_WORDS, MADRIGAL_WORDS), 0)
            starts = starts + MADRIGAL_WORDS * np.arange(len(run))
            words[starts + LTOT] += MADRIGAL_WORDS
        else:
            words = run.words.copy()
        words[starts + LPROL] = (
            np.maximum(prologues[:, LPROL], PROLOGUE_WORDS).clip(max=self.most_words) + MADRIGAL_WORDS
        )
        placed = len(self._held) + starts
        windows(words, MADRIGAL_WORDS)[starts + PROLOGUE_WORDS] = self._container_words(prologues, placed)
        self._held, self._starts = np.concatenate([self._held, words]), np.concatenate([self._starts, placed])
        self._put(len(self._held) // self._PAYLOAD * self._PAYLOAD)

    def _put(self, count: int) -> None:
        for first in range(0, count, self._PAYLOAD):
            payload = self._held[first : first + self._PAYLOAD]
            low, high = np.searchsorted(self._starts, [first, first + self._PAYLOAD])
            offsets = self._starts[[low, high - 1]] - first + MADRIGAL_HEAD_WORDS if high > low else (0, 0)
            block = big_endian(np.array([len(payload) + MADRIGAL_HEAD_WORDS + 1, *offsets])) + big_endian(payload)
            self._stream.write((block + checksum(block).to_bytes(2)).ljust(2 * MADRIGAL_BLOCK_WORDS, b"\0"))
        self._held, self._starts = self._held[count:], self._starts[self._starts >= count] - count

    def finish(self) -> None:
        self._held = np.append(self._held, np.int16(0))
        self._put(len(self._held))


@cache
def _printed_words() -> NDArray[np.uint64]:
    """Every word as an I6 field and two NULs, by its bits."""
    fields = "".join(f"{word:{FIELD_BYTES}d}\0\0" for word in np.arange(2**16).astype(np.int16).tolist())
    return np.frombuffer(fields.encode(), "<u8")


class CharacterWriter(Writer):
    """It takes records with a prologue of 16 words and no dummy words."""

    def fit(self, text: TextRecord) -> list[TextRecord]:
        cards = [card.replace(b"\n", b" ").replace(b"\r", b" ").rstrip(b" ") for card in text.cards]
        return [replace(text, cards=cards[n : n + MOST_CARDS]) for n in range(0, len(cards) or 1, MOST_CARDS)]

    def write_text(self, text: TextRecord) -> None:
        fields = [len(text.cards) + 1, CHARACTER_KREC[text.kind], *_defined_words(text)[KREC + 1 :]]
        if text.kind == HEADER:
            fields[LPROL] = min(fields[LPROL], PROLOGUE_WORDS)
        prologue = "".join(f"{field:{FIELD_BYTES}d}" for field in fields + [0] * (FIELDS_A_LINE - len(fields)))
        self._stream.write(b"\n".join([prologue.encode(), *text.cards, b""]))

    def write(self, run: Run) -> None:
        starts, (jpar, mpar, nrow) = run.bounds[:-1], run.prologues()[:, JPAR:].T
        words = run.words.copy()
        words[starts + LTOT] = 1 + 2 * lines_for(jpar) + lines_for(mpar) * (nrow + 1)
        words[starts + KREC] = CHARACTER_KREC[DATA]
        # Every list of numbers begins a line: the prologue, the 1-D codes and values, the 2-D codes and each row.
        widths = np.column_stack([np.full(len(run), PROLOGUE_WORDS), jpar, mpar]).ravel()
        lists = np.repeat(
            widths, np.column_stack([np.ones_like(nrow), np.full(len(run), 2), (nrow + 1) * (mpar > 0)]).ravel()
        )
        ends, n_lines = np.cumsum(lists), lines_for(lists)
        line_ends = np.minimum(runs(ends - lists + FIELDS_A_LINE, n_lines, FIELDS_A_LINE), np.repeat(ends, n_lines))
        fields = _printed_words().take(words.view(np.uint16))
        fields[line_ends - 1] |= np.uint64(ord("\n") << 8 * FIELD_BYTES)
        self._stream.write(fields.tobytes().translate(None, b"\0"))


WRITERS: dict[str, type[Writer]] = {
    "cbf": CosWriter,
    "blocked": BlockedWriter,
    "unblocked": UnblockedWriter,
    "madrigal": MadrigalWriter,
    "character": CharacterWriter,
}
