"""Narrowing records to some parameters, and to the rows whose values lie in ranges."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from difflib import get_close_matches
from functools import lru_cache

import numpy as np

from ...config.codes import CODE_TABLES, Parameter
from ...config.errors import UsageError
from ...config.units import is_unitless, same_unit
from ...parsers.core.records import Floats, Mask, Quantity, RecordBlock
from ..derive.catalogue import RECORD_NAMES
from ..derive.companions import companions
from ..derive.names import Derivation, Found, error_base, is_called, is_modelled, look_up, meaning, shadowing
from ..derive.samples import Samples
from ..derive.times import sample_times

Period = tuple[datetime | None, datetime | None]

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_FORM = "Write it as NAME=LOW:HIGH, such as gdalt=200:400, ti=:3000 or elm=20:40,80:"
_SLACK = 1e-12  # so that 0.1 times 3 lies in a range that ends at 0.3
_ANY_SITE = 72
_MOST_LISTED = 60


@dataclass(frozen=True)
class Filter:
    text: str
    subject: str
    """A name, or two with an operator between them."""
    ranges: tuple[tuple[float, float], ...]
    """Any of them will do. Both ends are included."""
    words: frozenset[str] = frozenset()
    """The strings that pass, in lower case, where the subject is a column of strings."""
    refusal: str = ""
    """Why it cannot be read as ranges, which is no fault where the subject is a column of strings."""

    def readings(self) -> Iterator[tuple[str, ...]]:
        """Names such as `po+` hold operators, so only the data can tell which reading is meant."""
        yield (self.subject,)
        for place, sign in enumerate(self.subject):
            if sign in _OPERATORS and 0 < place < len(self.subject) - 1:
                yield self.subject[:place].strip(), sign, self.subject[place + 1 :].strip()


def _bound(text: str, open_end: float, whole: str) -> float:
    try:
        value = float(text.replace("\N{MINUS SIGN}", "-")) if text.strip() else open_end
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise UsageError(f"in the filter '{whole}', '{text.strip()}' is not a number. {_FORM}")
    return value


def _from_isprint(text: str) -> str:
    """isprint's own spelling, `gdalt,200,400or500,` or `te,/,ti,2,`, in ours."""
    fields = text.split(",")
    named = 3 if len(fields) > 3 and fields[1].strip() in _OPERATORS else 1
    return f"{''.join(fields[:named])}={':'.join(fields[named:])}"


def _ranges(limits: str, text: str) -> Iterator[tuple[float, float]]:
    parts = re.split(r",|or", limits)
    for part in parts:
        # A lone number among several parts is most likely a comma typed for a colon, or a decimal comma.
        is_list = len(parts) > 1 and "or" not in limits
        if part.count(":") > 1 or not part.strip() or (is_list and ":" not in part):
            raise UsageError(f"cannot read the range '{limits}' of the filter '{text}'. {_FORM}")
        low, colon, high = part.partition(":")
        yield _bound(low, -math.inf, text), _bound(high if colon else low, math.inf, text)


@lru_cache(maxsize=256)
def parse_filter(text: str) -> Filter:
    spelt = text.lower().strip().removeprefix("filter=")
    subject, equals, limits = (_from_isprint(spelt) if "=" not in spelt and "," in spelt else spelt).partition("=")
    if not equals or not subject.strip() or subject.strip()[-1] in "<>!":
        raise UsageError(f"cannot read the filter '{text}'. {_FORM}")
    if subject.strip() == "time":
        raise UsageError(f"'{text}' cannot be a filter. Give the period as --start and --end, with --by-sample")
    words = frozenset(word.strip() for word in (limits, *re.split(r",|\s+or\s+", limits))) - {""}
    try:
        return Filter(text, subject.strip(), tuple(_ranges(limits, text)), words)
    except UsageError as refusal:
        if not words or ":" in limits:
            raise
        return Filter(text, subject.strip(), (), words, str(refusal))


def _is_named(parameter: Parameter, name: str) -> bool:
    return is_called(parameter, name) or is_called(parameter, error_base(name) or "")


def _meant(name: str, found: Found) -> Parameter | None:
    """What a name means in the code table of the values that were found for it."""
    if not found.quantities:
        return None
    held = found.quantities[0].parameter
    if _is_named(held, name):
        return held
    return shadowing(name, held.code_table) or shadowing(error_base(name) or "", held.code_table) or held


def _tested(block: RecordBlock, name: str, derivation: Derivation | None = None) -> Found | None:
    """A filter's name has one meaning for all records of a code table: where `pop` is O+, it is never a density."""
    found = look_up(block, name, derivation)
    is_other = found and found.quantities and _meant(name, found) != found.quantities[0].parameter
    return None if is_other else found


