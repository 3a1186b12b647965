"""Data records to physical values, and the few words that those values would not give back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.records import Floats, Integers, Quantity, RecordBlock
from .layout import Field, Kind, Members
from .meaning import Meaning
from .records import END, LPROL, MPAR, NROW, PROLOGUE_WORDS, START, Chunk, Words, runs, windows
from .words import MISSING, ROTATION_CODES, Marks, decode, decode_marks, is_plain_pair, is_special, named_frames

_MINUTE = 6000


@dataclass(frozen=True)
class KeptWords:
    """Some words of one column."""

    record_id: Integers
    row_no: Integers
    position: int
    code: int
    words: Words


@dataclass(frozen=True)
class KeptPrologue:
    record_id: int
    prologue: bytes | None
    dummy: bytes | None


def big_endian(words: Words) -> bytes:
    return words.astype(">i2").tobytes()


def decode_field(
    field: Field, scale: float | None, base: Words, increment: Words | None
) -> tuple[Floats, Marks | None]:
    """An unknown code has no scale, and its words stay as they are."""
    values = decode(field.code, scale or 1.0, base, increment, field.ratio)
    return values, decode_marks(base) if field.code < 0 else None


class _Block:
    """Records of one layout, with each array's words a column to a line."""

    def __init__(self, chunk: Chunk, members: Members, meaning: Meaning) -> None:
        self.meaning, self.layout, self.numbers = meaning, meaning.layout, chunk.numbers[members]
        jpar, mpar = map(len, self.layout.codes)
        bodies = chunk.bodies[members]
        self.n_rows = chunk.prologues[members, NROW] * bool(mpar)
        rows = runs(bodies + 2 * jpar + mpar, self.n_rows, mpar or 1)
        self.columns = [
            np.ascontiguousarray(windows(chunk.words, width)[firsts].T)
            for width, firsts in ((jpar, bodies + jpar), (mpar, rows))
        ]

    def _decoded(self, field: Field) -> tuple[Floats, Marks | None]:
        columns = self.columns[field.array]
        increment = None if field.increment is None else columns[field.increment]
        return decode_field(field, self.meaning.parameters[abs(field.code)].scale, columns[field.column], increment)

    def quantities(self) -> tuple[list[Quantity], list[Quantity]]:
        found: tuple[list[Quantity], list[Quantity]] = ([], [])
        fields = self.layout.fields
        for code, field in fields.items():
            if code < 0 and -code in fields:
                continue
            values = self._decoded(field)[0] if code > 0 else np.full(self.columns[field.array].shape[1], np.nan)
            error = fields.get(-abs(code))
            errors, marks = self._decoded(error) if error else (None, None)
            if error and error.array < field.array and errors is not None and marks is not None:
                errors, marks = np.repeat(errors, self.n_rows), np.repeat(marks, self.n_rows)
            frames = named_frames(self.columns[field.array][field.column]) if code in ROTATION_CODES else None
            found[field.array].append(
                Quantity(self.meaning.parameters[abs(code)], values, errors, marks, frames=frames)
            )
        return found

    def _odd_cells(self) -> Iterator[tuple[int, list[int], Members]]:
        """An array, some of its columns, and where in them the words are not those that their value would give."""
        for array, column in self.layout.spare:
            yield array, [column], np.flatnonzero(self.columns[array][column] != MISSING)
        for code, field in self.layout.fields.items():
            columns = self.columns[field.array]
            base, both = columns[field.column], [c for c in (field.column, field.increment) if c is not None]
            odd = is_special(base, code) & (base != MISSING) if code in ROTATION_CODES else None
            if field.increment is not None:
                unusual = ~is_plain_pair(code, base, columns[field.increment], field.ratio)
                odd = unusual if odd is None else odd | unusual
            if code < 0 and -code in self.layout.fields and self.layout.fields[-code].array > field.array:
                odd = self.n_rows == 0 if odd is None else odd | (self.n_rows == 0)
            if odd is not None:
                yield field.array, both, np.flatnonzero(odd)

    def kept(self) -> Iterator[KeptWords]:
        ends = np.cumsum(self.n_rows)
        for array, columns, cells in self._odd_cells():
            if len(cells):
                record = np.searchsorted(ends, cells, side="right") if array else cells
                row_no = cells - (ends - self.n_rows)[record] if array else np.full(len(cells), -1)
                for column in columns:
                    words = self.columns[array][column][cells]
                    yield KeptWords(self.numbers[record], row_no, column, self.layout.codes[array][column], words)


def decode_block(chunk: Chunk, kind: Kind, members: Members, meaning: Meaning) -> tuple[RecordBlock, list[KeptWords]]:
    block = _Block(chunk, members, meaning)
    start, end = (times[members] for times in chunk.times)
    scalars, vectors = block.quantities()
    native = meaning.layout.native
    made = RecordBlock(kind.kinst, kind.kindat, block.numbers, start, end, block.n_rows, scalars, vectors, native)
    return made, list(block.kept())


def kept_prologues(chunk: Chunk) -> Iterator[KeptPrologue]:
    """Of the records with hour 2400, second 60, rows but no 2-D codes, a longer prologue or dummy words."""
    yield from (KeptPrologue(text.number, None, text.dummy) for text in chunk.texts if text.dummy)
    prologues = chunk.prologues
    odd = (chunk.extra_words > 0) | ((prologues[:, MPAR] == 0) & (prologues[:, NROW] != 0))
    for fields in (START, END):
        odd |= (prologues[:, fields.start + 2] == 2400) | (prologues[:, fields.start + 3] >= _MINUTE)
    for index in np.flatnonzero(odd | (chunk.ends > chunk.body_ends)).tolist():
        start = chunk.starts[index]
        end = start + prologues[index, LPROL]
        words = np.r_[chunk.words[start : start + PROLOGUE_WORDS], chunk.words[end - chunk.extra_words[index] : end]]
        dummy = big_endian(chunk.words[chunk.body_ends[index] : chunk.ends[index]])
        yield KeptPrologue(int(chunk.numbers[index]), big_endian(words) if odd[index] else None, dummy or None)
