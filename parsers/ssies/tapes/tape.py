"""Cutting an agency tape into playbacks and logical records. File marks and, often, header records are gone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from ...core.errors import FormatError, unexpected
from ...core.records import Integers
from ..words import Form, Words, first_wide_byte, unpack_words
from .labels import BLOCK_WORDS, LABEL_WORDS, Label, decode_label, decode_labels, holds_labels
from .records import FILL_WORDS, RECORD_WORDS, decode_ephemeris
from .univac import WORD_BITS

_PIECE_BLOCKS = 512
# Five logical records fill nine blocks, so each begins on a multiple of 224 words.
_UNIT_WORDS = 224
_BLOCK_UNITS, _RECORD_UNITS = BLOCK_WORDS // _UNIT_WORDS, RECORD_WORDS // _UNIT_WORDS


@dataclass(frozen=True)
class Playback:
    label: Label
    offset: int
    """The byte at which its information record begins."""
    is_ssies: bool
    starts: Integers
    """The word of the file at which each of its whole data records begins."""
    n_lost: int = 0
    """Data records that it declares, and that are missing or broken."""


@dataclass
class Tape:
    playbacks: list[Playback] = field(default_factory=list)
    n_unlabelled_blocks: int = 0
    """Blocks of data that no information record accounts for, so that their satellite is unknown."""
    n_absent_playbacks: int = 0
    """Those that a header record lists, and that do not follow it."""
    damage: FormatError | None = None
    """Why the tape could not be read to a proper end."""


def find_form(head: bytes) -> Form | None:
    """The form of a file that begins with a header or information record."""
    for form in (Form.CHARACTERS, Form.PACKED):
        label_bytes, block_bytes = (form.n_bytes(count, WORD_BITS) for count in (LABEL_WORDS, BLOCK_WORDS))
        data = head[:block_bytes].ljust(block_bytes, b"\0")
        if len(head) < label_bytes or any(data[form.n_bytes(20, WORD_BITS) : label_bytes]):
            continue
        if form is Form.CHARACTERS and first_wide_byte(data) is not None:
            continue
        block = unpack_words(data, WORD_BITS, form)
        label = decode_label(block[:LABEL_WORDS])
        signs = (
            label.satellite_id.isalnum(),
            label.block_words == BLOCK_WORDS,
            label.experiment[:3].isalpha(),
            1 <= label.first.day <= 366 and 1 <= label.last.day <= 366,
            1 <= label.node_day <= 31 and 1 <= label.node_month <= 12 and label.node_hhmm <= 2400,
        )
        if holds_labels(block[None])[0] and sum(signs) >= 2:
            return form
    return None


class _Survey:
    """One pass over the tape, which keeps its labels and three facts of every 224 words."""

    def __init__(self, stream: IO[bytes], form: Form) -> None:
        self.block_bytes = form.n_bytes(BLOCK_WORDS, WORD_BITS)
        self.labels: dict[int, list[Label]] = {}
        self.n_blocks = 0
        self.damage: FormatError | None = None
        facts = [np.zeros((3, 0), bool), *map(self._facts, self._pieces(stream, form))]
        self.used, self.opens, self.closes = np.concatenate(facts, axis=1)

    def place(self, block: int, byte: int = 0) -> str:
        return f"byte {block * self.block_bytes + byte} (physical record {block})"

    def _pieces(self, stream: IO[bytes], form: Form) -> Iterator[Words]:
        while not self.damage and (data := stream.read(self.block_bytes * _PIECE_BLOCKS)):
            wide = first_wide_byte(data) if form is Form.CHARACTERS else None
            whole, rest = divmod(len(data) if wide is None else wide, self.block_bytes)
            if wide is not None:
                self.damage = unexpected(self.place(self.n_blocks + whole, rest), "a 6-bit character", data[wide])
            elif rest:
                expected = f"a record of {self.block_bytes:,} bytes"
                self.damage = unexpected(self.place(self.n_blocks + whole), expected, f"the file's end after {rest:,}")
            yield unpack_words(data[: whole * self.block_bytes], WORD_BITS, form).reshape(whole, BLOCK_WORDS)
            self.n_blocks += whole

    def _facts(self, blocks: Words) -> np.ndarray:
        for index in np.flatnonzero(holds_labels(blocks)).tolist():
            self.labels[self.n_blocks + index] = decode_labels(blocks[index])
        units = blocks.reshape(-1, _UNIT_WORDS)
        word = decode_ephemeris(units)
        opens = (word["day_1"] >= 1) & (word["day_1"] <= 366) & (np.abs(word["latitude_1"]) < 2)
        opens &= (word["time_1"] >= 0) & (word["time_1"] <= 86400) & (word["altitude_1"] > 0)
        return np.stack([units.any(axis=1), opens, ~units[:, -FILL_WORDS:].any(axis=1)])

    def used_blocks(self, first: int, end: int) -> Integers:
        return first + np.unique(np.flatnonzero(self.used[first * _BLOCK_UNITS : end * _BLOCK_UNITS]) // _BLOCK_UNITS)

    def find_records(self, first: int, end: int) -> Iterator[int]:
        """The units at which records begin, where blocks were lost or repeated: an ephemeris, and fill in its place."""
        unit = first * _BLOCK_UNITS
        while unit + _RECORD_UNITS <= end * _BLOCK_UNITS:
            whole = self.opens[unit] and self.closes[unit + _RECORD_UNITS - 1]
            if whole:
                yield unit
            unit += _RECORD_UNITS if whole else 1


def _blocks_for(n_units: int) -> int:
    return -(-n_units // _BLOCK_UNITS)


def _cut_playback(tape: Tape, survey: _Survey, block: int, end: int, experiment: str) -> None:
    label, first = survey.labels[block][0], block + 1
    offset, is_ssies = block * survey.block_bytes, not label.experiment or experiment in label.experiment
    if not is_ssies:  # its records have another length
        tape.playbacks.append(Playback(label, offset, False, np.zeros(0, np.int64)))
        return
    declared = max(label.n_records, 0)
    proper_end = first + _blocks_for(declared * _RECORD_UNITS)
    if proper_end <= end and not len(survey.used_blocks(proper_end, end)):
        units = first * _BLOCK_UNITS + _RECORD_UNITS * np.arange(declared)
    else:
        units = np.fromiter(survey.find_records(first, end), np.int64)
        if label.n_blocks != end - first:  # else the count of records is what is wrong
            units = units[: declared or None]
            last = _blocks_for(int(units[-1]) + _RECORD_UNITS) if len(units) else first
            tape.n_unlabelled_blocks += len(survey.used_blocks(max(last, proper_end), end))
            if proper_end > end == survey.n_blocks and not tape.damage:
                expected = f"the {declared:,} data records that byte {offset} declares"
                tape.damage = unexpected(survey.place(end), expected, f"the file's end after {len(units):,}")
    tape.playbacks.append(Playback(label, offset, True, units * _UNIT_WORDS, max(declared - len(units), 0)))


def cut_tape(stream: IO[bytes], form: Form, experiment: str) -> Tape:
    """Find the playbacks. Those whose experiment's name is blank or holds `experiment` are cut into data records."""
    survey = _Survey(stream, form)
    tape = Tape(damage=survey.damage)
    blocks = list(survey.labels)
    tape.n_unlabelled_blocks = len(survey.used_blocks(0, blocks[0] if blocks else survey.n_blocks))
    listed: list[Label] = []
    found = unlabelled_before = 0
    for block, end in zip(blocks, [*blocks[1:], survey.n_blocks], strict=False):
        labels, following = survey.labels[block], survey.labels.get(block + 1)
        # The header of a single playback is the same as its information record, which follows at once.
        if len(labels) > 1 or (following and _is_same(labels[0], following[0]) and len(following) == 1):
            tape.n_absent_playbacks += max(len(listed) - found, 0)
            tape.n_unlabelled_blocks += len(survey.used_blocks(block + 1, end))
            listed, found = labels, 0
        else:
            unlabelled_before = tape.n_unlabelled_blocks
            _cut_playback(tape, survey, block, end, experiment)
            found += 1
    if len(listed) > found:
        tape.n_absent_playbacks += len(listed) - found
        reached_last = found and _is_same(listed[-1], tape.playbacks[-1].label)
        if not (reached_last or tape.n_unlabelled_blocks > unlabelled_before or tape.damage):
            expected = f"the {len(listed)} playbacks that the header record lists"
            tape.damage = unexpected(survey.place(survey.n_blocks), expected, f"the file's end after {found}")
    return tape


def _is_same(one: Label, other: Label) -> bool:
    return (one.satellite_id, one.revolution, one.first) == (other.satellite_id, other.revolution, other.first)