def _subject(
    block: RecordBlock, wanted: Filter, derivation: Derivation | None = None
) -> tuple[tuple[str, ...], Found] | None:
    """The names that a filter reads in a block, and the values that it tests."""
    for reading in wanted.readings():
        first = _tested(block, reading[0], derivation)
        second = _tested(block, reading[-1], derivation) if len(reading) > 1 else None
        if first and len(reading) == 1:
            return reading, first
        if first and second:
            by_row = first.by_row or second.by_row
            operands = [f.values.repeat(block.n_rows) if by_row and not f.by_row else f.values for f in (first, second)]
            with np.errstate(all="ignore"):
                result = _OPERATORS[reading[1]](*operands)
            return reading[::2], Found(np.where(np.isfinite(result), result, np.nan), by_row)
    return None


def _within(values: Floats, low: float, high: float, turn: float) -> Mask:
    if turn and math.isfinite(low) and math.isfinite(high):
        width = high - low if high >= low else (high - low) % turn
        with np.errstate(invalid="ignore"):
            return (values - low + turn * _SLACK) % turn <= width + 2 * turn * _SLACK
    low, high = (
        end + sign * abs(end) * _SLACK if 0 < abs(end) < 1e300 else end for end, sign in ((low, -1), (high, 1))
    )
    return (values >= low) & (values <= high)


def _among_words(found: Found, wanted: Filter) -> Mask:
    """Strings are compared without case or padding. A range with no ends takes any."""
    passed, takes_any = np.zeros(len(found.values), bool), (-math.inf, math.inf) in wanted.ranges
    for quantity in found.quantities:
        if quantity.texts is not None and is_called(quantity.parameter, wanted.subject):
            texts = quantity.texts.tolist()
            good = {text for text in set(texts) if text and (takes_any or text.strip().lower() in wanted.words)}
            passed |= np.fromiter(map(good.__contains__, texts), bool, len(texts))
    return passed


def _tests(
    block: RecordBlock, filters: Sequence[str], period: Period, derivation: Derivation
) -> Iterator[tuple[Mask, bool]]:
    """What passes each condition, and whether that is by row."""
    for wanted in map(parse_filter, filters):
        if (subject := _subject(block, wanted, derivation)) is None:
            yield np.zeros(len(block), bool), False
            return
        found = subject[1]
        passed = _among_words(found, wanted)
        for ends in wanted.ranges:
            passed |= _within(found.values, *ends, found.turn)
        yield passed, found.by_row
    if any(period):
        times = sample_times(Samples(block, by_row := block.row_times is not None))
        yield (
            (times >= np.datetime64(period[0] or datetime.min)) & (times < np.datetime64(period[1] or datetime.max)),
            by_row,
        )


def _filtered(block: RecordBlock, filters: Sequence[str], period: Period, derivation: Derivation) -> RecordBlock | None:
    records, rows = np.ones(len(block), bool), None
    for passed, by_row in _tests(block, filters, period, derivation):
        if by_row:
            rows = passed if rows is None else rows & passed
        else:
            records &= passed
    if rows is not None:
        records &= np.bincount(block.row_record()[rows], minlength=len(block)) > 0
    if not records.any():
        return None
    return block if records.all() and (rows is None or rows.all()) else block.keep(records, rows)


def _tidy(name: str) -> str:
    return name.strip().lower()


def _has_any(block: RecordBlock, parameters: Sequence[str]) -> bool:
    """Any record has a Kp, so `te,kp` means the records that have Te. Only models' names alone mean them all."""
    measured = [name for name in map(_tidy, parameters) if name not in RECORD_NAMES and not is_modelled(name)]
    if len(measured) in (0, len(parameters)):
        return True
    example = block.emptied()
    found = (look_up(example, _tidy(name)) for name in parameters)
    return any(entry and entry.quantities and not entry.is_modelled for entry in found)


def chosen(block: RecordBlock, parameters: Sequence[str], derivation: Derivation | None = None) -> RecordBlock | None:
    """The block with only these parameters, in its own order and then the derived ones; None if it has none of them.

    Those that they cannot be read without, such as the rotation angle of a wind, come too.
    Which parameters come out depends on the layout and instrument alone, so a block with no records tells them too.
    """
    if not parameters:
        return block
    kept: dict[int, tuple[Quantity, bool]] = {}
    if not _has_any(block, parameters):
        return None
    for name in parameters:
        if found := look_up(block, _tidy(name), derivation):
            kept |= {quantity.parameter.code: (quantity, found.by_row) for quantity in found.quantities}
    if not kept:
        return None
    needed = companions(block, [quantity for quantity, _ in kept.values()], any(by_row for _, by_row in kept.values()))
    for by_row, quantities in ((False, block.scalars), (True, block.vectors)):
        kept |= {q.parameter.code: (q, by_row) for q in quantities if q.parameter.code in needed}
    order = dict.fromkeys([*(quantity.parameter.code for quantity in (*block.scalars, *block.vectors)), *kept])
    scalars, vectors = ([kept[c][0] for c in order if c in kept and kept[c][1] == by_row] for by_row in (False, True))
    if not vectors:
        block = replace(block, n_rows=block.n_rows * 0, source_rows=None, row_times=None)
    return replace(block, scalars=scalars, vectors=vectors)


