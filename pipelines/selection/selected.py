"""The files and records that a selection comes to."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...config.settings import Settings
from ...models.base import RECORDS_PER_FILE
from ...models.columns import Columns, take
from ...models.reading import read_columns
from ...models.tables.core import (
    IS_PREFERRED,
    files,
    record_entries,
    record_groups,
    segments,
)
from ...parsers.core.records import Integers, Quantity, RecordBlock, Site
from ..derive.account import Account
from ..derive.catalogue import parameters
from ..derive.clean import blanked, screened
from ..derive.flags import graded
from ..derive.indices import Indices
from ..derive.names import Derivation, meaning
from ..derive.times import with_row_times
from ..formats.contract import Format
from ..formats.registry import readers
from ..store.layouts import Layout, read_layouts
from ..store.sites import read_sites
from .fetch import fetch_blocks
from .filters import check_names, chosen, narrow
from .indices import load_indices
from .named import find_experiments, find_instruments, find_sources
from .nearest import Wanted, among, describe_nearest
from .terms import EmptySelection, Selection

_PAGE_RECORDS = 50_000
_PAGE_FILES = 200
_BATCH_CELLS = 500_000
_GROUP_KEY = ("file_id", "segment_no", "kinst", "kindat", "layout_id")
_STRAY = timedelta(hours=1)  # how far a row's own time may lie outside its record


@dataclass(frozen=True)
class SourceFile:
    id: int
    path: str
    name: str
    sha256: str
    format: str
    reader: str
    code_table: str | None
    n_records: int


@dataclass(frozen=True)
class Batch:
    """Some selected records of one reader."""

    reader: Format
    record_ids: Integers
    """In the order of export. A filter may have left some of them in no block."""
    blocks: Sequence[RecordBlock]
    layouts: Sequence[Layout]
    """Of each block, as it is stored."""


def example_block(kinst: int, kindat: int, layout: Layout) -> RecordBlock:
    """A block of no records, which tells what a layout holds and what can be derived from it."""
    none, no_times, no_values = np.zeros(0, np.int64), np.zeros(0, "datetime64[us]"), np.zeros(0)
    scalars, vectors = (
        [Quantity(c.parameter, no_values, no_values) for c in layout.columns if c.dimension == n] for n in (1, 2)
    )
    return RecordBlock(kinst, kindat, none, no_times, no_times, none, scalars, vectors)


class Selected:
    """A selection resolved against one snapshot of a database. `batches` may be read more than once."""

    def __init__(
        self,
        connection: sa.Connection,
        selection: Selection,
        settings: Settings | None = None,
        *,
        by_time: bool = False,
    ) -> None:
        """`by_time` gives the records in the order of their starts, and not file by file."""
        self._by_time = by_time
        self.connection, self.selection, self.settings = connection, selection, settings or Settings()
        self._kinsts = find_instruments(connection, selection.instruments)
        self._experiments = find_experiments(connection, selection.experiments)
        self._sources = find_sources(connection, selection.sources)
        if not self.files:
            raise self.nothing_found()
        held = {column.parameter for layout in self.layouts.values() for column in layout.columns}
        textual = {c.parameter for layout in self.layouts.values() for c in layout.columns if c.has_text}
        check_names(selection.parameters, selection.filters, held, textual)
        codes = {modern[0] for parameter in held if (modern := meaning(parameter))}
        self.account = Account(self._indices, {name for name, p in parameters().items() if p.code in codes})
        """What has been derived for the batches that were read."""
        self.derivation = Derivation(self.account)

    def _indices(self) -> Indices:
        start, end = min(group.start_time for group in self.groups), max(group.end_time for group in self.groups)
        margin = timedelta(days=1)  # for rows whose own times lie outside their records
        return load_indices(
            self.connection, max(start, datetime.min + margin) - margin, min(end, datetime.max - margin) + margin
        )

    def nothing_found(self) -> EmptySelection:
        selection, hint = self.selection, ""
        if selection.start and not selection.by_sample:
            groups, reaching = record_groups.c, copy(self)
            reaching.selection = replace(selection, start=None)
            spanning = reaching._groups(groups.file_id).where(
                groups.start_time < selection.start, groups.end_time > selection.start
            )
            entry = record_entries.c
            across = reaching._records().where(
                entry.file_id.in_(spanning.correlate(None)),
                entry.start_time < selection.start,
                entry.end_time > selection.start,
            )
            if self.connection.execute(across.limit(1)).first():
                hint = " Records that start earlier reach into that period: --by-sample takes their samples within it."
        if (selection.preferred or selection.clean) and self.files:
            hint += (
                " Records of which another file has the preferred version are left out: see `ionodb list duplicates`."
            )
        hint += "".join(f" Note that {note}." for note in self.account.notes()) if self.files else ""
        if (selection.filters or selection.parameters) and self.connection.execute(
            self._stored_kinds().limit(1)
        ).first():
            asked = [f"--filter {text}" for text in selection.filters]
            asked += [f"--parameters {','.join(selection.parameters)}"] * bool(selection.parameters)
            return EmptySelection(
                f"the selection matches no records.{hint} Some meet its other conditions, but none of them meets "
                f"{' '.join(asked)}. `ionodb list parameters` gives the units."
            )
        return EmptySelection(f"the selection matches no records.{hint} {self.nearest()}")

    def nearest(self, instruments: Sequence[int] = ()) -> str:
        """Names the data that come nearest to the selection, or to the same of other instruments."""
        own = self.selection
        wanted = Wanted(instruments or self._kinsts, own.kindats, self._sources, self._experiments, own.start, own.end)
        return describe_nearest(self.connection, wanted)

    def examples(self) -> list[RecordBlock]:
        """A block of no records for each instrument, kind of data and layout of `groups`."""
        kinds = sorted({(group.kinst, group.kindat, group.layout_id) for group in self.groups})
        return [example_block(kinst, kindat, self.layouts[key]) for kinst, kindat, key in kinds]

    def _stored_kinds(self) -> sa.Select[Any]:
        """The keys of `groups`, from the selected records before any filter."""
        statement = self._records().with_only_columns(*(record_entries.c[key] for key in _GROUP_KEY))
        return statement.where(among(record_entries.c.file_id, self._sources)) if self._sources else statement

    def matching_groups(self) -> list[sa.Row[Any]]:
        """Those of `groups` that do have selected records. Values are read only for a filter or `by_sample`."""
        selection, groups = self.selection, list(self.groups)
        if selection.parameters:
            kinds = {(group.kinst, group.kindat, group.layout_id) for group in groups}
            examples = {kind: example_block(*kind[:2], self.layouts[kind[2]]) for kind in kinds}
            kinds = {kind for kind, block in examples.items() if chosen(block, selection.parameters) is not None}
            groups = [group for group in groups if (group.kinst, group.kindat, group.layout_id) in kinds]
        keys: set[tuple[int, ...]] = set()
        if selection.filters or selection.by_sample:
            for batch in self.batches():
                ids = np.concatenate([block.record_id for block in batch.blocks])
                statement = self._stored_kinds().where(among(record_entries.c.record_id, ids.tolist()))
                keys.update(map(tuple, self.connection.execute(statement.distinct())))
        elif selection.start or selection.end or selection.preferred or selection.clean:
            keys.update(map(tuple, self.connection.execute(self._stored_kinds().distinct())))
        else:
            return groups
        return [group for group in groups if tuple(getattr(group, key) for key in _GROUP_KEY) in keys]

    @property
    def whole_files(self) -> bool:
        """No condition can have left out a part of a file."""
        return self.selection == Selection(sources=self.selection.sources)

    def _conditions(self, table: sa.Table, latest_start: str) -> list[sa.ColumnElement[bool]]:
        selection, conditions = self.selection, []
        if self._kinsts:
            conditions.append(among(table.c.kinst, self._kinsts))
        if selection.kindats:
            conditions.append(among(table.c.kindat, selection.kindats))
        if selection.layouts:
            conditions.append(among(table.c.layout_id, selection.layouts))
        if selection.start and selection.by_sample:
            conditions.append(table.c.end_time >= max(selection.start, datetime.min + _STRAY) - _STRAY)
        elif selection.start:
            conditions.append(table.c[latest_start] >= selection.start)
        if selection.end:
            reach = _STRAY * selection.by_sample
            conditions.append(table.c.start_time < min(selection.end, datetime.max - reach) + reach)
        if self._experiments:
            conditions.append(among(segments.c.experiment_id, self._experiments))
        return conditions

    @staticmethod
    def _with_segments(table: sa.Table) -> sa.FromClause:
        return table.outerjoin(
            segments, (segments.c.file_id == table.c.file_id) & (segments.c.segment_no == table.c.segment_no)
        )

    def _groups(self, *columns: Any) -> sa.Select[Any]:
        conditions = self._conditions(record_groups, "last_start_time")
        if self._sources:
            conditions.append(among(record_groups.c.file_id, self._sources))
        return sa.select(*columns).select_from(self._with_segments(record_groups)).where(*conditions)

    @cached_property
    def groups(self) -> Sequence[sa.Row[Any]]:
        """The rows of `record_groups`, with their experiment_id, that may have selected records.

        Their counts and times are those of the stored records, of which a time range or filter may leave fewer or none.
        """
        return self.connection.execute(self._groups(record_groups, segments.c.experiment_id)).all()

    @cached_property
    def files(self) -> list[SourceFile]:
        """The files that may have selected records, in the order of export: by time, whenever they were loaded."""
        wanted: sa.ColumnElement[bool]
        if not self.whole_files:
            wanted = files.c.id.in_(self._groups(record_groups.c.file_id))
        else:
            wanted = among(files.c.id, self._sources) if self._sources else files.c.status == "loaded"
        statement = sa.select(files.c.end_time, *(files.c[name] for name in SourceFile.__dataclass_fields__))
        rows = self.connection.execute(statement.where(wanted)).all()
        return [
            SourceFile(*row[1:]) for row in sorted(rows, key=lambda r: (r.end_time or datetime.min, r.path, r.sha256))
        ]

    @cached_property
    def layouts(self) -> dict[int, Layout]:
        """The stored layouts of `groups`, before `parameters` narrows them."""
        return read_layouts(
            self.connection, self.connection.scalars(self._groups(record_groups.c.layout_id).distinct())
        )

    @cached_property
    def _sites(self) -> dict[int, Site]:
        return read_sites(self.connection)

    def _records(self) -> sa.Select[Any]:
        source = self._with_segments(record_entries) if self._experiments else record_entries
        wanted = ("record_id", "kinst", "kindat", "start_time", "end_time", "n_rows", "layout_id")
        statement = sa.select(*(record_entries.c[name] for name in wanted)).select_from(source)
        if self.selection.preferred or self.selection.clean:
            statement = statement.where(sa.text(IS_PREFERRED.format(record_entries.name)))
        return statement.where(*self._conditions(record_entries, "start_time"))

    def has_more_rows_than(self, most: int) -> bool:
        """Before any filter. It reads no values, and no more records than it must."""
        records = self._records().with_only_columns(record_entries.c.n_rows, maintain_column_froms=True)
        if not self.whole_files or self._sources:
            records = records.where(among(record_entries.c.file_id, [source.id for source in self.files]))
        height = records.limit(most + 1).subquery().c.n_rows
        return (self.connection.scalar(sa.select(sa.func.sum(sa.case((height > 0, height), else_=1)))) or 0) > most

    def pages(self, sources: Sequence[SourceFile]) -> Iterator[Columns]:
        """The files' selected records in order: many small files a query, or a large one in parts."""
        key = record_entries.c.record_id
        for is_small, run in groupby(sources, lambda source: source.n_records * _PAGE_FILES <= _PAGE_RECORDS):
            ids = [source.id for source in run]
            if is_small:
                for piece in (np.array(ids[n : n + _PAGE_FILES]) for n in range(0, len(ids), _PAGE_FILES)):
                    page = read_columns(
                        self.connection, self._records().where(among(record_entries.c.file_id, piece.tolist()))
                    )
                    by_id = np.argsort(piece)
                    rank = by_id[np.searchsorted(piece[by_id], page["record_id"] // RECORDS_PER_FILE)]
                    order = np.lexsort((page["record_id"], rank))
                    yield {name: array[order] for name, array in page.items()}
                continue
            for file_id in ids:
                first = file_id * RECORDS_PER_FILE
                last = self.connection.scalar(
                    sa.select(sa.func.max(key)).where(key.between(first, first + RECORDS_PER_FILE - 1))
                )
                for low in range(first, (last or 0) + 1, _PAGE_RECORDS):
                    window = key.between(low, min(low + _PAGE_RECORDS - 1, last))
                    yield read_columns(self.connection, self._records().where(window).order_by(key))

    def _overlapping(self, sources: Sequence[SourceFile]) -> Iterator[list[SourceFile]]:
        """The files in sets that follow one another in time, so that each can be sorted alone."""
        ranks = {source.id: rank for rank, source in enumerate(sources)}
        spans: dict[int, tuple[datetime, datetime]] = {}
        for group in (group for group in self.groups if group.file_id in ranks):
            first, last = spans.get(group.file_id, (datetime.max, datetime.min))
            spans[group.file_id] = (min(first, group.start_time), max(last, group.last_start_time))
        held, n_records, latest = list[int](), 0, datetime.min
        for file_id, (first, last) in sorted(spans.items(), key=lambda entry: entry[1]):
            if n_records >= _PAGE_RECORDS and first > latest:
                yield [sources[rank] for rank in sorted(held)]
                held, n_records = [], 0
            held.append(ranks[file_id])
            n_records, latest = n_records + sources[held[-1]].n_records, max(latest, last)
        yield [sources[rank] for rank in sorted(held)]

    def _runs(self, sources: Sequence[SourceFile]) -> Iterator[tuple[str, Columns]]:
        """Pages in the order of export, each of one reader."""
        if not self._by_time:
            for name, run in groupby(sources, lambda source: source.reader):
                yield from ((name, page) for page in self.pages(list(run)))
            return
        for together in self._overlapping(sources):
            if pages := [page for page in self.pages(together) if len(page["record_id"])]:
                records = {name: np.concatenate([page[name] for page in pages]) for name in pages[0]}
                order = np.argsort(records["start_time"], kind="stable")
                file_ids, file_of = np.unique(records["record_id"][order] // RECORDS_PER_FILE, return_inverse=True)
                by_id = {source.id: source.reader for source in together}
                names, reader_of = np.unique([by_id[key] for key in file_ids.tolist()], return_inverse=True)
                cuts = np.flatnonzero(np.diff(reader_of[file_of])) + 1
                for first, part in zip([0, *cuts], np.split(order, cuts), strict=True):
                    yield str(names[reader_of[file_of[first]]]), take(records, part)

    def record_ids(self, source: SourceFile) -> Integers:
        """One file's selected records, before any filter, without reading their values."""
        return np.concatenate([np.empty(0, np.int64), *(page["record_id"] for page in self.pages([source]))])

    def _pieces(self, page: Columns, added_cells: int) -> Iterator[Columns]:
        """A page, cut so that each piece's values fit in memory."""
        layout_ids, layout_of = np.unique(page["layout_id"], return_inverse=True)
        widths = np.array([len(self.layouts[key].columns) + 1 for key in layout_ids.tolist()])
        piece_no = np.cumsum(widths[layout_of] * np.maximum(page["n_rows"], 1) + added_cells) // _BATCH_CELLS
        cuts = [0, *(np.flatnonzero(np.diff(piece_no)) + 1).tolist(), len(piece_no)]
        for first, last in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            if last > first:
                yield {name: array[first:last] for name, array in page.items()}

    def _narrowed(self, block: RecordBlock, blank: bool) -> RecordBlock | None:
        selection, left = self.selection, graded(block)
        if selection.clean:
            left = screened(left)
        if selection.filters or selection.parameters or selection.by_sample:
            left = with_row_times(left)
        period = (selection.start, selection.end) if selection.by_sample else (None, None)
        kept = narrow(left, selection.parameters, selection.filters, period, self.derivation)
        return blanked(kept) if kept and blank and selection.clean else kept

    def batches(
        self, sources: Sequence[SourceFile] | None = None, *, blank: bool = True, as_loaded: bool = False
    ) -> Iterator[Batch]:
        """The selected records of all `files`, or of some, in batches of bounded size. No batch is empty.

        Without `blank`, what `clean` excludes is only flagged as bad, for a caller that derives more from it.
        """
        for name, page in self._runs(self.files if sources is None else sources):
            reader = readers()[name]
            added_cells = reader.cells_per_record(self.settings) if reader.cells_per_record else 0
            for records in self._pieces(page, added_cells):
                blocks, layouts = [], []
                for stored, layout in fetch_blocks(self.connection, reader, records, self.layouts, as_loaded):
                    block = reader.sited(reader.restore(self.connection, stored), self._sites)
                    changed = reader.for_export(block, self.settings) if reader.for_export else block
                    if narrowed := self._narrowed(changed, blank):
                        blocks.append(narrowed)
                        layouts.append(layout)
                if blocks:
                    yield Batch(reader, records["record_id"], blocks, layouts)
