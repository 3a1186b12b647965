"""Cutting the character flavour into logical records."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..core.errors import unexpected
from ..core.records import Integers
from .fields import FIELD_BYTES, FIELDS_A_LINE, Lines, lines_for, read_fields
from .lines import Dress, read_lines
from .records import (
    BINARY_KREC,
    CARD_WORDS,
    CATALOGUE,
    CHARACTER_KREC,
    DATA,
    END,
    HEADER,
    JPAR,
    KREC,
    LPROL,
    LTOT,
    MPAR,
    NROW,
    PROLOGUE_WORDS,
    Chunk,
    Fault,
    Places,
    TextRecord,
    count_faults,
    runs,
    time_faults,
    up_to_fault,
)

_PROLOGUE_EXPECTED = "a prologue: 12 to 20 six-character numbers (16 or more for data), the second 1101, 2101 or 3101"
_NUMBER = re.compile(r" *[+-]?\d+", re.ASCII)
_LONGEST_RECORD_BYTES = 2**24


def _quoted(lines: Lines, index: int) -> str:
    line = lines.line(index).decode("latin-1").rstrip(" ")
    return repr(line[:130]) if line else "a blank line"


def _what_is_there(lines: Lines, index: int) -> str:
    """A line that should have held numbers, or its first field that is none."""
    line = lines.line(index).decode("latin-1").rstrip(" ")
    for first in range(0, len(line), FIELD_BYTES):
        field = line[first : first + FIELD_BYTES]
        if len(field) < FIELD_BYTES or not _NUMBER.fullmatch(field) or not -(2**15) <= int(field) < 2**15:
            return f"{field!r} in columns {first + 1} to {first + len(field)}"
    return f"{len(line) // FIELD_BYTES}" if line else "a blank line"


def _walk(lines: Lines) -> list[int]:
    """The first line of each whole record, and last, the line at which the walk stopped."""
    ltot, krec = (lines.words[lines.firsts[:-1] + word] for word in (LTOT, KREC))
    least = np.where(krec == CHARACTER_KREC[DATA], PROLOGUE_WORDS, END.stop)
    is_prologue = np.isin(krec, list(CHARACTER_KREC.values())) & (lines.counts >= least) & (ltot > 0)
    steps = np.where(is_prologue & (lines.counts <= FIELDS_A_LINE), ltot, 0).data
    count, index, found = len(lines), 0, []
    while index < count:
        if step := steps[index]:
            if index + step > count:
                break
            found.append(index)
            index += step
        elif lines.line(index).strip(b" \t\f\r\x1a"):
            return [*found, -1 - index]
        else:
            index += 1
    return [*found, index]


def _text_record(lines: Lines, index: int, number: int) -> TextRecord:
    fields = lines.words[lines.firsts[index] : lines.firsts[index + 1]].tolist()
    kind = HEADER if fields[KREC] == CHARACTER_KREC[HEADER] else CATALOGUE
    cards = [lines.line(index + n).rstrip(b" ") for n in range(1, fields[LTOT])]
    prologue = (0, BINARY_KREC[kind], *fields[2:], *[0] * (CARD_WORDS - len(fields)))
    return TextRecord(number, kind, prologue, cards)


_PROLOGUE_LINE = re.compile(rb"[ \d]{5}\d  [123]101[ \d-]{60}")


def _swallowed(text: TextRecord) -> Iterator[Fault]:
    """A catalogue or header whose LTOT is too large would take the next record's lines for cards."""
    for count, card in enumerate(text.cards, 1):
        if _PROLOGUE_LINE.match(card):
            found = f"LTOT {len(text.cards) + 1}"
            yield Fault(text.number, f"LTOT {count}, since the next record begins after that many lines", found)
            return


