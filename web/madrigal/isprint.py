"""isprint: some parameters of some rows of a published file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...config.codes import Parameter
from ...config.settings import Settings
from ...models.tables.core import instruments
from ...parsers.core.records import Floats, Quantity, RecordBlock
from ...parsers.core.unix_time import unix_seconds
from ...parsers.madrigal.layout import PROLOGUE
from ...parsers.madrigal.mnemonics import modern_parameters
from ...parsers.madrigal.writing import category_of, marked_errors
from ...pipelines.derive.account import Account
from ...pipelines.derive.catalogue import NAMES, parameters
from ...pipelines.derive.names import Derivation, Found, error_base, is_called, look_up
from ...pipelines.derive.times import with_row_times
from ...pipelines.export.columns import in_modern_terms
from ...pipelines.export.for_madrigal import MadrigalAccount
from ...pipelines.export.madrigal.vocabulary import is_known, known_part
from ...pipelines.selection.filters import chosen, narrow, parse_filter
from ...pipelines.selection.selected import Batch, Selected, SourceFile
from ...pipelines.selection.terms import EmptySelection
from ..errors import Refusal
from ..exports import BINARY, bounded, export_to, safe_name
from ..worker import TEXT, Head, Job
from .lists import as_field
from .printing import labels, printed_rows
from .products import Product
from .terms import Terms

NOTHING = "\nNo records were selected with the filters above\n"
BINARY_FORMS = {".hdf5": "hdf5", ".h5": "hdf5", ".hdf": "hdf5", ".nc": "netcdf"}
_SINCE_1950 = 631_152_000
_TICK = timedelta(microseconds=1)
_OF_THE_FILE = ("uth", "ut", "ut1", "ut2")


@dataclass(frozen=True)
class Order:
    product: Product
    names: Sequence[str]
    terms: Terms
    has_titles: bool = False


def _with_clock(block: RecordBlock, numbers: Floats, first_day: datetime) -> RecordBlock:
    """With what Madrigal counts from the file's beginning: `recno`, and `uth`, which runs past 24."""
    block = with_row_times(block)
    by_row = block.row_times is not None
    times = block.start + (block.end - block.start) // 2 if block.row_times is None else block.row_times
    hours = (times - np.datetime64(first_day.date())) / np.timedelta64(1, "h")
    of_samples = {"uth": hours, "ut": hours % 24}
    of_records = {"ut1": unix_seconds(block.start) + _SINCE_1950, "ut2": unix_seconds(block.end) + _SINCE_1950}
    held = {quantity.parameter.mnemonic for quantity in (*block.scalars, *block.vectors)}

    def lacking(columns: dict[str, Floats]) -> list[Quantity]:
        return [Quantity(modern_parameters()[name], values) for name, values in columns.items() if name not in held]

    scalars = [Quantity(parameters()["recno"], numbers), *block.scalars, *lacking(of_records)]
    added = lacking(of_samples)
    return replace(block, scalars=scalars + added * (not by_row), vectors=[*block.vectors, *added * by_row])


def _filter_names(terms: Terms) -> set[str]:
    return {name for text in terms.filters for reading in parse_filter(text).readings() for name in reading[::2]}


class _Filtered(Selected):
    """A published file's records in Madrigal's terms and order, less those that the filters drop."""

    def __init__(self, connection: sa.Connection, order: Order, settings: Settings) -> None:
        selection, terms, self._order = order.product.selection, order.terms, order
        end = terms.last and min(terms.last, datetime.max - _TICK) + _TICK
        if terms.first and end and end <= terms.first:
            raise EmptySelection("the period is empty")
        if "recno" not in _filter_names(terms):  # which counts the records before the period too
            selection = replace(selection, start=terms.first, end=end)
        super().__init__(connection, selection, settings, by_time=True)
        self.account = Account(self._indices, NAMES)  # as in Madrigal, what cannot be derived is missing
        self.derivation = Derivation(self.account)

    def _kept(self, stored: RecordBlock, numbers: Floats) -> RecordBlock | None:
        terms = self._order.terms
        block = MadrigalAccount().without_condemned(in_modern_terms(with_row_times(stored)), is_known)
        block = _with_clock(block, numbers, self._order.product.start)
        first, last = np.datetime64(terms.first or datetime.min), np.datetime64(terms.last or datetime.max)
        if not (in_period := (block.start >= first) & (block.start <= last)).any():
            return None
        return narrow(block.keep(in_period), (), terms.filters, derivation=self.derivation)

    def batches(self, sources: Sequence[SourceFile] | None = None, **options: bool) -> Iterator[Batch]:
        before = 0
        for batch in super().batches(sources, **options):
            kept = [self._kept(block, before + _ranks(batch, block).astype(np.float64)) for block in batch.blocks]
            before += len(batch.record_ids)
            if blocks := [block for block in kept if block]:
                yield replace(batch, blocks=blocks)


