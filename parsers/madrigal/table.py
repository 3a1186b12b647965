"""Cutting a Madrigal table into records, and decoding them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from ..core.errors import FormatError, check_array_size, unexpected
from ..core.hdf5 import decode
from ..core.records import ASSUMED, BAD, OK, Floats, Integers, Mask, Quantity, RecordBlock, Times
from ..core.unix_time import from_unix_seconds
from . import layout
from .layout import CALENDAR, PROLOGUE, Native, stated_site
from .mnemonics import Reading, identify
from .source import Table, TableRows

_SLICE_BYTES = 4 * 2**20
_EXACT_INTEGERS = 2**53
_EARLIEST_S, _LATEST_S = -62_135_596_800, 253_370_764_800  # the years 1 and 9999
_CALENDAR_LIMITS = ((1, 9998), (1, 12), (1, 31), (0, 24), (0, 60), (0, 61))
_FROM_1950_S = 631_152_000
_LARGEST_CODE = 2**31 - 1


@dataclass(frozen=True)
class TableSlice:
    """Some consecutive records."""

    blocks: list[RecordBlock]
    record_no: Integers
    """Those of them whose prologue is not what their number, start and end would give."""
    stated: Mapping[str, Floats]
    """For these records: both Unix times, and the other columns that differ."""


def _changes(column: NDArray[Any]) -> Mask:
    """Which rows differ from the one before. NaN equals NaN."""
    differs: Mask = column[1:] != column[:-1]
    return differs & ~(np.isnan(column[1:]) & np.isnan(column[:-1])) if column.dtype.kind == "f" else differs


def _floats(column: NDArray[Any]) -> Floats:
    with np.errstate(invalid="ignore"):  # a signalling NaN is missing like any other
        values = column.astype(np.float64)
    if column.dtype.kind == "i":
        values[column.astype(np.int64) == layout.MISSING_INTEGER] = np.nan
    else:
        values[np.isnan(values)] = np.nan
    return values


def _take_marks(errors: Floats) -> NDArray[np.int8]:
    """The quality that an error column gives. Its marks are replaced by NaN."""
    quality = np.zeros(len(errors), np.int8)
    quality[errors == layout.ASSUMED_MARK], quality[errors == layout.BAD_MARK] = ASSUMED, BAD
    errors[quality != 0] = np.nan
    return quality


def _values(column: NDArray[Any]) -> tuple[Floats, NDArray[np.object_] | None]:
    if column.dtype.kind in "SO":
        distinct, place = np.unique(column, return_inverse=True)
        return np.full(len(column), np.nan), np.array([decode(raw) or None for raw in distinct.tolist()], object)[place]
    values = _floats(column)
    if column.dtype.kind in "iu" and (long := np.abs(values) >= _EXACT_INTEGERS).any():
        texts = np.full(len(column), None, object)
        texts[long], values[long] = [str(number) for number in column[long].tolist()], np.nan
        return values, texts
    return values, None


def _without_empty_rows(block: RecordBlock) -> RecordBlock:
    filled = [~np.isnan(q.values) if q.texts is None else q.texts.astype(bool) for q in block.vectors]
    kept = np.logical_or.reduce(filled)
    return block if kept.all() else replace(block.keep(np.ones(len(block), bool), kept), source_rows=None)


class TableReader:
    """A record is a run of rows with one prologue. Where all columns are 1-D, each row is a record."""

    def __init__(self, table: Table, limits: Limits) -> None:
        metadata = table.metadata
        self._table, self._metadata, self._limits = table, metadata, limits
        self._names = [column.name for column in metadata.columns]
        if "ut1_unix" not in self._names and not set(CALENDAR) <= set(self._names):
            raise unexpected(table.name, "the column ut1_unix, or year, month, day, hour, min and sec", "no time")
        self.readings, self.warnings = identify(metadata.columns, metadata.is_error)
        self.warnings += metadata.warnings
        coded = {column.name: column for reading in self.readings for column in reading.columns}
        columns = [coded.get(column.name, column) for column in metadata.columns]
        self._native = Native(columns, metadata.independent, metadata.split, stated_site(metadata.experiment)).dumps()
        self._all_1d = metadata.two_d is not None and not metadata.two_d & set(coded)

    def _starts(self, rows: TableRows) -> Mask:
        starts = np.full(len(rows), self._all_1d)
        starts[:1] = True
        for name in () if self._all_1d else {*PROLOGUE, "ut1"} & set(self._names):
            starts[1:] |= _changes(rows[name])
        return starts

    def _whole_records(self) -> Iterator[tuple[TableRows, Mask]]:
        """Slices that end with a record, and which of their rows begin one."""
        pending: list[TableRows] = []
        done = 0
        for rows in self._table.slices(_SLICE_BYTES):
            starts = self._starts(rows)
            if self._all_1d:
                yield rows, starts
                continue
            starts[0] = not pending or self._starts(np.concatenate([pending[-1][-1:], rows[:1]]))[1]
            last = int(np.flatnonzero(starts)[-1]) if starts.any() else None
            if last is not None and (pending or last):
                whole = np.concatenate([*pending, rows[:last]])
                yield whole, self._starts(whole)
                pending, done = [], done + len(whole)
            pending.append(rows[last:])
            check_array_size(
                f"{self._table.name}, the record at row {done}", sum(p.nbytes for p in pending), self._limits
            )
        if pending:
            whole = np.concatenate(pending)
            yield whole, self._starts(whole)

    def _two_d_columns(self) -> set[str]:
        """Those declared so, and those that change within a record all the same, as they do in real files."""
        declared = set(self._metadata.two_d or ())
        others = set() if self._all_1d else set(self._names) - declared - set(PROLOGUE)
        varying: set[str] = set()
        with suppress(FormatError):  # met again, in its place, when the records are read
            for rows, starts in self._whole_records() if others else ():
                varying |= {name for name in others - varying if (_changes(rows[name]) & ~starts[1:]).any()}
        if varying and self._metadata.two_d is not None:
            names = ", ".join(sorted(varying))
            self.warnings.append(f"declared 1-D but changing within records, so read as 2-D: {names}")
        return declared | varying

    def _quantity(self, reading: Reading, rows: TableRows) -> Quantity:
        values, texts = _values(rows[reading.value.name]) if reading.value else (np.full(len(rows), np.nan), None)
        if graded := self._metadata.qualities.get(reading.columns[0].name):
            given = _floats(rows[reading.error.name]) if reading.error else None
            return Quantity(reading.parameter, values, given, rows[graded].clip(OK, BAD).astype(np.int8), texts)
        if reading.error is None:
            is_error = self._metadata.is_error.get(reading.columns[0].name)  # one that could not be paired
            return Quantity(reading.parameter, values, None, _take_marks(values) if is_error else None, texts)
        errors = _floats(rows[reading.error.name])
        quality = _take_marks(errors)
        for mark, beside in layout.BESIDE_MARKS.items() if self._metadata.is_ours else ():
            errors[errors == beside] = mark
        return Quantity(reading.parameter, values, errors, quality, texts)

    def _calendar_seconds(self, first: Mapping[str, Floats]) -> Floats:
        """Unix seconds, or NaN where the columns are no date."""
        parts = np.array([first[name] for name in CALENDAR])
        low, high = np.array(_CALENDAR_LIMITS).T[:, :, None]
        valid = ((parts >= low) & (parts <= high)).all(axis=0) & (parts[:3] == np.floor(parts[:3])).all(axis=0)
        year, month, day, hour, minute, second = np.where(valid, parts, low)
        months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
        seconds = days.astype(np.int64) * 86400 + hour * 3600 + minute * 60 + second
        return np.where(valid & (days.astype("datetime64[M]") == months), seconds, np.nan)

    def _span(self, first: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        if "ut1_unix" in first:
            return first["ut1_unix"], first.get("ut2_unix", first["ut1_unix"])
        middle = self._calendar_seconds(first)
        if "ut1" not in first:
            return middle, middle
        # The older layout has a start and a middle, and no end. Its `ut1` may count from 1950, as Madrigal 2's did.
        start = np.where(first["ut1"] - middle > _FROM_1950_S / 2, first["ut1"] - _FROM_1950_S, first["ut1"])
        start = np.where(np.abs(start - middle) < _FROM_1950_S / 2, start, middle)
        return start, np.maximum(start, 2 * middle - start)

    def _first_fault(self, first: Mapping[str, Floats], *span: Floats) -> tuple[int, str, str] | None:
        """The first record with no valid time or codes: its place, what was expected and what was found."""
        timed = np.logical_and.reduce([(seconds >= _EARLIEST_S) & (seconds < _LATEST_S) for seconds in span])
        sources = [name for name in ("ut1_unix", "ut2_unix") if "ut1_unix" in first and name in first] or CALENDAR
        checks = [(timed, "a valid time", sources)]
        for name in ("kinst", "kindat"):
            whole = (np.abs(first[name]) <= _LARGEST_CODE) & (first[name] == np.floor(first[name]))
            checks.append((whole, f"a whole number for {name}", [name]))
        faults = [(int(np.argmin(good)), expected, names) for good, expected, names in checks if not good.all()]
        if not faults:
            return None
        place, expected, names = min(faults, key=lambda fault: fault[0])
        return place, expected, ", ".join(f"{name} {first[name][place]:g}" for name in names)

    def _blocks(
        self,
        rows: TableRows,
        starts: Mask,
        two_d: set[str],
        kinds: Floats,
        records: tuple[Integers, Times, Times],
    ) -> Iterator[RecordBlock]:
        vectors = [reading for reading in self.readings if any(column.name in two_d for column in reading.columns)]
        scalars = [reading for reading in self.readings if reading not in vectors]
        owner = np.cumsum(starts) - 1
        n_rows = np.bincount(owner) * bool(vectors)
        changes = (kinds[1:] != kinds[:-1]).any(axis=1)
        for kinst, kindat in np.unique(kinds[np.r_[True, changes]], axis=0).tolist():
            chosen = (kinds == (kinst, kindat)).all(axis=1)
            own, begins = (rows[chosen[owner]], starts[chosen[owner]]) if changes.any() else (rows, starts)
            leading = own if self._all_1d else own[begins]
            number, start, end = records
            block = RecordBlock(
                int(kinst),
                int(kindat),
                number[chosen],
                start[chosen],
                end[chosen],
                n_rows[chosen],
                [self._quantity(reading, leading) for reading in scalars],
                [self._quantity(reading, own) for reading in vectors],
                self._native,
            )
            yield _without_empty_rows(block) if self._metadata.is_grid and vectors else block

    def parts(self, defaults: Mapping[str, int]) -> Iterator[TableSlice]:
        """All records. `defaults` gives kinst and kindat where the table has no such column."""
        two_d = self._two_d_columns()
        numeric = {column.name for column in self._metadata.columns if column.kind != "text"}
        n_records = n_rows = 0
        for rows, starts in self._whole_records():
            places = np.flatnonzero(starts)
            first = {name: np.full(len(places), float(value)) for name, value in defaults.items()}
            first |= {name: _floats(rows[name][places]) for name in (*PROLOGUE, "ut1") if name in numeric}
            span = self._span(first)
            fault = self._first_fault(first, *span)
            count = fault[0] if fault else len(places)
            if count:
                kept = slice(places[count] if fault else None)
                first = {name: column[:count] for name, column in first.items()}
                start, end = (from_unix_seconds(seconds[:count]) for seconds in span)
                number = n_records + np.arange(count)
                kinds = np.column_stack([first["kinst"], first["kindat"]])
                blocks = list(self._blocks(rows[kept], starts[kept], two_d, kinds, (number, start, end)))
                yield _part(blocks, number, first, {**layout.time_columns(start, end), "recno": number})
            if fault:
                place = f"{self._table.place(n_rows + int(places[count]))} (record {n_records + count})"
                raise unexpected(place, *fault[1:])
            n_records, n_rows = n_records + count, n_rows + len(rows)


def _part(
    blocks: list[RecordBlock], number: Integers, first: Mapping[str, Floats], derived: Mapping[str, NDArray[Any]]
) -> TableSlice:
    differs = {name: (first[name] != derived[name]) & ~np.isnan(first[name]) for name in derived if name in first}
    odd = np.logical_or.reduce(list(differs.values()))
    stated = {name: first[name][odd] for name, mask in differs.items() if mask.any()}
    unix = {name: first.get(name, derived[name])[odd] for name in ("ut1_unix", "ut2_unix")}
    return TableSlice(blocks, number[odd], stated | unix)
