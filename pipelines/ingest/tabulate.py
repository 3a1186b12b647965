"""Turning a reader's items into rows of the tables. It needs no database, so workers do it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ...models.base import RECORDS_PER_FILE
from ...models.columns import Columns, as_columns, row_count
from ...models.packing.contract import StoredRows
from ...models.schema import metadata, stored_rows
from ...models.tables.core import record_values
from ...parsers.core.errors import FormatError, unexpected
from ...parsers.core.records import NOWHERE, RecordBlock
from ..derive.platforms import is_model, is_satellite, shipped_sites
from ..derive.rows import derived_rows
from ..formats.contract import CodeTableChoice, Format, Header, Item, Note, ReadOptions, Records, Rows, Segment
from ..formats.credit import Credit
from ..sources.unpack import Unpacked
from ..store.layouts import Layout
from ..store.value_rows import BlockValues
from .credits import Statements

TableRows = tuple[str, Columns]
GroupKey = tuple[int, int, int, int]
"""Segment, KINST, KINDAT and layout."""

_MOST_NOTES = 20
_FEW_BLOCKS, _FEW_ROWS = 4, 5000  # of one file, that may be postponed
_EARLIEST, _LATEST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-01-01", "us")


@dataclass(frozen=True, slots=True)
class RecordSpan:
    n_records: int
    start: datetime
    last_start: datetime
    end: datetime

    def __add__(self, other: "RecordSpan") -> "RecordSpan":
        return RecordSpan(
            self.n_records + other.n_records,
            min(self.start, other.start),
            max(self.last_start, other.last_start),
            max(self.end, other.end),
        )


@dataclass
class Summary:
    """What a file holds, gathered while its rows pass."""

    reader: str
    version: int
    format: str
    code_table: str | None = None
    notes: list[str] = field(default_factory=list)
    salvaged: bool = False
    segments: dict[int, Segment] = field(default_factory=dict)
    layouts: dict[int, Layout] = field(default_factory=dict)
    groups: dict[GroupKey, RecordSpan] = field(default_factory=dict)
    row_counts: Counter[str] = field(default_factory=Counter)
    n_values: int = 0
    credit: Credit = field(default_factory=Credit)

    @property
    def n_records(self) -> int:
        return self.row_counts["record_entries"]

    @property
    def message(self) -> str:
        more = [f"and {len(self.notes) - _MOST_NOTES} more warnings"] if len(self.notes) > _MOST_NOTES else []
        return "; ".join(self.notes[:_MOST_NOTES] + more)

    def timed_segments(self) -> list[Segment]:
        """The segments, each with its own span or that of its records. One with neither is no experiment."""
        spans: dict[int, RecordSpan] = {}
        for (number, *_), group in self.groups.items():
            spans[number] = spans[number] + group if number in spans else group
        timed = []
        for segment in self.segments.values():
            span = spans.get(segment.number)
            if segment.start and segment.end:
                timed.append(segment)
            elif span:
                timed.append(replace(segment, start=span.start, end=max(span.end, span.last_start)))
        return timed


def _header_rows(header: Header) -> Iterator[Rows]:
    entry = {"record_id": header.number, "segment_no": header.segment, "record_no": header.record_no}
    entry_rest = {"kind": header.kind, "kinst": header.kinst, "kindat": header.kindat, "prologue": header.prologue}
    times = {"start_time": header.start, "end_time": header.end}
    yield Rows("header_entries", {name: [value] for name, value in {**entry, **entry_rest, **times}.items()})
    cards = {name: [getattr(card, name) for card in header.cards] for name in ("keyword", "text", "value", "raw")}
    count = len(header.cards)
    yield Rows("header_cards", {"header_id": np.full(count, header.number), "card_no": np.arange(count), **cards})


def _record_rows(records: Records, summary: Summary) -> Rows:
    block = records.block
    if block.record_id.max() >= RECORDS_PER_FILE:
        raise unexpected(f"record {RECORDS_PER_FILE:,}", "the end of the file", "more records. Split the file")
    timed = (block.start >= _EARLIEST) & (block.start < _LATEST) & (block.end >= _EARLIEST) & (block.end < _LATEST)
    if not timed.all():
        first = np.argmin(timed)
        raise unexpected(
            f"record {block.record_id[first]}", "a valid time", f"{block.start[first]} to {block.end[first]}"
        )
    layout = Layout.of(block)
    summary.layouts.setdefault(layout.id, layout)
    segment = np.broadcast_to(records.segment, len(block))
    for number in np.unique(records.segment).tolist():
        if number not in summary.segments:  # `measurements` would not show them
            raise ValueError(f"records came before their segment, {number}")
        start, end = block.start[segment == number], block.end[segment == number]
        group = RecordSpan(len(start), start.min().item(), start.max().item(), end.max().item())
        key = (number, int(block.kinst), int(block.kindat), layout.id)
        summary.groups[key] = summary.groups[key] + group if key in summary.groups else group
    summary.n_values += block.count_values()
    same = {"kinst": block.kinst, "kindat": block.kindat, "layout_id": layout.id}
    return Rows(
        "record_entries",
        {"record_id": block.record_id, "record_no": block.record_id, "segment_no": segment, "n_rows": block.n_rows}
        | {"start_time": block.start, "end_time": block.end}
        | {name: np.full(len(block), value) for name, value in same.items()},
    )


def _no_site(block: RecordBlock) -> Note | None:
    if block.site is not NOWHERE or is_satellite(block.kinst) or is_model(block.kinst):
        return None
    cause = f"no site is known for instrument {block.kinst}, so its samples have no position"
    return Note(f"{cause}. Give it one in the table `instruments`, and run `ionodb refresh`")


def _can_wait(block: RecordBlock, postponed: list[RecordBlock]) -> bool:
    """Whether it is small, and nothing that is said of its file depends on its derived rows."""
    is_plain = block.source_rows is None and block.row_times is None and not block.by_product
    is_small = len(postponed) < _FEW_BLOCKS and block.n_rows.sum() < _FEW_ROWS
    return bool(is_plain and is_small and block.n_rows.all()) and not _no_site(block)


def _rows_of(item: Item, summary: Summary, postponed: list[RecordBlock] | None = None) -> Iterator[Rows]:
    match item:
        case Records() if len(item.block) and postponed is not None and _can_wait(item.block, postponed):
            yield _record_rows(item, summary)
            postponed.append(item.block)
        case Records() if len(item.block):
            yield _record_rows(item, summary)
            for table, columns in derived_rows(item.block, Layout.of(item.block).places):
                if "time" in columns and "latitude" not in columns and (note := _no_site(item.block)):
                    yield from _rows_of(note, summary)
                yield Rows(table, columns)
        case Header():
            yield from _header_rows(item)
        case Rows():
            yield item
        case Segment():
            summary.segments[item.number] = item
        case Note() if item.text not in summary.notes:
            summary.notes.append(item.text)
        case CodeTableChoice():
            summary.code_table = item.name


def _stored(
    item: Item,
    reader: Format,
    summary: Summary,
    engine: str,
    statements: Statements,
    postponed: list[RecordBlock] | None,
) -> StoredRows:
    """`row_counts` has the rows as users see them, so that it is the same on every engine."""
    shown = [(metadata.tables[rows.table], rows.columns) for rows in _rows_of(item, summary, postponed)]
    if isinstance(item, Records) and len(item.block) and not reader.sources:
        values = BlockValues(item.block)
        summary.row_counts += Counter({record_values.name: values.count})
        yield from values.numbers(engine)
        shown += values.texts()
    for table, given in shown:
        columns = as_columns(table, given)
        statements.watch(table.name, columns)
        summary.row_counts += Counter({table.name: row_count(columns)})
        yield from stored_rows(engine, table, columns)


def tabulate(
    source: Unpacked,
    reader: Format,
    options: ReadOptions,
    summary: Summary,
    engine: str,
    postponed: list[RecordBlock] | None = None,
) -> Iterator[TableRows]:
    """A file's rows as an engine stores them, with record numbers for ids. Fills in `summary` as it goes.

    Given `postponed`, small blocks are put there, and deriving their rows is left to the caller.
    """
    damage, statements = source.damage, Statements(reader.credit)
    sites = shipped_sites() if options.sites is None else options.sites
    try:
        for read in reader.normalise(source.content, summary.format, options):
            item = replace(read, block=reader.sited(read.block, sites)) if isinstance(read, Records) else read
            for table, columns in _stored(item, reader, summary, engine, statements, postponed):
                yield table.name, columns
    except FormatError as error:
        if not summary.n_records:
            raise
        if not options.salvage:
            raise FormatError(f"{error}. --salvage would keep what comes before") from None
        damage = f"{damage}; {error}" if damage else str(error)
    summary.credit = statements.credit()
    if damage:
        summary.salvaged = True
        summary.notes.insert(0, f"salvaged {summary.n_records:,} records before the damage: {damage}")
