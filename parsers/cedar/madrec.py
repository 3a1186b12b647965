"""What madrec, the C library of Madrigal, makes of 16-bit words. It goes by its own table, and reads no header."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ...config.codes import CODE_TABLES, Parameter, code_table
from ...config.translation import Translation, translate_all
from ..core.records import WordBlock
from .layout import Field, WordLayout
from .mapping import Column, Tally, stock_increment
from .meaning import means_as_in, merged_ratios
from .records import Words
from .scales import increment_ratio
from .words import decode, decode_marks

TABLE = "madrigal2"
_UNSCALED = (792, 793)
"""The line of 792 in madrec's own copy of the table is out of its columns, and gives a scale of 0."""


@cache
def is_read_rightly(parameter: Parameter) -> bool:
    return parameter.code not in _UNSCALED and means_as_in(parameter, TABLE)


def _is_usable(found: Translation) -> bool:
    return not found.parameter.is_increment and is_read_rightly(found.parameter)


def has_code(parameter: Parameter) -> bool:
    """Some code gives madrec this quantity."""
    (found,) = translate_all([parameter], TABLE)
    return is_read_rightly(parameter) or bool(found and _is_usable(found))


def _as_listed(parameter: Parameter) -> Parameter:
    """The table's entry, unless the file's own cards say more of it."""
    return code_table(TABLE)[parameter.code] if parameter.code_table in CODE_TABLES else parameter


def _recoded(field: Field, words: Words, source: Parameter, to: Translation, ratio: int, tally: Tally) -> list[Column]:
    base, increment = words[:, field.column], None if field.increment is None else words[:, field.increment]
    values = decode(field.code, source.scale or 1, base, increment, field.ratio) * to.factor
    if field.code > 0:
        return tally.columns(to.parameter, 1, values, ratio)
    return tally.columns(to.parameter, -1, values, ratio, decode_marks(base))


def _equivalents(wrong: list[Parameter], taken: set[int]) -> Iterator[tuple[int, Translation, Parameter | None]]:
    """For each code that has a free one, the code to write instead and its increment."""
    for source, found in zip(wrong, translate_all(wrong, TABLE), strict=True):
        if found and source.scale and _is_usable(found) and found.parameter.code not in taken:
            increment = stock_increment(found.parameter)
            yield source.code, found, increment if increment and increment.code not in taken else None


def for_madrec(block: WordBlock, tally: Tally) -> tuple[WordBlock, list[Parameter], Mapping[Parameter, Parameter]]:
    """The block in codes that madrec reads rightly; what had to be left out; and what went under another code."""
    meant = {parameter.code: parameter for parameter in block.parameters}
    layout = WordLayout((tuple(map(int, block.codes_1d)), tuple(map(int, block.codes_2d))), merged_ratios(meant))
    spans = {
        abs(f.code): [abs(f.code), *[abs(f.code) + 1] * (abs(f.code) in layout.ratios)] for f in layout.fields.values()
    }
    right = {code for code, span in spans.items() if all(is_read_rightly(meant[n]) for n in span)}
    parameters = {n: _as_listed(meant[n]) for code in spans if code in right for n in spans[code]}
    wrong = [meant[code] for code in spans if code not in right]
    instead = {code: (to, increment) for code, to, increment in _equivalents(wrong, set(parameters))}
    arrays: list[list[Column]] = [[], []]
    for code, field in layout.fields.items():
        words = (block.words_1d, block.words_2d)[field.array]
        if abs(code) in right:
            places = [place for place in (field.column, field.increment) if place is not None]
            arrays[field.array] += [(layout.codes[field.array][place], words[:, place]) for place in places]
        elif abs(code) in instead:
            to, increment = instead[abs(code)]
            ratio = (increment and increment_ratio(to.parameter, increment)) or 1
            arrays[field.array] += _recoded(field, words, meant[abs(code)], to, ratio, tally)
            parameters |= {p.code: p for p in (to.parameter, increment) if p}
    n_rows = block.n_rows * bool(arrays[1])
    one, two = (
        np.array([words for _, words in columns], np.int16).reshape(len(columns), length).T
        for columns, length in zip(arrays, (len(n_rows), int(n_rows.sum())), strict=True)
    )
    codes_1d, codes_2d = ([code for code, _ in columns] for columns in arrays)
    made = replace(block, n_rows=n_rows, codes_1d=codes_1d, words_1d=one, codes_2d=codes_2d, words_2d=two)
    moved = {meant[code]: to.parameter for code, (to, _) in instead.items() if to.parameter.code != code}
    return replace(made, parameters=list(parameters.values())), [p for p in wrong if p.code not in instead], moved