class _Exported(_Filtered):
    """And with only the parameters asked for."""

    def _kept(self, stored: RecordBlock, numbers: Floats) -> RecordBlock | None:
        block = super()._kept(stored, numbers)
        names = [name for name in self._order.names if name not in PROLOGUE]
        return block and chosen(block, names or ["uth"], self.derivation)


def _ranks(batch: Batch, block: RecordBlock) -> NDArray[np.intp]:
    by_id = np.argsort(batch.record_ids)
    return by_id[np.searchsorted(batch.record_ids, block.record_id, sorter=by_id)]


@cache
def _madrigals_names() -> frozenset[str]:
    return frozenset((*modern_parameters(), *(f"d{name}" for name in modern_parameters()), *PROLOGUE, *NAMES))


def _example(connection: sa.Connection, product: Product, settings: Settings) -> RecordBlock:
    """A block of the file's layout, with no records."""
    first = replace(product.selection, preferred=False, start=product.start, end=product.start + _TICK)
    return in_modern_terms(next(Selected(connection, first, settings).batches()).blocks[0].emptied())


def check_names(connection: sa.Connection, order: Order, settings: Settings) -> None:
    """A name that Madrigal knows and the file lacks gives `nan`. Any other is a slip."""
    example = _example(connection, order.product, settings)

    def is_name(name: str) -> bool:
        return name in _madrigals_names() or look_up(example, name) is not None

    if not all(map(is_name, order.names)):
        place = next(place for place, name in enumerate(order.names, 1) if not is_name(name))
        raise Refusal(400, f"mnemonic number {place} of parms is unknown. getParametersService.py lists the file's")
    for place, wanted in enumerate(map(parse_filter, order.terms.filters), 1):
        if not any(all(map(is_name, reading[::2])) for reading in wanted.readings()):
            raise Refusal(400, f"filter number {place} names an unknown mnemonic")
        if wanted.refusal and not any(
            q.texts is not None and is_called(q.parameter, wanted.subject) for q in (*example.scalars, *example.vectors)
        ):
            raise Refusal(400, wanted.refusal)


def _is_error(block: RecordBlock, name: str, found: Found) -> bool:
    base = error_base(name)
    of_base = look_up(block.emptied(), base) if base else None
    shown = [quantity.parameter for quantity in found.quantities]
    return bool(of_base and shown and shown == [quantity.parameter for quantity in of_base.quantities])


def _cells(found: Found, is_error: bool) -> NDArray[Any]:
    own = found.quantities[0] if found.quantities else None
    if own and is_error:
        return marked_errors(replace(own, errors=found.values))[0]
    if own and own.texts is not None:
        numbers = np.array([None if np.isnan(value) else f"{value:.17g}" for value in own.values.tolist()], object)
        return np.where(own.texts == None, numbers, own.texts)  # noqa: E711 - cell by cell
    return found.values


def _lines(selected: _Filtered, order: Order, block: RecordBlock, numbers: Floats) -> list[str]:
    """The text of each record. It has a line for each row, unless all that is asked for is 1-D."""
    found = {name: look_up(block, name, selected.derivation) for name in order.names}
    by_row = any(entry and entry.by_row for entry in found.values())
    heights = np.maximum(block.n_rows, 1) if by_row else np.ones(len(block), np.int64)
    has_row = (block.n_rows > 0).repeat(heights)
    errors = frozenset(name for name, entry in found.items() if entry and _is_error(block, name, entry))
    columns: dict[str, NDArray[Any]] = {}
    for name, entry in found.items():
        cells = numbers if name == "recno" else _cells(entry, name in errors) if entry else np.full(len(block), np.nan)
        if entry and entry.by_row:
            columns[name] = np.full(len(has_row), np.nan if cells.dtype.kind == "f" else None, cells.dtype)
            columns[name][has_row] = cells
        else:
            columns[name] = cells.repeat(heights)
    rows, ends = printed_rows(columns, errors, order.terms.words), np.cumsum(heights).tolist()
    return ["".join(rows[first:last]) for first, last in zip([0, *ends], ends, strict=False)]


