"""Flags: parameters that grade other parameters. A flag lowers a quality, and never changes a value or an error."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...config.codes import CODE_TABLES, Parameter
from ...models.columns import Columns, take
from ...models.packing.values import Place
from ...parsers.core.records import ASSUMED, BAD, Floats, Mask, Quantity, RecordBlock
from ...parsers.madrigal.layout import load_native
from .codes import stock_code
from .platforms import DMSP, is_model

FIRST_RESULT_CODE = 500
"""Lower codes are times, places and the instrument's own state."""
_MADRIGAL = ("madrigal2", "madrigal3")
_EISCAT = frozenset((70, 71, 72, 73, 74, 75, 76, 95, 100))
_MADRIGAL_FITS = range(6400, 6414)
_OWN_FITS = (6800, 8800)
"""As GUISDAP itself writes them. A fixed value is marked there, so an error of 0 is a small one, rounded."""
_ALSO_NCARS = (6402, 6404)
"""NCAR gave these kinds to other analyses, before Madrigal gave them to GUISDAP's."""
_FOURTH_GRADE = re.compile(r"\b4\s*[=:]\s*([^=:]*)")
_DO_NOT_USE = re.compile(r"do(n.?t| not) use", re.IGNORECASE)


def is_guisdap_fit(block: RecordBlock) -> bool:
    if block.kinst not in _EISCAT:
        return False
    if block.kindat in _ALSO_NCARS:
        return any(q.parameter.code_table in _MADRIGAL for q in (*block.scalars, *block.vectors))
    return block.kindat in (6000, *_OWN_FITS) or block.kindat in _MADRIGAL_FITS


def _is_dmsp(block: RecordBlock) -> bool:
    return block.kinst == DMSP


def _four_is_bad(block: RecordBlock) -> bool:
    """Older files call UT Dallas's grade 4 undetermined, and newer ones "don't use". A flag's description tells."""
    native = load_native(block.native)
    described = [column.description for column in native.columns if column.code in (793, 794)] if native else []
    described += [
        q.parameter.description for q in (*block.scalars, *block.vectors) if stock_code(q.parameter)[1] in (793, 794)
    ]
    return any(_DO_NOT_USE.search(grade[1]) for text in described if (grade := _FOURTH_GRADE.search(text)))


def with_grades_described(block: RecordBlock, source: RecordBlock) -> RecordBlock:
    """For an export that would lose the source's words on grade 4: each such flag's own description then has them."""
    if not _is_dmsp(source) or not _four_is_bad(source):
        return block
    held = [*block.scalars, *block.vectors]
    for place, quantity in enumerate(held):
        if (parameter := quantity.parameter).code_table == "madrigal3" and parameter.code in (793, 794):
            said = f"{parameter.description}; 4 = do not use"
            held[place] = replace(quantity, parameter=replace(parameter, description=said))
    return block.with_quantities(held)


@dataclass(frozen=True)
class Flag:
    code: int
    code_tables: Collection[str]
    """In which the code is this flag. With none, in any."""
    applies: Callable[[RecordBlock], bool]
    is_bad: Callable[[Floats, RecordBlock], Mask]
    governs: Collection[int] = ()
    """With none, every result that has an error."""
    spared_by: int | None = None
    """A code whose value 0 exempts a row."""


def _poor(grade: Floats, _: RecordBlock) -> Mask:
    return np.asarray(grade == 3)


def _ut_dallas(grade: Floats, block: RecordBlock) -> Mask:
    return np.isin(grade, (3, 4, 9) if _four_is_bad(block) else (3, 9))


def _two(grade: Floats, _: RecordBlock) -> Mask:
    return np.asarray(grade == 2)


_FROM_RPA_SWEEP = (550, 554, 620, 650, 660, 789)
_WINDS = (800, 802, 803, 807, *range(1410, 1491))
FLAGS = (
    Flag(430, CODE_TABLES, is_guisdap_fit, lambda status, _: status > 0),  # Millstone's 430 is no status
    Flag(793, ["madrigal3"], _is_dmsp, _ut_dallas, _FROM_RPA_SWEEP),
    Flag(794, ["madrigal3"], _is_dmsp, _ut_dallas, (786, 790, 791, 792)),
    Flag(519, ["madrigal3"], _is_dmsp, _poor, (518,)),
    Flag(551, ["madrigal3"], _is_dmsp, _poor, (550, 554)),
    Flag(621, ["madrigal3"], _is_dmsp, _poor, (620,)),
    Flag(651, ["madrigal3"], _is_dmsp, _poor, (650,)),
    Flag(661, ["madrigal3"], _is_dmsp, _poor, (660,)),
    Flag(796, ["madrigal3"], _is_dmsp, _poor, (789,)),
    Flag(797, ["madrigal3"], _is_dmsp, _poor, (791,)),
    Flag(798, ["madrigal3"], _is_dmsp, _poor, (786, 790)),
    Flag(30541, (), _is_dmsp, _two, (790, 792), spared_by=30540),  # SSIES: after H+ mode only a second's first drifts
    Flag(4175, _MADRIGAL, lambda _: True, _two, (810, 812)),
    Flag(4176, _MADRIGAL, lambda _: True, _two, _WINDS),
)


