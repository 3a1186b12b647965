"""Records that came from a CEDAR file, back to the words of their layout."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...config.codes import Parameter
from ..core.records import Floats, Integers, Mask, Quantity, RecordBlock, WordBlock
from .decode import decode_field
from .layout import Field, Members, WordLayout, alike, layout_from_native
from .mapping import Column, LocalCodes, Tally, as_word_block, general_columns
from .meaning import TABLES, stock_entries
from .records import Words
from .scales import increment_of, increment_ratio
from .words import MISSING, Marks

_ROWS_A_RECORD = 2**16


@dataclass(frozen=True)
class StoredWords:
    """Rows of `cedar_words`."""

    record_id: Integers
    row_no: Integers
    position: Integers
    word: Integers

    def cells(self, block: RecordBlock) -> dict[tuple[int, int], tuple[Members, Words]]:
        """For each array and column, the block's cells that have a word here, in order, and those words."""
        if not len(self.word):
            return {}
        lowest = min(block.record_id.min(), self.record_id.min())
        ids, found = block.record_id - lowest, {}
        wanted = (self.record_id - lowest) * _ROWS_A_RECORD + self.row_no
        for array, keys in enumerate(
            (ids * _ROWS_A_RECORD - 1, ids[block.row_record()] * _ROWS_A_RECORD + block.row_no())
        ):
            if len(keys):
                order = np.argsort(keys, kind="stable")
                cells = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
                own = np.flatnonzero(keys[cells] == wanted)
                own = own[np.argsort(cells[own], kind="stable")]
                for same in alike(self.position[own]) if len(own) else ():
                    chosen = own[same]
                    found[array, int(self.position[chosen[0]])] = (cells[chosen], self.word[chosen].astype(np.int16))
        return found


def _errors(quantity: Quantity) -> tuple[Floats, Marks]:
    length = len(quantity.values)
    errors = np.full(length, np.nan) if quantity.errors is None else quantity.errors
    return errors, np.zeros(length, np.int8) if quantity.quality is None else quantity.quality


def _equal(one: Floats, other: Floats) -> Mask:
    equal: Mask = (one == other) | (np.isnan(one) & np.isnan(other))
    return equal


def _of_first_rows(block: RecordBlock, errors: Floats, marks: Marks) -> tuple[Floats, Marks]:
    """Each record's first error and mark; none where it has no row."""
    firsts = np.where(block.n_rows > 0, np.cumsum(block.n_rows) - block.n_rows, len(errors))
    return np.append(errors, np.nan)[firsts], np.append(marks, np.int8(0))[firsts]


def _outgrown(block: RecordBlock, layout: WordLayout) -> dict[int, Mask]:
    """For each code, the records to which an UPDATE gave errors or marks that the layout has no words for."""
    found = {}
    for array, quantities in enumerate((block.scalars, block.vectors)):
        for quantity in quantities:
            code = quantity.parameter.code
            error = layout.fields.get(-code)
            if (error and error.array == array) or (quantity.errors is None and quantity.quality is None):
                continue
            errors, marks = _errors(quantity)
            if error:
                (first_errors, first_marks), owner = _of_first_rows(block, errors, marks), block.row_record()
                cells = ~_equal(errors, first_errors[owner]) | (marks != first_marks[owner])
            else:
                cells = (~np.isnan(errors) | (marks != 0)) & (code in layout.fields)
            if cells.any():
                found[code] = np.bincount(block.row_record()[cells], minlength=len(block)) > 0 if array else cells
    return found


def _increment(base: Parameter, ratio: int) -> Parameter:
    tables = [base.code_table, *TABLES] if base.code_table in TABLES else []
    fitting = (entry for entry in stock_entries(base.code + 1, tables) if increment_ratio(base, entry) == ratio)
    return next(fitting, None) or increment_of(base, ratio)


