"""Reading stored records back into blocks, from `record_values` or from a format's wide ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...models.base import WideSource
from ...models.columns import Columns
from ...models.packing.values import VALUES, long_table
from ...models.reading import read_numbers, record_ranges
from ...parsers.core.records import Integers, Quantity, RecordBlock
from ..formats.contract import Format
from ..store.layouts import Layout

_Places = NDArray[np.intp]


class _Sheet:
    """One block's values of one dimension while they are filled in: a line for each parameter."""

    def __init__(self, layout: Layout, dimension: int, length: int) -> None:
        self.columns = [column for column in layout.columns if column.dimension == dimension]
        self.places = [
            place for column, place in zip(layout.columns, layout.places, strict=True) if column.dimension == dimension
        ]
        self.line_of = {column.parameter.code: line for line, column in enumerate(self.columns)}
        self.values = np.full((len(self.columns), length), np.nan)
        self.errors = np.full((len(self.columns), length), np.nan)
        self.quality = np.zeros((len(self.columns), length), np.int8)
        self.texts = {c.parameter.code: np.full(length, None, object) for c in self.columns if c.has_text}

    def lines(self, codes: Integers) -> _Places:
        """Each code's line, or -1."""
        known = np.array([*sorted(self.line_of), np.iinfo(np.int64).max])
        line = np.array([*(self.line_of[code] for code in known[:-1].tolist()), -1])
        if len(known) > 1 and known[-2] < len(codes):  # a table by code is then cheaper than a search a value
            by_code = np.full(known[-2] + 2, -1)
            by_code[known[:-1]] = line[:-1]
            return by_code.take(codes, mode="clip")
        place = np.searchsorted(known, codes)
        return np.where(known[place] == codes, line[place], -1)

    def quantities(self) -> list[Quantity]:
        # An error or a mark that an UPDATE gave to a parameter that had none must show too.
        return [
            Quantity(
                column.parameter,
                self.values[line],
                self.errors[line] if column.has_error or not np.isnan(self.errors[line]).all() else None,
                self.quality[line] if column.has_error or self.quality[line].any() else None,
                self.texts.get(column.parameter.code),
            )
            for line, column in enumerate(self.columns)
        ]


@dataclass
class _Draft:
    members: _Places
    layout: Layout
    sheets: dict[int, _Sheet]


class _Drafts:
    """The blocks of some records, and where in them each stored value belongs."""

    def __init__(self, records: Columns, layouts: Mapping[int, Layout]) -> None:
        self.records, self.n_rows = records, records["n_rows"]
        kinds = np.column_stack([records[name] for name in ("kinst", "kindat", "layout_id")])
        is_first = np.r_[True, (kinds[1:] != kinds[:-1]).any(axis=1)]  # sorting rows is slow, so a run counts once
        self.draft_of = np.unique(kinds[is_first], axis=0, return_inverse=True)[1].ravel()[np.cumsum(is_first) - 1]
        self.by_id = np.argsort(records["record_id"])
        self.sorted_ids = records["record_id"][self.by_id]
        self.place, self.first_row = np.empty_like(self.draft_of), np.empty_like(self.draft_of)
        self.drafts = []
        for members in _split(self.draft_of, int(self.draft_of.max()) + 1):
            layout, n_rows = layouts[int(records["layout_id"][members[0]])], self.n_rows[members]
            self.place[members], self.first_row[members] = np.arange(len(members)), np.cumsum(n_rows) - n_rows
            sheets = {1: _Sheet(layout, 1, len(members)), 2: _Sheet(layout, 2, int(n_rows.sum()))}
            self.drafts.append(_Draft(members, layout, sheets))

    def locate(self, record_id: NDArray[Any], row_no: NDArray[Any]) -> Iterator[tuple[_Sheet, _Places, _Places]]:
        """For each sheet: which of these stored rows are its own, and their places along its lines."""
        ids, rows = record_id.astype(np.int64, copy=False), row_no.astype(np.int64, copy=False)
        if not len(ids):
            return
        is_2d = rows >= 0
        # Rows come in runs of one record and dimension, and each run is looked up once.
        firsts = np.flatnonzero(np.r_[True, (ids[1:] != ids[:-1]) | (is_2d[1:] != is_2d[:-1])])
        lengths, run_is_2d = np.diff(firsts, append=len(ids)), is_2d[firsts]
        position = np.minimum(np.searchsorted(self.sorted_ids, ids[firsts]), len(self.sorted_ids) - 1)
        record, nowhere = self.by_id[position], 2 * len(self.drafts)
        sheet_no = np.where(self.sorted_ids[position] == ids[firsts], 2 * self.draft_of[record] + run_is_2d, nowhere)
        sheet_no = sheet_no.astype(np.min_scalar_type(nowhere)).repeat(lengths)
        sheet_no[rows >= self.n_rows[record].repeat(lengths)] = nowhere
        places = np.where(run_is_2d, self.first_row[record], self.place[record]).repeat(lengths) + rows * is_2d
        for number, chosen in enumerate(_split(sheet_no, nowhere)):
            if len(chosen):
                yield self.drafts[number // 2].sheets[number % 2 + 1], chosen, places[chosen]

    def blocks(self) -> list[tuple[RecordBlock, Layout]]:
        return [
            (
                RecordBlock(
                    int(self.records["kinst"][draft.members[0]]),
                    int(self.records["kindat"][draft.members[0]]),
                    self.records["record_id"][draft.members],
                    self.records["start_time"][draft.members],
                    self.records["end_time"][draft.members],
                    self.records["n_rows"][draft.members],
                    scalars=draft.sheets[1].quantities(),
                    vectors=draft.sheets[2].quantities(),
                    native=draft.layout.native,
                    by_product=draft.layout.by_product,
                ),
                draft.layout,
            )
            for draft in sorted(self.drafts, key=lambda draft: draft.members[0])
        ]


def _split(labels: NDArray[Any], count: int) -> list[_Places]:
    """For each label below `count`, where it stands."""
    if count <= 8:
        return [np.flatnonzero(labels == label) for label in range(count)]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count)[:count]))[:count]


