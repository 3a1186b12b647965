"""Turning a reader's items into rows of the tables. It needs no database, so workers do it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.base import RECORDS_PER_FILE
from ...models.columns import Columns, as_columns, concatenate, row_count
from ...models.schema import metadata
from ...parsers.core.errors import FormatError, unexpected
from ...parsers.core.records import Mask, Quantity, RecordBlock
from ..derive.rows import derived_rows
from ..formats.contract import CodeTableChoice, Format, Header, Item, Note, ReadOptions, Records, Rows, Segment
from ..sources.unpack import Unpacked
from ..store.layouts import Layout

TableRows = tuple[str, Columns]
GroupKey = tuple[int, int, int, int]
"""Segment, KINST, KINDAT and layout."""

_MOST_NOTES = 20
_MOST_INTERLEAVED = 500_000  # rows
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


def _present(quantity: Quantity) -> Mask:
    present = ~np.isnan(quantity.values)
    if quantity.errors is not None:
        present |= ~np.isnan(quantity.errors)
    if quantity.quality is not None:
        present |= quantity.quality != 0
    return present


def _value_rows(block: RecordBlock, key_order: bool) -> Iterator[Rows]:
    """The long table's rows, parameter after parameter, which DuckDB compresses best; or in the order of its key."""
    owner, row_no = block.row_record(), block.row_no().astype(np.int32)
    each, no_row = np.arange(len(block)), np.full(len(block), -1, np.int32)
    placed = [(q, each, no_row) for q in block.scalars] + [(q, owner, row_no) for q in block.vectors]
    placed.sort(key=lambda entry: entry[0].parameter.code)
    parts: dict[str, list[NDArray[Any]]] = {name: [] for name in ("record", "row_no", "value", "error", "quality")}
    for quantity, records, rows in placed:
        present = _present(quantity)
        count = np.count_nonzero(present)
        kept = slice(None) if count == len(present) else np.flatnonzero(present)
        parts["record"].append(records[kept])
        parts["row_no"].append(rows[kept])
        parts["value"].append(quantity.values[kept])
        parts["error"].append(np.full(count, np.nan) if quantity.errors is None else quantity.errors[kept])
        parts["quality"].append(np.zeros(count, np.int8) if quantity.quality is None else quantity.quality[kept])
        if quantity.texts is not None:
            written = np.flatnonzero(quantity.texts != None)  # noqa: E711 - cell by cell
            place = {"record_id": block.record_id[records[written]], "row_no": rows[written]}
            code = np.full(len(written), quantity.parameter.code)
            yield Rows("record_texts", place | {"code": code, "text": quantity.texts[written]})
    if not placed:
        return
    codes = np.array([quantity.parameter.code for quantity, _, _ in placed], np.int32)
    columns = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    columns["code"] = np.repeat(codes, [len(values) for values in parts["value"]])
    if key_order:
        order = np.argsort(columns["record"] * (int(block.n_rows.max()) + 1) + columns["row_no"], kind="stable")
        columns = {name: array[order] for name, array in columns.items()}
    columns["record_id"] = block.record_id[columns.pop("record")]
    yield Rows("record_values", columns)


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


def _rows_of(item: Item, reader: Format, summary: Summary, key_order: bool) -> Iterator[Rows]:
    match item:
        case Records() if len(item.block):
            yield _record_rows(item, summary)
            if not reader.sources:
                yield from _value_rows(item.block, key_order)
            yield from starmap(Rows, derived_rows(item.block))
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


def tabulate(
    source: Unpacked, reader: Format, options: ReadOptions, summary: Summary, key_order: bool = True
) -> Iterator[TableRows]:
    """A file's rows, with record numbers for ids. Fills in `summary` as it goes."""
    damage = source.damage
    try:
        for item in reader.normalise(source.content, summary.format, options):
            for rows in _rows_of(item, reader, summary, key_order):
                columns = as_columns(metadata.tables[rows.table], rows.columns)
                if count := row_count(columns):
                    summary.row_counts[rows.table] += count
                    yield rows.table, columns
    except FormatError as error:
        if not summary.n_records:
            raise
        if not options.salvage:
            raise FormatError(f"{error}. --salvage would keep what comes before") from None
        damage = f"{damage}; {error}" if damage else str(error)
    if damage:
        summary.salvaged = True
        summary.notes.insert(0, f"salvaged {summary.n_records:,} records before the damage: {damage}")


def _merged(parts: list[Columns]) -> TableRows:
    columns = concatenate(parts)
    if len(parts) > 1:
        order = np.argsort(columns["record_id"], kind="stable")
        columns = {name: array[order] for name, array in columns.items()}
    return "record_values", columns


def interleaved(tables: Iterable[TableRows]) -> Iterator[TableRows]:
    """Merges the values of blocks whose records alternate: a B-tree takes rows faster at its end, and packs them."""
    held: list[Columns] = []
    last_record = n_held = 0
    for name, columns in tables:
        if name != "record_values":
            yield name, columns
            continue
        if held and (columns["record_id"][0] > last_record or n_held > _MOST_INTERLEAVED):
            yield _merged(held)
            held, n_held = [], 0
        held.append(columns)
        last_record, n_held = max(last_record, columns["record_id"][-1]), n_held + row_count(columns)
    if held:
        yield _merged(held)
