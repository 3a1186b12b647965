"""Results to standard output, messages to standard error. Text from files is shown as text, never as markup."""

import json
import math
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain, islice
from typing import IO, Any

from ..notices import IonodbWarning

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_ROWS_FOR_WIDTHS = 1000
_READABLE, _NARROWEST = 34, 12  # characters of a cell that is cut


def printable(text: str) -> str:
    """With the characters that a terminal would act on spelt out."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(message: str, *, lines: bool = False) -> None:
    shown = "\n".join(map(printable, message.split("\n"))) if lines else printable(message)
    print(shown, file=sys.stderr, flush=True)


def tell(notices: Iterable[IonodbWarning]) -> None:
    for notice in notices:
        say(f"{notice.label}: {notice}")


def plain(value: Any) -> Any:
    """A cell in a form that is the same on every engine."""
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    if isinstance(value, bytes | memoryview):
        return bytes(value).hex()
    return value


def for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: for_json(cell) for name, cell in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(cell) for cell in value]
    value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):  # JSON has no such numbers
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def print_json(value: Any) -> None:
    print(json.dumps(for_json(value), indent=2, default=str))


def _shown(value: Any) -> str:
    if isinstance(value, float) and abs(value) >= 1e9:
        mantissa, _, exponent = f"{value:.14e}".partition("e")
        return f"{mantissa.rstrip('0').rstrip('.')}e{exponent}" if exponent else mantissa
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else printable(str(plain(value)))


def write_table(names: Sequence[str], rows: Iterable[Sequence[Any]], stream: IO[str] | None = None) -> None:
    """Aligned columns, sized by the first rows so that a long result need not be held. No cell is ever cut."""
    rest = iter(rows)
    first = list(islice(rest, _ROWS_FOR_WIDTHS))
    heads = [printable(name) for name in names]
    widths = [max([len(head), *(len(_shown(row[n])) for row in first)]) for n, head in enumerate(heads)]
    numeric = [any(isinstance(row[n], int | float | Decimal) for row in first) for n in range(len(names))]
    for cells in chain([heads, ["-" * width for width in widths]], (map(_shown, row) for row in chain(first, rest))):
        padded = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(cells, widths, numeric, strict=True))
        print("  ".join(padded).rstrip(), file=stream)


def print_listing(rows: Sequence[Mapping[str, Any]], names: Sequence[str] | None = None) -> None:
    if rows:
        shown = list(names or rows[0])
        write_table(shown, ([row[name] for name in shown] for row in rows))
    else:
        say("There are none.")


def _cut(text: str, width: int) -> str:
    """In the middle, since names that begin alike often differ at their ends."""
    tail = width // 3
    return text if len(text) <= width else f"{text[: width - tail - 2]}..{text[len(text) - tail :]}"


def fit_listing(
    rows: Sequence[Mapping[str, Any]], names: Sequence[str], spare: Sequence[str], width: int
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows in lines of that width, and the columns left out: empty ones, then as many of `spare` as need be."""
    names = [name for name in names if any(row[name] not in (None, "") for row in rows)]
    cells = [{name: row[name] for name in names} for row in rows]
    texts = {name for name in names if any(isinstance(row[name], str) for row in cells)}
    for row in cells:
        row |= {name: cell.isoformat(" ", "minutes") for name, cell in row.items() if isinstance(cell, datetime)}
    widths = {name: max(len(name), *(len(_shown(row[name])) for row in cells)) for name in names}

    def needed(longest_text: int) -> int:
        return sum(max(min(w, longest_text), len(n)) + 2 if n in texts else w + 2 for n, w in widths.items()) - 2

    left_out = []
    for name in spare:
        if name in widths and needed(_READABLE) > width:
            left_out.append(name)
            del widths[name]
    most = next((most for most in range(width, _NARROWEST, -1) if needed(most) <= width), _NARROWEST)
    return [{n: _cut(_shown(row[n]), most) if n in texts else row[n] for n in widths} for row in cells], left_out


def print_fitted(
    rows: Sequence[Mapping[str, Any]], names: Sequence[str] | None, spare: Sequence[str], whole: str
) -> None:
    """On a terminal, a listing that fits it. `whole` is the option that shows everything."""
    if not rows or not sys.stdout.isatty():
        print_listing(rows, names)
        return
    fitted, left_out = fit_listing(rows, names or list(rows[0]), spare, shutil.get_terminal_size().columns)
    print_listing(fitted)
    pairs = ((row[name], cell) for row, shown in zip(rows, fitted, strict=True) for name, cell in shown.items())
    if left_out or any(isinstance(text, str) and printable(text) != cell for text, cell in pairs):
        sys.stdout.flush()
        say(f"Cut to fit the terminal{', without ' * bool(left_out)}{', '.join(left_out)}. {whole} shows all.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