def _fill_from_slots(connection: sa.Connection, drafts: _Drafts, condition: str) -> None:
    width = max(
        (
            place.slot + 1 + column.has_error
            for draft in drafts.drafts
            for column, place in zip(draft.layout.columns, draft.layout.places, strict=True)
        ),
        default=0,
    )
    # The marks come in halves, since a double would not hold them whole.
    wanted = ["record_id", "row_no", "part", "marks >> 32", "marks & 4294967295", *(f"v{n}" for n in range(width))]
    record_id, row_no, part, high, low, *slots = read_numbers(connection, wanted, f"value_rows WHERE {condition}")
    marks = high.astype(np.int64) << 32 | low.astype(np.int64)
    for sheet, chosen, places in drafts.locate(record_id, row_no):
        for number, lines in groupby(enumerate(sheet.places), lambda pair: pair[1].part):
            of_part = part[chosen] == number
            rows, cells = chosen[of_part], places[of_part]
            for line, place in lines:
                mark = marks[rows] >> place.mark_bit & 3
                there = slice(None) if mark.all() else np.flatnonzero(mark)
                sheet.values[line, cells[there]] = slots[place.slot][rows[there]]
                sheet.quality[line, cells[there]] = mark[there] - 1
                if sheet.columns[line].has_error:
                    sheet.errors[line, cells[there]] = slots[place.slot + 1][rows[there]]


def _fill_from_record_values(connection: sa.Connection, drafts: _Drafts) -> None:
    has_texts = any(column.has_text for draft in drafts.drafts for column in draft.layout.columns)
    for condition in record_ranges(connection, drafts.sorted_ids):
        if connection.dialect.name in VALUES.engines:
            _fill_from_slots(connection, drafts, condition)
        wanted = ("record_id", "row_no", "code", "value", "error", "COALESCE(quality, 0)")
        source = f"{long_table(connection.dialect.name).name} WHERE {condition}"
        record_id, row_no, code, value, error, quality = read_numbers(connection, wanted, source)
        for sheet, chosen, places in drafts.locate(record_id, row_no):
            lines = sheet.lines(code[chosen].astype(np.int64))
            if lines.min() < 0:
                chosen, places, lines = chosen[lines >= 0], places[lines >= 0], lines[lines >= 0]
            cells = lines * sheet.values.shape[1] + places
            sheet.values.ravel()[cells], sheet.errors.ravel()[cells] = value[chosen], error[chosen]
            sheet.quality.ravel()[cells] = quality[chosen]
        if has_texts:
            _fill_texts(connection, drafts, condition)


def _fill_texts(connection: sa.Connection, drafts: _Drafts, condition: str) -> None:
    rows = connection.exec_driver_sql(f"SELECT record_id, row_no, code, text FROM record_texts WHERE {condition}").all()
    record_id, row_no, code, text = np.array([tuple(row) for row in rows], object).reshape(-1, 4).T
    for sheet, chosen, places in drafts.locate(record_id, row_no):
        for wanted, texts in sheet.texts.items():
            same = code[chosen] == wanted
            texts[places[same]] = text[chosen[same]]


def _fill_from_wide_table(connection: sa.Connection, drafts: _Drafts, wide: WideSource, as_loaded: bool) -> None:
    dimension = 1 if wide.row_no is None else 2
    codes = [code for code in wide.cells if any(code in draft.sheets[dimension].line_of for draft in drafts.drafts)]
    cells = [(as_loaded and wide.cells[code].linear) or wide.cells[code] for code in codes]
    if not cells:
        return
    parts = [sql for cell in cells for sql in (cell.value, cell.error, cell.quality)]
    expressions = list(dict.fromkeys(["w.record_id", wide.row_no or "-1", *parts]))
    for condition in record_ranges(connection, drafts.sorted_ids, "w.record_id"):
        found = dict(
            zip(expressions, read_numbers(connection, expressions, f"{wide.source} w WHERE {condition}"), strict=True)
        )
        for sheet, chosen, places in drafts.locate(found["w.record_id"], found[wide.row_no or "-1"]):
            for code, cell in zip(codes, cells, strict=True):
                if (line := sheet.line_of.get(code)) is not None:
                    numbers = np.array([found[cell.value][chosen], found[cell.error][chosen]])
                    if cell is not wide.cells[code]:
                        numbers = np.log10(np.where(numbers > 0, numbers, np.nan))
                    sheet.values[line, places], sheet.errors[line, places] = numbers
                    sheet.quality[line, places] = np.nan_to_num(found[cell.quality][chosen])


def fetch_blocks(
    connection: sa.Connection, reader: Format, records: Columns, layouts: Mapping[int, Layout], as_loaded: bool = False
) -> Sequence[tuple[RecordBlock, Layout]]:
    """One block for each instrument, kind of data and layout among some rows of `record_entries`, in their order.

    `as_loaded` takes logarithms as the readers do. Those of the engine, as in `measurements`, differ in the last bit.
    """
    drafts = _Drafts(records, layouts)
    if not reader.sources:
        _fill_from_record_values(connection, drafts)
    for wide in reader.sources:
        _fill_from_wide_table(connection, drafts, wide, as_loaded)
    return drafts.blocks()