def _line_faults(chunk: Chunk, lines: Lines, heads: Integers, first_line: int) -> Iterator[Fault]:
    """Records whose lines do not hold what their prologue says."""
    ltot, lprol, jpar, mpar, nrow = (chunk.prologues[:, word] for word in (LTOT, LPROL, JPAR, MPAR, NROW))
    lines_0, lines_1, lines_2 = lines_for(lprol), 2 * lines_for(jpar), lines_for(mpar) * (nrow + 1)
    needed = lines_0 + lines_1 + lines_2
    wrong = np.flatnonzero((needed != ltot) | (np.minimum(np.minimum(jpar, mpar), nrow) < 0) | (lprol < PROLOGUE_WORDS))
    for index in wrong[:1]:
        counts = f"LPROL {lprol[index]}, JPAR {jpar[index]}, MPAR {mpar[index]} and NROW {nrow[index]}"
        yield Fault(int(chunk.numbers[index]), f"LTOT {needed[index]} lines, for {counts}", ltot[index])
    sound = slice(wrong[0] if len(wrong) else None)

    # A record is three sections of lines. Each is made of lists of one width, and each list begins on a new line.
    widths = np.column_stack([lprol, jpar, mpar])[sound].ravel()
    sizes = np.column_stack([lines_0, lines_1, lines_2])[sound].ravel()
    width = np.repeat(widths, sizes)
    expected = np.minimum(width - runs(sizes * 0, sizes) % lines_for(width) * FIELDS_A_LINE, FIELDS_A_LINE)
    indices = runs(heads[sound], ltot[sound])
    for place in np.flatnonzero(lines.counts[indices] != expected).tolist():
        index = int(indices[place])
        record = int(np.searchsorted(heads, index, side="right")) - 1
        spare = lines.words[lines.firsts[index] + expected[place] : lines.firsts[index + 1]]
        if index - heads[record] < lines_0[record] and lines.counts[index] > expected[place] and not spare.any():
            continue  # a prologue filled up with zeros
        wanted = f"{expected[place]} six-character numbers from -32768 to 32767"
        yield Fault(int(chunk.numbers[record]), wanted, _what_is_there(lines, index), f"line {first_line + index}")
        return


def read_character(stream: IO[bytes], dress: Dress) -> Iterator[Chunk]:
    """The records of a dataset. At damage, all that is whole before it, and then a FormatError."""
    held, first_line, number = b"", 1, 0
    for text in read_lines(stream, dress):
        lines = read_fields(held + text)
        *found, stop = _walk(lines)
        faults = []
        if stop < 0:
            stop = -1 - stop
            faults.append(Fault(number + len(found), _PROLOGUE_EXPECTED, _quoted(lines, stop)))
        walked = np.array([*found, stop])
        heads, numbers = walked[:-1], number + np.arange(len(found))
        is_data = lines.words[lines.firsts[heads] + KREC] == CHARACTER_KREC[DATA]
        texts = [_text_record(lines, found[n], number + n) for n in np.flatnonzero(~is_data).tolist()]

        heads = heads[is_data]
        starts = lines.firsts[heads]
        bodies = lines.firsts.take(heads + lines_for(lines.words[starts + LPROL].astype(np.int64)), mode="clip")
        chunk = Chunk(lines.words, starts, bodies, lines.firsts[heads + lines.words[starts]], numbers[is_data], texts)
        faults += [fault for record in texts for fault in _swallowed(record)]
        faults += [*count_faults(chunk), *_line_faults(chunk, lines, heads, first_line), *time_faults(chunk)]
        yield from up_to_fault(chunk, faults, Places("line", number, first_line + walked))
        held, first_line, number = lines.text[lines.starts[stop] :], first_line + stop, number + len(found)
        if len(held) > _LONGEST_RECORD_BYTES:
            raise unexpected(f"record {number} (line {first_line})", "lines of about 120 characters", "far longer ones")
    if held:
        count = held.count(b"\n")
        found_end = f"the end of the file after {count}: it is cut short (truncated)"
        raise unexpected(f"record {number} (line {first_line})", f"{int(held[:FIELD_BYTES])} lines", found_end)
