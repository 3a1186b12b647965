"""What a format gives to the pipeline, and what it may ask of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import datetime
from enum import IntEnum
from typing import Any

import sqlalchemy as sa

from ...config.settings import Settings
from ...models.base import WideSource
from ...parsers.core.content import Content
from ...parsers.core.records import NOWHERE, Integers, RecordBlock, Site, WordBlock
from .credit import CreditSource
from .setups import Setups


@dataclass(frozen=True)
class ReadOptions:
    settings: Settings = field(default_factory=Settings)
    format: str | None = None
    """A reader's name or one of its formats, in place of detection."""
    code_table: str | None = None
    salvage: bool = False
    sites: Mapping[int, Site] | None = None
    """The database's, by KINST. None where there is no database yet."""


@dataclass(frozen=True)
class Segment:
    """The part of a file that belongs to one experiment. Yield it before the records that name it."""

    number: int
    kinst: int
    name: str
    key: str | None = None
    """Segments of any files that share a key are one experiment while no pause exceeds `max_gap_s`.

    With None the segment is an experiment of its own.
    """
    max_gap_s: float = 0.0
    start: datetime | None = None
    """With None, the span of its records."""
    end: datetime | None = None
    unique_end: bool = False
    """One run cannot give two segments the same end. Where two have it, their folders tell the runs apart."""


@dataclass(frozen=True)
class Records:
    """Data records. They fill `records`, `plasma` and `neutrals`.

    Their values go into the long table, unless the format has wide sources: then it yields those tables' `Rows` too,
    and the block must equal what the sources' SQL gives back.
    """

    block: RecordBlock
    segment: int | Integers = 0


@dataclass(frozen=True)
class Card:
    keyword: str
    text: str
    value: float | None = None
    raw: bytes | None = None


@dataclass(frozen=True)
class Header:
    number: int
    """Unique among the file's headers, and in their order."""
    kind: str
    """`catalogue` or `header`."""
    kinst: int
    kindat: int
    cards: Sequence[Card]
    segment: int | None = 0
    record_no: int | None = None
    start: datetime | None = None
    end: datetime | None = None
    prologue: bytes | None = None


@dataclass(frozen=True)
class Rows:
    """Rows for one of the format's own tables, as arrays or lists of one length.

    `record_id` holds record numbers, which the loader turns into ids; it also fills in `file_id`. NaN, NaT, None and
    masked cells are NULL, as is a column that is left out. An integer or boolean column may come as floats.
    """

    table: str
    columns: Mapping[str, Any]


@dataclass(frozen=True)
class Note:
    """A warning. It is shown, and kept in `files.message`."""

    text: str


@dataclass(frozen=True)
class CodeTableChoice:
    name: str


Item = Segment | Records | Header | Rows | Note | CodeTableChoice


class Exactness(IntEnum):
    """How near a kind of file is to what was measured. Among versions, the greater wins."""

    REDUCED = 0
    """By ionodb's own experimental reduction."""
    PRINTED = 1
    WORDS = 2
    """Scaled to 16 bits."""
    GRIDDED = 3
    CONVERTED = 4
    """In full precision, but out of an instrument's own form."""
    SECONDARY = 5
    """An instrument's own form, but rounded, or edited by ionodb."""
    ORIGINAL = 6


@dataclass(frozen=True)
class Format:
    """A reader. Its module is imported by every ingestion, so it imports SciPy, h5py and the like only when used."""

    name: str
    version: int
    """Raise it when the same bytes would load differently: `ingest --reprocess` then reloads older files."""
    formats: Sequence[str]
    """The values that it gives to `files.format`."""
    maturity: str
    """Completes "checked against": real files, another reader, or the document alone."""
    detect: Callable[[Content], str | None]
    """One of `formats`, or None. By content alone, and cheap on a file that is not its own.

    It may raise FormatError or NotData for a file that it recognises and cannot take.
    """
    normalise: Callable[[Content, str, ReadOptions], Iterator[Item]]
    """The file's items, given its format, in pieces of bounded size. It touches no database.

    At damage it yields all that is whole before it, and then raises FormatError: `--salvage` keeps what was yielded.
    """
    _: KW_ONLY
    sources: Sequence[WideSource] = ()
    """Where its values are stored, if not in the long table."""
    to_words: Callable[[sa.Connection, RecordBlock, Settings], Sequence[WordBlock]] | None = None
    """Its own mapping of stored records to 16-bit words, in place of the general one.

    The block may have lost rows and parameters to a selection. Several WordBlocks may share record ids; they are then
    written in the order given.
    """
    for_export: Callable[[RecordBlock, Settings], RecordBlock] | None = None
    """A change that settings ask for in every kind of export, such as a flipped sign."""
    left_out: Callable[[Settings], str | None] = lambda _: None
    """A note for exports that are not 16-bit, if the settings ask for something that only `to_words` gives."""
    code_tables: Sequence[str] = ()
    """Those that a user may choose for its files, which do not name their own."""
    cells_per_record: Callable[[Settings], int] | None = None
    """How many words `to_words` adds to a record beyond its block, so that a batch still fits in memory."""
    credit: CreditSource | None = None
    exactness: Callable[[str], Exactness] = lambda _: Exactness.PRINTED
    """Of each of its `formats`."""
    setups: Callable[[sa.Connection, Sequence[int]], Setups] = lambda *_: {}
    same_products: Mapping[tuple[int, int], int] = field(default_factory=dict)
    """By the KINST and KINDAT under which others publish one of its products, its own KINDAT."""
    sensors: Mapping[tuple[int, int], Sequence[frozenset[str]]] = field(default_factory=dict)
    """For products that share a KINST and KINDAT, the mnemonics that only each has. They hold in any format."""
    restore: Callable[[sa.Connection, RecordBlock], RecordBlock] = lambda _, block: block
    """Gives a stored block back what it had when it was read, and the format's own tables hold."""
    stated_site: Callable[[RecordBlock], Site | None] = lambda _: None
    """Where the metadata of a block's file puts its instrument."""

    def sited(self, block: RecordBlock, sites: Mapping[int, Site]) -> RecordBlock:
        """The table of instruments comes before the file's metadata, since users can correct it."""
        return replace(block, site=sites.get(block.kinst) or self.stated_site(block) or NOWHERE)
