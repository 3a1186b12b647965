"""Madrigal's text: rows of columns under a line of labels, which isprint may repeat under each record's title."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.codes import instruments
from ..core.content import Content
from ..core.errors import FormatError, unexpected
from ..core.records import Floats, Integers
from .labels import are_labels, as_label, full_names, split_labels
from .layout import ASSUMED_MARK, BAD_MARK, CALENDAR, MISSING_INTEGER, PROLOGUE, ColumnInfo
from .lines import first_lines, numbered_lines, parted
from .mnemonics import error_of, modern_parameters
from .source import Metadata, TableRows

_BINARY = re.compile(r"[\x00-\x08]")
_MOST_LINES_ABOVE = 30
_TITLE = r"^(.+): (\d{4}-\d\d-\d\d) (\d{4}:\d\d)-(\d{4}:\d\d)$"
_FROM_TITLE = ("recno", "kinst", "ut1_unix", "ut2_unix")
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)$"
_MISSING_WORDS = ("missing", "")
_MARK_WORDS = {"assumed": ASSUMED_MARK, "knownbad": BAD_MARK}
_STRINGS = frozenset(("gps_site", "gnss_type", "link_chan", "rcvr_type", "call_sign_rx", "call_sign_tx"))
"""Parameters that are strings even where they look like numbers."""


@dataclass(frozen=True)
class Heading:
    number: int
    """Of the line of labels, from 1."""
    line: str
    labels: Sequence[str]
    separator: str | None
    """That of a spreadsheet which has saved the table again."""
    has_titles: bool


def _has_time(names: Sequence[str]) -> bool:
    return "ut1_unix" in names or set(CALENDAR) <= set(names)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def find_heading(content: Content) -> Heading | None:
    lines = first_lines(content, _MOST_LINES_ABOVE)
    for index, line in enumerate(lines):
        if _BINARY.search(line):  # every file that is not HDF5 comes here
            continue
        separator = next((mark for mark in "\t;," if mark in line.strip()), None)
        bare = line.strip().removeprefix("#")
        labels = (
            [*map(as_label, _cells(bare.lower().rstrip(separator), separator))] if separator else split_labels(bare)
        )
        if not are_labels(labels):
            continue
        has_titles = index > 0 and re.match(_TITLE, lines[index - 1].strip()) is not None
        below = next((other.split() for other in lines[index + 1 :] if other.strip()), [])
        has_numbers = 2 * sum(bool(re.match(_NUMBER, cell, re.IGNORECASE)) for cell in below) > len(below)
        # Other programs' tables have `year` and `kp` too, and are to be passed over.
        is_madrigal = {"kinst", "ut1_unix"} & set(labels) or (line.isupper() and has_numbers and not separator)
        if has_titles or (is_madrigal and (_has_time(labels) or not separator)):
            return Heading(index + 1, line.strip(), labels, separator, has_titles)
    return None


def _title_values(title: str, number: int) -> tuple[float, float, float]:
    """KINST, start and end from `Jicamarca IS Radar: 1998-01-20 1352:43-1353:52`."""
    name, day, *clocks = re.findall(_TITLE, title)[0]
    codes = [instrument.kinst for instrument in instruments().values() if instrument.name == name.strip()]
    try:
        start, end = (datetime.strptime(day + c, "%Y-%m-%d%H%M:%S").replace(tzinfo=UTC).timestamp() for c in clocks)
    except ValueError:
        raise unexpected(f"line {number:,}", "a record's date and times", f"'{title[:100]}'") from None
    return codes[0] if len(codes) == 1 else np.nan, start, end + 86400 * (end < start)


def _with_time_apart(lines: Any, labels: Sequence[str]) -> Any:
    """In some files KINST touches UT1_UNIX on every line, and parting them line by line would be slow."""
    import pyarrow.compute as pc

    first = lines[0].as_py()
    cells = parted(first, labels, "") if {"kinst", "ut1_unix"} <= set(labels) and first.isascii() else None
    kinst, start = (cells[labels.index(name)] for name in ("kinst", "ut1_unix")) if cells else ("", "")
    cut = first.find(f" {kinst}{start} ") + 1 + len(kinst)
    if not cells or not len(kinst) < cut < 1000 or "." not in start:
        return lines
    is_alike = pc.match_substring_regex(lines, f"^[ -~]{{{cut - 1}}}\\d{{{start.index('.') + 1}}}\\.")
    return pc.binary_replace_slice(lines, cut, cut, " ") if pc.all(is_alike).as_py() else lines


@dataclass(frozen=True)
class _Piece:
    """Some rows, cut into cells."""

    numbers: Integers
    """Of their lines."""
    cells: Any
    """Arrow strings, row after row."""
    titles: Floats
    """For each row, what its record's title gives for `_FROM_TITLE`."""


