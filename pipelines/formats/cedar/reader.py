"""The CEDAR database format, in its five flavours."""

import pickle
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np

from ....parsers.cedar.cards import card_text, card_value, is_guessed, keyword_of
from ....parsers.cedar.dataset import detect_flavour, read_chunks
from ....parsers.cedar.decode import KeptWords, big_endian, decode_block, kept_prologues
from ....parsers.cedar.layout import kinds_of
from ....parsers.cedar.meaning import TABLES
from ....parsers.cedar.records import FLAVOURS, PROLOGUE_WORDS, Chunk, TextRecord
from ....parsers.cedar.survey import Survey, middles
from ....parsers.core.content import Content
from ....parsers.core.errors import FormatError, unexpected
from ..contract import Card, CodeTableChoice, Exactness, Format, Header, Item, Note, ReadOptions, Records, Rows, Segment
from ..credit import CARDS
from ..setups import setups_in_cards
from .frames import with_frames

_HELD_BYTES = 2**25


def _card(card: bytes, kind: str) -> Card:
    text = card_text(card)
    return Card(keyword_of(text), text, card_value(text, kind), None if text.encode() == card else card)


def _kept_rows(kept: Sequence[KeptWords]) -> Rows:
    counts = [len(column.words) for column in kept]
    columns = {name: np.concatenate([getattr(column, name) for column in kept]) for name in ("record_id", "row_no")}
    columns |= {name: np.repeat([getattr(column, name) for column in kept], counts) for name in ("position", "code")}
    return Rows("cedar_words", columns | {"word": np.concatenate([column.words for column in kept])})


class _Normaliser:
    """Turns the chunks of a dataset that has been surveyed into items."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._n_segments = 0
        self._warned: set[str] = set()
        self._tables: Counter[str] = Counter()

    def _new_segments(self) -> Iterator[Segment]:
        for experiment in self._survey.experiments[self._n_segments :]:
            start, end = experiment.span or (None, None)
            yield Segment(self._n_segments, experiment.kinst, experiment.name, start=start, end=end)
            self._n_segments += 1

    def _header(self, text: TextRecord) -> Iterator[Item]:
        segment = self._survey.experiment_of_text(text)
        yield from self._new_segments()
        cards, prologue = [_card(card, text.kind) for card in text.cards], big_endian(np.array(text.prologue))
        if any(map(is_guessed, text.cards)):
            said = f"record {text.number} has text that is neither ASCII nor UTF-8. It is shown as Windows-1252"
            yield from self._once("code page", f"{said}, and its bytes are kept in header_cards.raw")
        start, end = text.span or (None, None)
        yield Header(text.number, text.kind, text.kinst, text.kindat, cards, segment, text.number, start, end, prologue)

    def _once(self, topic: str, text: str) -> Iterator[Note]:
        if topic not in self._warned:
            self._warned.add(topic)
            yield Note(text)

    def _oddities(self, chunk: Chunk) -> Iterator[Item]:
        for number in chunk.numbers[chunk.times[1] < chunk.times[0]][:1]:
            yield from self._once("end", f"record {number} ends before it starts, and may not be the only one")
        for index in np.flatnonzero(chunk.ends - chunk.body_ends >= PROLOGUE_WORDS)[:1]:
            count = chunk.ends[index] - chunk.body_ends[index]
            said = f"record {chunk.numbers[index]} is {count} words longer than its counts need"
            yield from self._once("dummy", f"{said}: they are kept as dummy words")
        if kept := list(kept_prologues(chunk)):
            names = ("record_id", "prologue", "dummy")
            yield Rows("cedar_prologues", {name: [getattr(entry, name) for entry in kept] for name in names})

    def items(self, chunk: Chunk) -> Iterator[Item]:
        for text in chunk.texts:
            yield from self._header(text)
        times, kept = middles(*chunk.times), []
        for kind, of_kind in kinds_of(chunk):
            for meaning, chosen in self._survey.meanings(kind, chunk.numbers[of_kind], times[of_kind]):
                members = of_kind[chosen]
                block, odd = decode_block(chunk, kind, members, meaning)
                segments = self._survey.experiments_of(kind.kinst, block.record_id, times[members])
                yield from self._new_segments()
                yield Records(replace(block, by_product=meaning.by_product), segments)
                for warning in meaning.warnings:
                    yield from self._once(warning, warning)
                self._tables[meaning.table] += len(members)
                kept += odd
        if kept:
            yield _kept_rows(kept)
        yield from self._oddities(chunk)

    def choice(self) -> CodeTableChoice:
        """The table of most records. `layout_columns` has that of every code."""
        return CodeTableChoice(self._survey.forced_table or max(TABLES, key=self._tables.__getitem__))


def _survey(chunks: Iterable[Chunk], survey: Survey, spool: IO[bytes] | None) -> tuple[int, FormatError | None]:
    """How many chunks there are, and the damage that ends them."""
    count = 0
    try:
        for chunk in chunks:
            survey.add(chunk)
            if spool:
                pickle.dump(replace(chunk), spool, pickle.HIGHEST_PROTOCOL)
            count += 1
    except FormatError as damage:
        return count, damage
    return count, None


def normalise(content: Content, flavour: str, options: ReadOptions) -> Iterator[Item]:
    if options.code_table not in (None, *TABLES):
        raise FormatError(f"the {options.code_table} table has no scales. For CEDAR files choose {', '.join(TABLES)}")
    survey = Survey(options.code_table)
    # Binary records are cut again faster than they could be put aside. Text is not.
    with tempfile.SpooledTemporaryFile(_HELD_BYTES) as spool:
        count, damage = _survey(read_chunks(content, flavour), survey, spool if flavour == "character" else None)
        spool.seek(0)
        again = (pickle.load(spool) for _ in range(count)) if flavour == "character" else read_chunks(content, flavour)
        normaliser, n_records = _Normaliser(survey), 0
        for chunk in islice(again, count):
            n_records += len(chunk) + len(chunk.texts)
            yield from normaliser.items(chunk)
    yield normaliser.choice()
    if damage:
        raise damage
    if not n_records:
        raise unexpected("byte 0", f"CEDAR records in the {flavour} flavour", "none")


FORMAT = Format(
    name="cedar",
    version=1,
    formats=FLAVOURS,
    maturity="real files, and Madrigal's C library",
    detect=detect_flavour,
    normalise=normalise,
    code_tables=TABLES,
    credit=CARDS,
    exactness=lambda _: Exactness.WORDS,
    setups=setups_in_cards,
    restore=with_frames,
)