@dataclass(frozen=True)
class NativeEncoder:
    stored: StoredWords
    local: LocalCodes
    tally: Tally
    keep_spare: bool
    """Whether to write the words that belong to no parameter."""

    def _field_words(
        self, block: RecordBlock, field: Field, quantity: Quantity, kept: dict[tuple[int, int], tuple[Members, Words]]
    ) -> dict[int, Words]:
        """By column. A kept word is used while it gives the value that is stored."""
        values, marks = (quantity.values, None) if field.code > 0 else _errors(quantity)
        one_for_all_rows = field.array == 0 and any(quantity is vector for vector in block.vectors)
        if one_for_all_rows and marks is not None:
            values, marks = _of_first_rows(block, values, marks)
        columns = [column for column in (field.column, field.increment) if column is not None]
        overlays = [kept[field.array, column] for column in columns if (field.array, column) in kept]
        usable = np.empty(0, np.intp)
        if len(overlays) == len(columns) and np.array_equal(overlays[0][0], overlays[-1][0]):
            cells, words = overlays[0][0], [words for _, words in overlays]
            increment = words[1] if len(words) > 1 else None
            given, given_marks = decode_field(field, quantity.parameter.scale, words[0], increment)
            same = _equal(given, values[cells]) & (marks is None or given_marks == marks[cells])
            if one_for_all_rows:
                same |= block.n_rows[cells] == 0
            usable, values = cells[same], values.copy()
            values[usable] = np.nan  # so that a pair beyond the range of plain ones is not counted as unfit
        sign = 1 if field.code > 0 else -1
        made = [fresh for _, fresh in self.tally.columns(quantity.parameter, sign, values, field.ratio, marks)]
        if len(usable):
            for fresh, old in zip(made, words, strict=True):
                fresh[usable] = old[same]
        return dict(zip(columns, made, strict=True))

    def _encode(self, block: RecordBlock, layout: WordLayout, outgrown: list[int]) -> WordBlock:
        quantities = {quantity.parameter.code: quantity for quantity in (*block.scalars, *block.vectors)}
        kept, parameters = self.stored.cells(block), {}
        placed: list[dict[int, Words]] = [{}, {}]
        for code, field in layout.fields.items():
            if (quantity := quantities.get(abs(code))) and -code not in outgrown:
                placed[field.array] |= self._field_words(block, field, quantity, kept)
                parameters[abs(code)] = quantity.parameter
                if field.increment is not None:
                    parameters.setdefault(abs(code) + 1, _increment(quantity.parameter, field.ratio))
        for array, column in layout.spare if self.keep_spare else ():
            if -layout.codes[array][column] not in outgrown:
                placed[array][column] = np.full(block.n_rows.sum() if array else len(block), MISSING, np.int16)
                if (array, column) in kept:
                    placed[array][column][kept[array, column][0]] = kept[array, column][1]
        arrays: list[list[Column]] = [
            [(codes[column], words[column]) for column in sorted(words)]
            for codes, words in zip(layout.codes, placed, strict=True)
        ]
        for array, listed in enumerate((block.scalars, block.vectors)):
            for quantity in (quantity for quantity in listed if quantity.parameter.code in outgrown):
                errors, marks = _errors(quantity)
                own = layout.fields.get(quantity.parameter.code)
                arrays[array] += self.tally.columns(quantity.parameter, -1, errors, own.ratio if own else 1, marks)

        scalars, vectors = (
            [q for q in qs if q.parameter.code not in parameters] for qs in (block.scalars, block.vectors)
        )
        derived = replace(block, scalars=scalars, vectors=vectors)
        more, more_parameters = general_columns(derived, self.local, self.tally, parameters)
        return as_word_block(
            block, [arrays[0] + more[0], arrays[1] + more[1]], [*parameters.values(), *more_parameters]
        )

    def word_blocks(self, block: RecordBlock) -> Iterator[WordBlock]:
        layout = layout_from_native(block.native)
        outgrown = _outgrown(block, layout)
        if not outgrown:
            yield self._encode(block, layout, [])
            return
        for members in alike(np.column_stack(list(outgrown.values()))):
            chosen = np.zeros(len(block), bool)
            chosen[members] = True
            yield self._encode(
                block.keep(chosen), layout, [code for code, mask in outgrown.items() if mask[members[0]]]
            )
