"""Reading a selection once into a temporary file, and from there as flat rows.

A table's columns, types and axes must be known before its first row is written, and only the values tell them.
"""

import pickle
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...config.codes import Parameter
from ...models.base import RECORDS_PER_FILE
from ...parsers.core.records import Integers, Mask, Quantity, RecordBlock, Times
from ...parsers.madrigal.layout import Native, load_native
from ..derive.flags import with_grades_described
from ..selection.selected import Selected, SourceFile
from .columns import Column, in_modern_terms, observe

SAMPLE_TIME = "The row's own time, or else the middle of its record"
_SLICE_CELLS = 500_000
Narrowing = Callable[[RecordBlock], RecordBlock | None]


@dataclass(frozen=True)
class FlatRows:
    """Whole records: a row for each 2-D row, with the 1-D values repeated. A record with no such rows has one."""

    record_id: Integers
    kinst: Integers
    kindat: Integers
    start: Times
    end: Times
    time: Times
    """The row's own, or else the middle of its record."""
    row_no: Integers
    """In the stored record, or -1."""
    is_first: Mask
    """The row begins a record."""
    quantities: Mapping[Parameter, Quantity]
    """Every column asked for: missing in the records that lack it."""

    def __len__(self) -> int:
        return len(self.record_id)


@dataclass
class StagedRecords:
    """Some of the selected records: those of one layout, or all."""

    columns: dict[Parameter, Column] = field(default_factory=dict)
    natives: list[Native] = field(default_factory=list)
    """The layouts of those that came from Madrigal HDF5 files."""
    held: set[tuple[int, int, int]] = field(default_factory=set)
    """Each file id, KINST and KINDAT."""
    n_records: int = 0
    n_rows: int = 0
    has_row_times: bool = False
    by_product: bool = True
    """All of them are."""
    start: np.datetime64 = field(default_factory=lambda: np.datetime64("NaT", "us"))
    end: np.datetime64 = field(default_factory=lambda: np.datetime64("NaT", "us"))
    places: dict[int, list[int]] = field(default_factory=dict)
    """For each batch, where its blocks are in the temporary file."""

    def add(self, block: RecordBlock, batch_no: int, place: int) -> None:
        observe(self.columns, block)
        if (native := load_native(block.native)) and native not in self.natives:
            self.natives.append(native)
        file_ids = np.unique(block.record_id // RECORDS_PER_FILE).tolist()
        self.held.update((file_id, block.kinst, block.kindat) for file_id in file_ids)
        self.n_records += len(block)
        self.by_product &= block.by_product
        self.has_row_times |= block.row_times is not None
        self.n_rows += int(np.maximum(block.n_rows, 1).sum())
        self.start, self.end = np.fmin(self.start, block.start.min()), np.fmax(self.end, block.end.max())
        self.places.setdefault(batch_no, []).append(place)


class _Spread:
    """A block's rows, and their places among the flat rows of its batch."""

    def __init__(self, block: RecordBlock, first_rows: Integers) -> None:
        self.block = block
        heights = np.maximum(block.n_rows, 1)
        self.record = np.repeat(np.arange(len(block)), heights)
        self.within = np.arange(len(self.record)) - (np.cumsum(heights) - heights)[self.record]
        self.place = first_rows[self.record] + self.within
        self.is_2d = block.n_rows[self.record] > 0
        self.row = np.cumsum(self.is_2d) - 1
        self.row_no = np.full(len(self.record), -1)
        self.row_no[self.is_2d] = block.row_no()


def _flat_slice(spreads: Sequence[_Spread], low: int, high: int, columns: Sequence[Column]) -> FlatRows:
    count = high - low
    record_id, kinst, kindat, row_no = np.empty((4, count), np.int64)
    start, end, time = np.empty((3, count), "datetime64[us]")
    is_first = np.empty(count, bool)
    quantities = {
        column.parameter: Quantity(
            column.parameter,
            np.full(count, np.nan),
            np.full(count, np.nan) if column.has_errors else None,
            np.zeros(count, np.int8) if column.has_errors or column.has_marks else None,
            np.full(count, None, object) if column.kinds & {"text", "long"} else None,
            np.zeros(count, np.int8) if column.has_flags else None,
        )
        for column in columns
    }
    for spread in spreads:
        own, block = slice(*np.searchsorted(spread.place, (low, high))), spread.block
        place, record, is_2d = spread.place[own] - low, spread.record[own], spread.is_2d[own]
        record_id[place], start[place], end[place] = block.record_id[record], block.start[record], block.end[record]
        time[place] = start[place] + (end[place] - start[place]) // 2
        if block.row_times is not None:
            time[place[is_2d]] = block.row_times[spread.row[own][is_2d]]
        kinst[place], kindat[place] = block.kinst, block.kindat
        row_no[place], is_first[place] = spread.row_no[own], spread.within[own] == 0
        for sources, to, origin in (
            (block.scalars, place, record),
            (block.vectors, place[is_2d], spread.row[own][is_2d]),
        ):
            for source in sources:
                for name in (
                    ("values", "errors", "quality", "texts", "flagged") if source.parameter in quantities else ()
                ):
                    cells, flat = getattr(source, name), getattr(quantities[source.parameter], name)
                    if cells is not None and flat is not None:
                        flat[to] = cells[origin]
    return FlatRows(record_id, kinst, kindat, start, end, time, row_no, is_first, quantities)


class Staged:
    """A selection in Madrigal 3's terms, ready to be read many times."""

    def __init__(self, selected: Selected, spool: IO[bytes], by_layout: bool, narrow: Narrowing | None) -> None:
        self.selected, self._spool = selected, spool
        parts: dict[Any, StagedRecords] = {}
        for batch_no, batch in enumerate(selected.batches()):
            by_id = np.argsort(batch.record_ids)
            for stored in batch.blocks:
                modern = (
                    with_grades_described(in_modern_terms(stored), stored) if by_layout else in_modern_terms(stored)
                )
                if (block := narrow(modern) if narrow else modern) is None:
                    continue
                layout = tuple(frozenset(q.parameter for q in each) for each in (block.scalars, block.vectors))
                key = (layout, block.by_product) if by_layout else None
                parts.setdefault(key, StagedRecords()).add(block, batch_no, spool.tell())
                rank = by_id[np.searchsorted(batch.record_ids, block.record_id, sorter=by_id)]
                pickle.dump((block, rank), spool, pickle.HIGHEST_PROTOCOL)
        self.parts = list(parts.values())
        """In the order of their first records. Empty if nothing was selected."""

    def shows_time(self, part: StagedRecords) -> bool:
        """When it is named; and when rows have their own times, and are taken by sample or without some parameters."""
        selection = self.selected.selection
        is_named = "time" in (name.strip().lower() for name in selection.parameters)
        return is_named or (part.has_row_times and bool(selection.parameters or selection.by_sample))

    def sources(self, part: StagedRecords) -> list[SourceFile]:
        """The files that its records came from."""
        file_ids = {file_id for file_id, _, _ in part.held}
        return [source for source in self.selected.files if source.id in file_ids]

    def _load(self, place: int) -> tuple[RecordBlock, Integers]:
        self._spool.seek(place)
        block, rank = pickle.load(self._spool)  # written above, to a file that has no name
        return block, rank

    def rows(self, part: StagedRecords, only: Collection[Parameter] | None = None) -> Iterator[FlatRows]:
        """A part's rows in the order of export, in slices of bounded size."""
        columns = [column for column in part.columns.values() if only is None or column.parameter in only]
        most_rows = max(1, _SLICE_CELLS // (len(columns) + 4))
        for places in part.places.values():
            loaded = [self._load(place) for place in places]
            heights = np.zeros(max(int(rank.max()) for _, rank in loaded) + 1, np.int64)
            for block, rank in loaded:
                heights[rank] = np.maximum(block.n_rows, 1)
            bounds = np.r_[0, np.cumsum(heights)]
            spreads = [_Spread(block, bounds[rank]) for block, rank in loaded]
            cuts = np.unique(np.r_[bounds[np.searchsorted(bounds, np.arange(0, bounds[-1], most_rows))], bounds[-1]])
            for low, high in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
                yield _flat_slice(spreads, low, high, columns)


@contextmanager
def stage(
    selected: Selected, folder: Path | None = None, *, by_layout: bool = False, narrow: Narrowing | None = None
) -> Iterator[Staged]:
    """The selection as one part, or as one for each set of 1-D and 2-D parameters. `folder` holds it meanwhile."""
    with tempfile.TemporaryFile(dir=folder) as spool:
        yield Staged(selected, spool, by_layout, narrow)
