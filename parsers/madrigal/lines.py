"""The lines of a text table, and the cells of a line whose columns have run together."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence

from ..core.content import Content
from ..core.errors import unexpected

_PIECE_BYTES = 2**21
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BEFORE_MINUS = re.compile(r"(?:(?<=[\d.])|(?<=nan)|(?<=inf))(?=-[\d.i])")
_CELL = re.compile(r"\S+")
_UNIX_TIME = re.compile(r"\d+\.\d+")
_MOST_APART_S = 366 * 86400


def _encoding(head: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    for name, high_bytes in (("utf-16-le", head[1:16:2]), ("utf-16-be", head[:16:2])):
        if high_bytes == bytes(8):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8-sig"


def first_lines(content: Content, count: int) -> list[str]:
    return re.split(r"\r\n?|\n", content.head.decode(_encoding(content.head), "replace"), maxsplit=count)[:count]


def numbered_lines(content: Content) -> Iterator[tuple[int, list[str], bool]]:
    """Some lines at a time: the number of the first, the lines, and whether the last has its end."""
    encoding = _encoding(content.head)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    number, position, rest = 1, 0, ""
    while True:
        content.stream.seek(position)
        data = content.stream.read(_PIECE_BYTES)
        try:
            text = rest + decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            raise unexpected(f"byte {position + error.start:,}", f"text in {encoding}", error.reason) from None
        *lines, rest = text.replace("\N{MINUS SIGN}", "-").split("\n")
        if lines:
            yield number, lines, True
        number, position = number + len(lines), position + len(data)
        if len(rest) > _PIECE_BYTES:
            raise unexpected(f"line {number:,}", "the end of the line", f"more than {_PIECE_BYTES:,} characters")
        if not data:
            if rest := rest.removesuffix("\x1a"):  # DOS ends a file so
                yield number, [rest], False
            return


def _without_joined_time(cells: list[str], names: Sequence[str]) -> list[str]:
    """UT1_UNIX with nine decimals touches the KINST before it. It is as wide as the UT2_UNIX after it."""
    at = names.index("kinst") if "kinst" in names else len(names)
    if list(names[at : at + 3]) != ["kinst", "ut1_unix", "ut2_unix"] or len(cells) < at + 2:
        return cells
    joined, end = cells[at : at + 2]
    if not (_UNIX_TIME.fullmatch(joined) and _UNIX_TIME.fullmatch(end)):
        return cells
    for width in (len(end), len(end) - 1):  # a record may span the second at which Unix time gained a digit
        kinst, start = joined[:-width], joined[-width:]
        if kinst.isdigit() and abs(float(end) - float(start)) < _MOST_APART_S:
            return [*cells[:at], kinst, start, *cells[at + 1 :]]
    return cells


def parted(line: str, names: Sequence[str], whole_line: str) -> list[str] | None:
    """A cell for each name, where that is beyond doubt. `whole_line` is one whose cells all stand apart."""
    cells = _without_joined_time(line.split(), names)
    if len(cells) < len(names):
        cells = _without_joined_time(_BEFORE_MINUS.sub(" ", line).split(), names)
    if len(cells) > len(names):
        cells = re.split(r"\s{2,}", line.strip())  # a string may have a space in it
    if len(cells) == len(names):
        return cells
    ends = [found.end() for found in _CELL.finditer(whole_line)]
    if len(line) != len(whole_line) or not {found.end() for found in _CELL.finditer(line)} <= set(ends):
        return None
    cells = [line[start:end].strip() for start, end in zip([0, *ends], ends, strict=False)]
    return cells if all(cells) else None
