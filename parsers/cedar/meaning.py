"""What the codes of a record mean: the choice of code table, and the word of the file's own cards."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...config.codes import CODE_TABLES, Parameter, code_table, unknown_parameter
from ...config.translation import translate
from .cards import CodeCard
from .layout import Codes, WordLayout
from .records import LARGEST_WORD
from .scales import counts_in, increment_ratio, unit_power

TABLES = ("ncar", "madrigal2", "spec")
"""The tables that have scales, in the order in which they are preferred."""

_SITE_CODES = (range(451, 481), range(3100, 3800), range(4001, 4600), range(30000, 32768))
Cards = Mapping[int, CodeCard]


@dataclass(frozen=True)
class Meaning:
    layout: WordLayout
    parameters: Mapping[int, Parameter]
    """Of every positive code, increments included."""
    table: str
    warnings: Sequence[str] = ()
    by_product: bool = False


def is_site_code(code: int) -> bool:
    return any(code in codes for codes in _SITE_CODES)


def positive_codes(codes: Codes) -> list[int]:
    return list(dict.fromkeys(abs(code) for array in codes for code in array if 0 < abs(code) <= LARGEST_WORD))


def stock_entries(code: int, tables: Sequence[str]) -> Iterator[Parameter]:
    return (entry for name in tables if (entry := code_table(name).get(code)) and entry.scale)


def _agrees(card: CodeCard, entry: Parameter) -> bool:
    return bool(card.scale and entry.scale and counts_in(card.scale, card.unit, entry.scale, entry.unit) == 1)


def evidence(codes: Codes, cards: Cards) -> Counter[str]:
    """How well each table accounts for a list of codes and for their cards."""
    scores: Counter[str] = Counter()
    present = set(positive_codes(codes))
    for code in present:
        card = cards.get(code)
        if card and card.scale and is_site_code(code):
            continue
        for entry in stock_entries(code, TABLES):
            scores[entry.code_table] += 1 + 3 * bool(card and _agrees(card, entry))
            base = code_table(entry.code_table).get(code - 1)
            if base and increment_ratio(base, entry):
                scores[entry.code_table] += 2 if code - 1 in present else -2 * _has_other_use(code)
    return scores


def _has_other_use(code: int) -> bool:
    return any(not entry.is_increment for entry in stock_entries(code, TABLES))


def same_meaning(one: Parameter, other: Parameter) -> bool:
    """The same words give the same quantity under either."""
    if one == other:
        return True
    if not one.scale or not other.scale:
        return not one.scale and not other.scale
    if counts_in(one.scale, one.unit, other.scale, other.unit) != 1:
        return False
    if one.code_table not in CODE_TABLES or other.code_table not in CODE_TABLES:
        return one.mnemonic == other.mnemonic
    if one.is_increment or other.is_increment or one.mnemonic == other.mnemonic:
        return True
    translated = translate(one, other.code_table)
    return translated is not None and translated.parameter.code == other.code


def means_as_in(parameter: Parameter, table: str) -> bool:
    """A reader that has only this table takes its words for what they are."""
    entry = code_table(table).get(parameter.code)
    if not entry or not parameter.scale or entry.is_increment != parameter.is_increment:
        return False
    found = translate(parameter, table)  # a site's own cards may give a code the name that another table has for it
    return same_meaning(parameter, entry) or (
        found is not None
        and found.parameter == entry
        and counts_in(parameter.scale, parameter.unit, entry.scale or 1, entry.unit) == 1
    )


def described(parameter: Parameter) -> str:
    return " ".join((parameter.description or parameter.mnemonic).split())


def _from_card(code: int, card: CodeCard, entries: Sequence[Parameter]) -> Parameter:
    """A table's entry that the card only repeats; else the card's own, under the name of an entry that it fits."""
    fitting = [
        entry
        for entry in entries
        if _agrees(card, entry) and not (card.unit and entry.unit and unit_power(card.unit, entry.unit) is None)
    ]
    for entry in fitting:
        if card.mnemonic == entry.mnemonic or (not card.mnemonic and card.description == described(entry)):
            return entry
    like = fitting[0] if fitting and not card.mnemonic else None
    facts = (
        card.mnemonic or (like.mnemonic if like else f"code{code}"),
        card.description,
        card.unit or (like.unit if like else ""),
        card.scale,
        card.is_increment or bool(like and like.is_increment),
    )
    return Parameter(f"cards:{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}", code, *facts)


def _parameter(code: int, card: CodeCard | None, tables: Sequence[str], forced: bool) -> tuple[Parameter, str | None]:
    """A code's meaning, and a warning."""
    entries = list(stock_entries(code, tables))
    if card is None or card.scale is None:
        return (entries[0] if entries else unknown_parameter(code)), None
    if not entries or is_site_code(code) or (card.mnemonic and not forced):
        return _from_card(code, card, entries), None
    if agreeing := [entry for entry in entries[: 1 if forced else None] if _agrees(card, entry)]:
        return agreeing[0], None
    used = entries[0]
    said, fixed = (f"{source.scale:g} {source.unit}".rstrip() for source in (card, used))
    return used, f"the header scales code {code} by {said}, but it is no site code: {used.code_table}'s {fixed} is used"


def _doubts(parameters: Mapping[int, Parameter], cards: Cards, table: str, rivals: Sequence[str]) -> Iterator[str]:
    for rival in rivals:
        differing = [
            str(code)
            for code, parameter in parameters.items()
            for entry in stock_entries(code, [rival])
            if code not in cards and parameter.code_table == table and (entry.scale, entry.unit) != _scaling(parameter)
            if not entry.is_increment and not same_meaning(parameter, entry)
        ]
        if differing:
            yield (
                f"the {table} and {rival} tables differ on code {', '.join(differing)}, and nothing in the file tells "
                f"which applies. It was read by {table}; --code-table {rival} reads it by the other"
            )


def _scaling(parameter: Parameter) -> tuple[float | None, str]:
    return parameter.scale, parameter.unit


def resolve(codes: Codes, cards: Cards, table: str, *, forced: bool = False, rivals: Sequence[str] = ()) -> Meaning:
    """A code that `table` lacks is looked up in the others. `rivals` are tables that fit the file as well as it."""
    tables = [table] if forced and table == "spec" else list(dict.fromkeys([table, *TABLES]))
    found = {code: _parameter(code, cards.get(code), tables, forced) for code in positive_codes(codes)}
    parameters = {code: parameter for code, (parameter, _) in found.items()}
    layout = WordLayout(codes, merged_ratios(parameters))
    warnings = [warning for _, warning in found.values() if warning]
    warnings += _doubts(parameters, cards, table, rivals)
    if unknown := [str(code) for code, parameter in parameters.items() if parameter.scale is None]:
        warnings.append(f"no table or header describes code {', '.join(unknown)}: its values are not scaled")
    if layout.spare:
        listed = ", ".join(dict.fromkeys(str(codes[array][column]) for array, column in layout.spare))
        warnings.append(f"code {listed} is repeated or out of place: those words are in cedar_words, not measurements")
    return Meaning(layout, parameters, table, warnings)


def merged_ratios(parameters: Mapping[int, Parameter]) -> dict[int, int]:
    """For each code that comes with its increment, how many increments make one count."""
    pairs = ((base, parameters[code + 1]) for code, base in parameters.items() if code + 1 in parameters)
    return {base.code: ratio for base, increment in pairs if (ratio := increment_ratio(base, increment))}