class TextTable:
    name = "the table"

    def __init__(self, content: Content) -> None:
        heading = find_heading(content)
        if heading is None:
            raise unexpected("line 1", "Madrigal's labels, such as YEAR MONTH DAY, in the first lines", "none")
        self._content, self._heading, labels = content, heading, heading.labels
        place = f"line {heading.number}"
        needed = [] if "kinst" in labels else ["KINST for the instrument"]
        needed += (
            [] if _has_time(labels) else ["UT1_UNIX and UT2_UNIX (or YEAR, MONTH, DAY, HOUR, MIN, SEC) for the time"]
        )
        if needed and not heading.has_titles:
            raise FormatError(
                f"{place}: the columns do not place the data. Ask Madrigal also for {', and '.join(needed)}"
            )
        first = next(self._pieces(), None)
        codes = [self._first_number(first, name) for name in ("kinst", "kindat")]
        self._names, warnings = full_names(labels, codes[0], codes[1], place)
        self._added = [name for name in _FROM_TITLE if heading.has_titles and name not in labels]
        columns = [ColumnInfo(name, "float") for name in self._added]
        columns += [ColumnInfo(name, self._kind(first, n, name)) for n, name in enumerate(self._names)]
        self._dtype = np.dtype([(column.name, "O" if column.kind == "text" else "f8") for column in columns])
        self.metadata = Metadata(columns, warnings=warnings)

    def _column(self, piece: _Piece, position: int) -> Any:
        return piece.cells.take(np.arange(position, len(piece.cells), len(self._heading.labels)))

    def _first_number(self, piece: _Piece | None, label: str) -> float:
        with suppress(ValueError):
            if piece:
                return float(piece.cells[self._heading.labels.index(label)].as_py())
        return np.nan

    def _kind(self, piece: _Piece | None, position: int, name: str) -> str:
        known = modern_parameters().get(error_of(name) or name)
        if name in _STRINGS or not piece or name in PROLOGUE or (known and known.unit):
            return "text" if name in _STRINGS else "float"
        cells = {cell.lower() for cell in self._column(piece, position).unique().to_pylist()}
        is_numeric = any(
            cell in (*_MISSING_WORDS, *_MARK_WORDS) or re.match(r"nan|-?inf|[-+.]*\d", cell) for cell in cells
        )
        return "float" if is_numeric else "text"

    def _split(self, lines: Any, numbers: Integers, whole_line: str) -> tuple[Any, str, FormatError | None]:
        """The cells of the lines before the first that cannot be cut; a line with all cells apart; and that fault."""
        import pyarrow as pa
        import pyarrow.compute as pc

        labels, separator = self._heading.labels, self._heading.separator
        if separator:
            rows = [_cells(line, separator) for line in lines.to_pylist()]
            rows = [row if any(row[len(labels) :]) else row[: len(labels)] for row in rows]
        else:
            lines = _with_time_apart(lines, labels)
            lists = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
            is_whole = pc.list_value_length(lists).to_numpy() == len(labels)
            whole_line = lines[int(is_whole.argmax())].as_py() if is_whole.any() else whole_line
            if is_whole.all():
                return lists.flatten(), whole_line, None
            rows = [
                line.split() if whole else parted(line, labels, whole_line) or line.split()
                for line, whole in zip(lines.to_pylist(), is_whole.tolist(), strict=True)
            ]
        count, fault = next((n for n, row in enumerate(rows) if len(row) != len(labels)), len(rows)), None
        if count < len(rows):
            found = f"{len(rows[count])} in '{' '.join(rows[count])[:60]}'"
            fault = unexpected(f"line {numbers[count]:,}", f"{len(labels)} values that can be told apart", found)
        return pa.array(rows[:count], pa.list_(pa.string())).flatten(), whole_line, fault

    def _pieces(self) -> Iterator[_Piece]:
        import pyarrow as pa
        import pyarrow.compute as pc

        heading, whole_line, last_width = self._heading, "", 0
        titles = [(-1.0, np.nan, np.nan, np.nan)]
        no_row = f'^(#|[{heading.separator or " "} "]*$)'
        for first, listed, is_ended in numbered_lines(self._content):
            lines, numbers = pa.array(listed, pa.string()), first + np.arange(len(listed))
            bare = pc.utf8_trim_whitespace(lines)
            is_row = ~np.asarray(pc.or_(pc.match_substring_regex(bare, no_row), pc.equal(bare, heading.line)))
            is_row &= numbers >= heading.number - heading.has_titles
            is_title = is_row & (np.asarray(pc.match_substring_regex(bare, _TITLE)) if heading.has_titles else False)
            titles = titles[-1:]
            for index in np.flatnonzero(is_title).tolist():
                titles.append((titles[-1][0] + 1, *_title_values(listed[index].strip(), first + index)))
                if np.isnan(titles[-1][1]) and "kinst" not in heading.labels:
                    found = f"'{listed[index].strip()[:100]}'. Ask Madrigal also for KINST"
                    raise unexpected(f"line {first + index:,}", "the name of one known instrument", found)
            rows = np.flatnonzero(is_row & ~is_title)
            if not len(rows):
                continue
            # A number that has lost its last digits is still a number.
            if not is_ended and not listed[0][-1].isspace() and len(listed[0]) < last_width and not heading.separator:
                raise unexpected(f"line {first:,}", "a whole line", "the end of the file: it is cut short")
            last_width = len(listed[rows[-1]].rstrip())
            cells, whole_line, fault = self._split(lines.take(rows), numbers[rows], whole_line)
            if count := len(cells) // len(heading.labels):
                yield _Piece(numbers[rows[:count]], cells, np.array(titles)[np.cumsum(is_title)[rows[:count]]])
            if fault:
                raise fault

    def _numbers(self, cells: Any, name: str) -> tuple[Floats, NDArray[np.intp]]:
        """A column's values, and the rows whose cell is neither a number nor a word that may stand there."""
        import pyarrow as pa
        import pyarrow.compute as pc

        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64()).to_numpy(), np.zeros(0, np.intp)
        cells = pc.utf8_lower(cells)
        is_read = np.array(pc.match_substring_regex(cells, _NUMBER))
        values = np.array(pc.if_else(is_read, cells, "nan").cast(pa.float64()))
        for word, value in (dict.fromkeys(_MISSING_WORDS, np.nan) | (_MARK_WORDS if error_of(name) else {})).items():
            is_word = np.asarray(pc.equal(cells, word))
            values[is_word], is_read[is_word] = value, True
        return values, np.flatnonzero(~is_read)

    def slices(self, n_bytes: int) -> Iterator[TableRows]:
        """A piece of text at a time, which is near enough to `n_bytes`."""
        for piece in self._pieces():
            rows, faults = np.empty(len(piece.numbers), self._dtype), []
            for name in self._added:
                rows[name] = piece.titles[:, _FROM_TITLE.index(name)]
            for position, name in enumerate(self._names):
                cells = self._column(piece, position)
                if self._dtype[name].hasobject:
                    rows[name] = cells.to_numpy(zero_copy_only=False)
                    continue
                values, unread = self._numbers(cells, name)
                rows[name] = np.where(values == MISSING_INTEGER, np.nan, values)
                faults += [(row, position, cells[row].as_py()) for row in unread[:1].tolist()]
            if not faults:
                yield rows
                continue
            row, position, cell = min(faults)
            if row:
                yield rows[:row]
            place = f"line {piece.numbers[row]:,}, column {position + 1} ({self._names[position].upper()})"
            hint = ". Save the file with decimal points and no grouping of digits" * ("," in cell)
            raise unexpected(place, "a number", f"'{cell[:40]}'{hint}")

    def place(self, row: int) -> str:
        for piece in self._pieces():
            if row < len(piece.numbers):
                return f"line {piece.numbers[row]:,}"
            row -= len(piece.numbers)
        return "the last line"