def narrow(
    block: RecordBlock,
    parameters: Sequence[str],
    filters: Sequence[str],
    period: Period = (None, None),
    derivation: Derivation | None = None,
) -> RecordBlock | None:
    """What is left of a block, or None if nothing is. A filter may test a parameter that is not kept."""
    derivation = derivation or Derivation()
    left = _filtered(block, filters, period, derivation) if filters or any(period) else block
    return None if left is None else chosen(left, parameters, derivation)


def _examples(held: Collection[Parameter]) -> list[RecordBlock]:
    """For each code table, a block of no records that holds all of its parameters."""
    none, no_times, no_values = np.zeros(0, np.int64), np.zeros(0, "datetime64[us]"), np.zeros(0)
    tables = sorted({parameter.code_table for parameter in held}) or [CODE_TABLES[0]]
    lists = ([Quantity(p, no_values, no_values) for p in held if p.code_table == table] for table in tables)
    return [RecordBlock(_ANY_SITE, 0, none, no_times, no_times, none, [], vectors) for vectors in lists]


def _unknown(name: str, held: Collection[Parameter]) -> UsageError:
    known = sorted({parameter.mnemonic for parameter in held})
    close = get_close_matches(name, known, n=3)
    listed = ", ".join(known[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    return UsageError(
        f"the selected records have no parameter '{name}', and it cannot be derived from theirs.{hint} "
        f"They have: {listed or 'none'}. `ionodb list parameters --derived` shows what can be derived"
    )


def _check_one_meaning(name: str, examples: Sequence[RecordBlock]) -> None:
    """`pop` is a density in Madrigal's tables and the fraction of O+ in the older ones: one range cannot serve both."""
    meant = [p for block in examples if (found := look_up(block, name)) and (p := _meant(name, found))]
    meanings = {modern[0] if (modern := meaning(p)) else -p.code: p for p in meant if p.code_table in CODE_TABLES}
    if len(meanings) > 1:
        listed = sorted(f"{p.description} (code {p.code} of the table {p.code_table})" for p in meanings.values())
        raise UsageError(
            f"'{name}' means different things in the selected records: {'; '.join(listed)}. "
            "Use a code or a name that tells them apart, or narrow the selection"
        )
    named = sorted((p for p in meant if _is_named(p, name) and not is_unitless(p.unit)), key=lambda p: p.unit)
    units = list({meaning(p) or p: p.unit for p in named}.values())  # tables may spell one unit in two ways
    if not all(same_unit(unit, units[0]) for unit in units):
        raise UsageError(
            f"'{name}' has different units in the selected records ({', '.join(units)}), so one range cannot serve "
            "them all. Narrow the selection"
        )


def _untested(wanted: Filter, examples: Sequence[RecordBlock], held: Collection[Parameter]) -> UsageError:
    """Why no record has what a filter tests."""
    for name in (name for reading in wanted.readings() for name in reading[::2]):
        for block in examples:
            if (found := look_up(block, name)) and (own := _meant(name, found)) and not _tested(block, name):
                other = found.quantities[0].parameter
                return UsageError(
                    f"in the table {own.code_table}, '{name}' is code {own.code} ({own.description}), which the "
                    f"selected records do not have. For code {other.code} ({other.description}), write {other.mnemonic}"
                )
    return _unknown(wanted.subject, held)


def check_names(
    parameters: Sequence[str], filters: Sequence[str], held: Collection[Parameter], textual: Collection[Parameter] = ()
) -> None:
    """Refuse a name that no selected record has or gives, or a filter that cannot be read. `textual` hold strings."""
    examples = _examples(held) if parameters or filters else []
    shown = False
    for name in map(_tidy, parameters):
        found = [entry for block in examples if (entry := look_up(block, name))]
        if not found:
            raise _unknown(name, held)
        if any(entry.quantities for entry in found):
            shown = True
        elif name not in RECORD_NAMES:
            raise UsageError(f"'{name}' serves in a filter only, as the selected records use its code otherwise")
    if parameters and not shown:
        raise UsageError(f"every export has {', '.join(parameters)}: name a measured parameter too")
    for wanted in map(parse_filter, filters):
        if wanted.refusal and not any(is_called(parameter, wanted.subject) for parameter in textual):
            raise UsageError(wanted.refusal)
        subjects = [subject for block in examples if (subject := _subject(block, wanted))]
        if not subjects:
            raise _untested(wanted, examples, held)
        for name in subjects[0][0]:
            _check_one_meaning(name, examples)
        if not subjects[0][1].turn and any(low > high for low, high in wanted.ranges):
            raise UsageError(f"in the filter '{wanted.text}', the low end is above the high end. {_FORM}")
