"""Columns of numbers as isprint prints them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...parsers.madrigal.layout import ASSUMED_MARK, BAD_MARK, MISSING_INTEGER, PROLOGUE

_MADRIGALS = {
    "%9.0f": (*PROLOGUE, "dayno"),
    "%9.1f": ("ti", "dti", "te", "dte"),
    "%9.2f": ("gdalt", "kp", "szen"),
    "%9.4f": ("ph+", "dph+"),
    "%12.5f": ("uth",),
    "%13.3f": ("ut1_unix", "ut2_unix", "ut1", "ut2"),
    "%12.5e": ("ne", "dne", "f10.7", "fbar"),
}
_FORMATS = {name: form for form, names in _MADRIGALS.items() for name in names}
_OTHER = "%14.8g"  # Madrigal rounds more, and differently for each parameter
_NO_WORD = re.compile(r"[^!-~]")


@dataclass(frozen=True)
class Words:
    """What to print for missing values, and in an error's column for assumed and known bad. With None, a number."""

    missing: str | None = None
    assumed: str | None = None
    bad: str | None = None


def _width(name: str) -> int:
    return max(len(_FORMATS.get(name, _OTHER) % 0), len(name))


def labels(names: Sequence[str]) -> str:
    return "".join(f" {re.sub(r'[^ -~]', '_', name.upper()):>{_width(name)}} " for name in names) + "\n"


def _word(text: str | bytes | None) -> str:
    """One word of ASCII. madrigalWeb splits at spaces, and decodes a download in pieces."""
    return _NO_WORD.sub("_", (text.decode(errors="replace") if isinstance(text, bytes) else text or "").strip())


def _cells(name: str, values: NDArray[Any], is_error: bool, words: Words) -> list[str]:
    width, missing = _width(name), words.missing or "nan"
    if values.dtype.kind == "i":
        return [f" {missing if cell == MISSING_INTEGER else cell:>{width}} " for cell in values.tolist()]
    if values.dtype.kind != "f":
        return [f" {_word(cell) or missing:>{width}} " for cell in values.tolist()]
    form = _FORMATS.get(name, _OTHER)
    if form == _OTHER and (np.abs(values) >= 1e7).any() and (np.abs(np.nan_to_num(values)) < 1e10).all():
        form = "%14.13g"  # Unix times and serial numbers
    form = re.sub(r"%\d+", f"%{width}", form)
    cells = ((f" {form} \n" * len(values)) % tuple(values.tolist())).split("\n")[:-1]
    marks = [(words.assumed, values == ASSUMED_MARK), (words.bad, values == BAD_MARK)] if is_error else []
    for word, where in ((words.missing, np.isnan(values)), *marks):
        for place in np.flatnonzero(where).tolist() if word else ():
            cells[place] = f" {_word(word):>{width}} "
    return cells


def printed_rows(
    columns: Mapping[str, NDArray[Any]], errors: frozenset[str] = frozenset(), words: Words | None = None
) -> list[str]:
    """A line each. Every field has a space before it, since globalIsprint may drop a reply's first character."""
    cells = [_cells(name, values, name in errors, words or Words()) for name, values in columns.items()]
    return [f"{line}\n" for line in map("".join, zip(*cells, strict=True))]
