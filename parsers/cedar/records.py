"""Logical records as they are cut from any flavour, before their words are given a meaning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ..core.errors import unexpected
from ..core.records import Integers, Times

Words = NDArray[np.int16]

FLAVOURS = ("cbf", "blocked", "unblocked", "madrigal", "character")

# The prologue's words, from 0. The start and the end are each year, MMDD, HHMM and centiseconds.
LTOT, KREC, KINST, KINDAT = 0, 1, 2, 3
START, END = slice(4, 8), slice(8, 12)
LPROL, JPAR, MPAR, NROW = 12, 13, 14, 15
PROLOGUE_WORDS = 16
MADRIGAL_WORDS = 5
"""What the Madrigal container adds to a prologue."""

DATA, CATALOGUE, HEADER = "data", "catalogue", "header"
BINARY_KREC = {DATA: 1002, CATALOGUE: 2001, HEADER: 3002}
CHARACTER_KREC = {DATA: 1101, CATALOGUE: 2101, HEADER: 3101}

CARD_WORDS, CARD_BYTES = 40, 80
LARGEST_WORD = 32767
MOST_CARDS = 817
"""In one binary record, with room to spare for any container."""
CHUNK_WORDS = 800_000

_FIRST_YEAR, _LAST_YEAR = 1000, 9998
_CENTISECOND_US = 10_000


def windows(words: NDArray[Any], width: int) -> NDArray[Any]:
    """Every run of `width` neighbours, as a view: indexing it moves whole rows at once."""
    return as_strided(words, (max(len(words) - width + 1, 0), width), words.strides * 2)


def runs(firsts: Integers, counts: Integers, step: int = 1) -> Integers:
    """`counts[0]` numbers from `firsts[0]`, then `counts[1]` from `firsts[1]`, and so on."""
    before = np.cumsum(counts) - counts
    return np.repeat(firsts - step * before, counts) + np.arange(0, step * int(counts.sum()), step)


def decode_times(words: NDArray[Any]) -> Times:
    """Rows of year, MMDD, HHMM and centiseconds. NaT where they are no time. Hour 2400 and second 60 run over."""
    year, month_day, hour_minute, centisecond = words.astype(np.int64).T
    month, day = np.divmod(month_day, 100)
    hour, minute = np.divmod(hour_minute, 100)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1)
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= date.astype("datetime64[M]") == months
    valid &= (hour >= 0) & (hour_minute <= 2400) & (minute < 60) & (centisecond >= 0) & (centisecond < 6100)
    times: Times = date.astype("datetime64[us]") + ((hour * 60 + minute) * 6000 + centisecond) * _CENTISECOND_US
    times[~valid] = np.datetime64("NaT")
    return times


def encode_times(times: Times) -> Words:
    """Four words a time, truncated to the centisecond."""
    dates, months = times.astype("datetime64[D]"), times.astype("datetime64[M]")
    years, month = np.divmod(months.astype(np.int64), 12)
    day = (dates - months).astype(np.int64) + 1
    of_day = (times - dates).astype("timedelta64[us]").astype(np.int64) // _CENTISECOND_US
    minutes, centisecond = np.divmod(of_day, 6000)
    fields = (years + 1970, (month + 1) * 100 + day, minutes // 60 * 100 + minutes % 60, centisecond)
    return np.column_stack(fields).astype(np.int16)


@dataclass(frozen=True)
class TextRecord:
    """A catalogue or header record."""

    number: int
    kind: str
    prologue: tuple[int, ...]
    """40 words. The first two, which depend on the flavour, are those of the binary version or zero."""
    cards: Sequence[bytes]
    """Without trailing blanks."""
    dummy: bytes = b""

    @property
    def kinst(self) -> int:
        return self.prologue[KINST]

    @property
    def kindat(self) -> int:
        return self.prologue[KINDAT]

    @cached_property
    def span(self) -> tuple[datetime, datetime] | None:
        """None where the prologue gives no period."""
        start, end = decode_times(np.array([self.prologue[START], self.prologue[END]])).tolist()
        return (start, end) if start and end and start <= end else None


@dataclass(frozen=True)
class Chunk:
    """Some neighbouring records of a dataset. The arrays have one entry a data record, and point into `words`."""

    words: Words
    starts: Integers
    bodies: Integers
    """Where the 1-D codes begin."""
    ends: Integers
    """Dummy words included."""
    numbers: Integers
    """Among all records of the dataset."""
    texts: Sequence[TextRecord] = ()
    container_words: int = 0
    """Words after the sixteenth that belong to the container, if the prologue is long enough to hold them."""

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def prologues(self) -> Integers:
        return windows(self.words, PROLOGUE_WORDS)[self.starts].astype(np.int64)

    @cached_property
    def times(self) -> tuple[Times, Times]:
        return decode_times(self.prologues[:, START]), decode_times(self.prologues[:, END])

    @cached_property
    def body_ends(self) -> Integers:
        """Where the dummy words begin."""
        jpar, mpar, nrow = self.prologues[:, JPAR:].T
        ends: Integers = self.bodies + 2 * jpar + mpar * (nrow + 1)
        return ends

    @cached_property
    def extra_words(self) -> Integers:
        """How many words each prologue has of its own beyond the sixteenth. They are its last."""
        extra = self.prologues[:, LPROL] - PROLOGUE_WORDS
        return np.where(extra >= self.container_words, extra - self.container_words, extra)

    def before(self, number: int) -> "Chunk":
        kept = self.numbers < number
        arrays: dict[str, Any] = {name: getattr(self, name)[kept] for name in ("starts", "bodies", "ends", "numbers")}
        return replace(self, texts=[text for text in self.texts if text.number < number], **arrays)


@dataclass(frozen=True)
class Fault:
    """What is wrong with a record."""

    number: int
    expected: str
    found: object
    place: str = ""
    """Where that is more exact than the start of the record."""


def time_faults(chunk: Chunk) -> Iterator[Fault]:
    for name, times, fields in zip(("start", "end"), chunk.times, (START, END), strict=True):
        for index in np.flatnonzero(np.isnat(times))[:1]:
            found = ", ".join(map(str, chunk.prologues[index, fields]))
            yield Fault(int(chunk.numbers[index]), f"a valid {name} time (year, MMDD, HHMM, centiseconds)", found)


def count_faults(chunk: Chunk) -> Iterator[Fault]:
    """Counts that no data record can have."""
    for name, word, least in (
        ("LPROL", LPROL, PROLOGUE_WORDS),
        ("JPAR", JPAR, 0),
        ("MPAR", MPAR, 0),
        ("NROW", NROW, 0),
    ):
        for index in np.flatnonzero(chunk.prologues[:, word] < least)[:1]:
            yield Fault(int(chunk.numbers[index]), f"{name} of at least {least}", chunk.prologues[index, word])


def up_to_fault(chunk: Chunk, faults: Sequence[Fault], places: "Places") -> Iterator[Chunk]:
    """The chunk; or what comes before its first fault, and then the error."""
    if not faults:
        yield chunk
        return
    fault = min(faults, key=lambda fault: fault.number)
    yield chunk.before(fault.number)
    raise unexpected(f"record {fault.number} ({fault.place or places.of(fault.number)})", fault.expected, fault.found)


@dataclass(frozen=True)
class Places:
    """Where in the file each record from number `first` on begins."""

    unit: str
    first: int
    positions: Integers

    def of(self, number: int) -> str:
        return f"{self.unit} {self.positions[number - self.first]}"