def _titles(block: RecordBlock, instrument: str) -> list[str]:
    periods = zip(block.start.tolist(), block.end.tolist(), strict=True)
    return [f"{instrument}: {start:%Y-%m-%d %H%M:%S}-{end:%H%M:%S}\n" for start, end in periods]


def _texts(selected: _Filtered, order: Order) -> Iterator[str]:
    named = dict(selected.connection.execute(sa.select(instruments.c.kinst, instruments.c.name)).all())
    before = 0
    for batch in selected.batches():
        ranks = [_ranks(batch, block) for block in batch.blocks]
        left = np.sort(np.concatenate(ranks))
        texts = np.empty(len(left), object)
        for block, places in zip(batch.blocks, (np.searchsorted(left, rank) for rank in ranks), strict=True):
            texts[places] = _lines(selected, order, block, before + places.astype(np.float64))
            if order.has_titles:
                titles = _titles(block, as_field(named.get(block.kinst) or f"Instrument {block.kinst}"))
                texts[places] = np.array(titles, object) + labels(order.names) + texts[places] + "\n"
        before += len(left)
        yield "".join(texts.tolist())


def write_text(job: Job, *, order: Order, has_labels: bool) -> Head:
    with job.reading() as connection, job.body.open("w", encoding="utf-8") as out:
        check_names(connection, order, job.settings)
        try:
            selected = _Filtered(connection, order, job.settings)
        except EmptySelection:
            texts: Iterator[str] = iter(())
        else:
            bounded(selected)
            texts = _texts(selected, order)
        first = next(texts, None)
        out.write(NOTHING if first is None else labels(order.names) * (has_labels and not order.has_titles) + first)
        out.writelines(texts)
    return TEXT


def write_file(job: Job, *, order: Order, output: str) -> Head:
    """Empty where nothing is selected, as madrigalWeb expects."""
    suffix = PurePosixPath(output).suffix.lower()
    name = safe_name(order.product.name.removesuffix(".hdf5") + suffix)
    with job.reading() as connection:
        check_names(connection, order, job.settings)
    try:
        report = export_to(job, name, BINARY_FORMS[suffix], lambda c: _Exported(c, order, job.settings), True)
        (path,) = report.paths
        path.rename(job.body)
    except EmptySelection:
        job.body.touch()
    return Head(BINARY, name)


def parameter_rows(connection: sa.Connection, product: Product, settings: Settings) -> Iterator[tuple[object, ...]]:
    """What the file holds, and then what can be derived for it."""

    def row(name: str, parameter: Parameter, is_error: bool, is_held: bool) -> tuple[object, ...]:
        description = f"Error in {parameter.description}" if is_error else parameter.description
        category = category_of(parameter.code) or "Other"
        return name.upper(), description, int(is_error), parameter.unit or "N/A", int(is_held), category, 1, -1

    example = _example(connection, product, settings)
    known = known_part(example, MadrigalAccount())
    listed = {name: row(name, parameters()[name], False, True) for name in PROLOGUE}
    for quantity in (*known.scalars, *known.vectors) if known is not None else ():
        name = quantity.parameter.mnemonic
        listed[name] = row(name, quantity.parameter, False, True)
        if quantity.errors is not None:
            listed[f"d{name}"] = row(f"d{name}", quantity.parameter, True, True)
    for name in _OF_THE_FILE:
        listed.setdefault(name, row(name, modern_parameters()[name], False, False))
    derivation = Derivation(Account(held=NAMES))
    for name, parameter in parameters().items():
        if name not in listed and (found := look_up(example, name, derivation)):
            listed[name] = row(name, parameter, False, False)
            if any(quantity.errors is not None for quantity in found.quantities):
                listed.setdefault(f"d{name}", row(f"d{name}", parameter, True, False))
    yield from listed.values()