@lru_cache(maxsize=1024)
def _held_flags(parameters: tuple[Parameter, ...]) -> list[tuple[Flag, list[int]]]:
    """The flags among a layout's parameters, each with its place and that of the code that spares rows."""
    held = {code: (place, table) for place, (table, code) in enumerate(map(stock_code, parameters))}
    return [
        (flag, [held[code][0] for code in (flag.code, flag.spared_by) if code in held])
        for flag in FLAGS
        if flag.code in held and (not flag.code_tables or held[flag.code][1] in flag.code_tables)
    ]


def _is_result(quantity: Quantity) -> bool:
    return stock_code(quantity.parameter)[1] >= FIRST_RESULT_CODE


def _is_governed(flag: Flag, quantity: Quantity) -> bool:
    if not flag.governs:
        return quantity.errors is not None and _is_result(quantity)
    table, code = stock_code(quantity.parameter)
    return code in flag.governs and table in CODE_TABLES


def _flags_of(block: RecordBlock) -> list[tuple[Flag, list[int]]]:
    held = _held_flags(tuple(q.parameter for q in (*block.scalars, *block.vectors)))
    return [(flag, inputs) for flag, inputs in held if flag.applies(block)]


def _is_marked_already(flag: Flag, block: RecordBlock) -> bool:
    """GUISDAP's own files mark a failed fit's values. Madrigal's files of them have only the status."""
    return flag.code == 430 and block.kindat not in _MADRIGAL_FITS


def flag_codes(block: RecordBlock, quantities: Collection[Quantity]) -> set[int]:
    """The block's codes that grade some quantities, where nothing else marks them."""
    held = (*block.scalars, *block.vectors)
    return {
        held[place].parameter.code
        for flag, inputs in _flags_of(block)
        if any(_is_governed(flag, quantity) for quantity in quantities) and not _is_marked_already(flag, block)
        for place in inputs
    }


def lowered(block: RecordBlock, place: int, where: Mask, by_row: bool, quality: int = BAD) -> RecordBlock:
    """With one quantity flagged. `where` is by row or by record; a 1-D value is flagged if all its rows are."""
    held = [*block.scalars, *block.vectors]
    quantity, is_2d = held[place], place >= len(block.scalars)
    if is_2d and not by_row:
        where = where.repeat(block.n_rows)
    elif by_row and not is_2d:
        where = np.bincount(block.row_record()[where], minlength=len(block)) >= block.n_rows.clip(1)
    marks: NDArray[np.int8] = (where & ~np.isnan(quantity.values)) * np.int8(quality)
    held[place] = replace(quantity, flagged=marks if quantity.flagged is None else np.maximum(quantity.flagged, marks))
    return block.with_quantities(held)


def _verdicts(block: RecordBlock) -> Iterator[tuple[int, Mask, bool, int]]:
    """The arguments of `lowered`, for all that lowers a quality."""
    held, is_modelled = (*block.scalars, *block.vectors), is_model(block.kinst)
    zero_is_fixed = is_guisdap_fit(block) and block.kindat not in _OWN_FITS
    for place, quantity in enumerate(held if zero_is_fixed or is_modelled else ()):
        if is_modelled and _is_result(quantity):
            yield place, np.ones(len(block), bool), False, ASSUMED
        elif quantity.errors is not None and _is_result(quantity) and not quantity.parameter.unit.startswith("lg"):
            yield place, quantity.errors == 0, place >= len(block.scalars), ASSUMED  # GUISDAP held it fixed
    for flag, (own, *sparing) in _flags_of(block):
        by_row = max([own, *sparing]) >= len(block.scalars)
        grade, *spared = (
            held[n].values.repeat(block.n_rows) if by_row and n < len(block.scalars) else held[n].values
            for n in (own, *sparing)
        )
        is_bad = flag.is_bad(grade, block) & (spared[0] != 0 if spared else True)
        yield from ((place, is_bad, by_row, BAD) for place, quantity in enumerate(held) if _is_governed(flag, quantity))


def graded(block: RecordBlock) -> RecordBlock:
    """The block, with `flagged` set on each quantity that a flag governs."""
    for verdict in _verdicts(block):
        block = lowered(block, *verdict)
    return block


def flagged_rows(block: RecordBlock, places: Sequence[Place]) -> Iterator[Columns]:
    """What `measurements` needs of a graded block, whose layout has these places."""
    held = [(dimension, q) for dimension, each in ((1, block.scalars), (2, block.vectors)) for q in each]
    marks: dict[tuple[int, int], NDArray[np.int64]] = {}
    for (dimension, quantity), place in zip(held, places, strict=True):
        if quantity.flagged is not None:
            own = quantity.flagged if quantity.quality is None else quantity.flagged * (quantity.quality == 0)
            marks[place.part, dimension] = (
                marks.get((place.part, dimension), 0) | own.astype(np.int64) << place.mark_bit
            )
    for (part, dimension), bits in marks.items():
        keys = {"record_id": block.record_id, "row_no": np.full(len(block), -1)}
        if dimension == 2:
            keys = {"record_id": block.record_id.repeat(block.n_rows), "row_no": block.row_no()}
        yield take(keys | {"part": np.full(len(bits), part), "marks": bits}, bits != 0)
