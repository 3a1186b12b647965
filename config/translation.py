"""Finding, in one code table, the parameter that means what a parameter of another does.

Most codes mean the same in all four tables, and the exceptions are listed here. Where it is in doubt whether two codes
are one quantity, they are not: a parameter that keeps its own name does no harm, and a wrong name does.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from .codes import CODE_TABLES, Parameter, code_table
from .units import is_unitless, same_unit

_MODERN = "madrigal3"
_OLD_RENUMBERED = {408: 407, 502: 500, 552: 550, 710: 709, 1411: 1410, 1421: 1420, 2500: 2502}
# A table's codes whose meaning Madrigal 3 has under another number.
_RENUMBERED: Mapping[str, Mapping[int, int]] = {
    "spec": _OLD_RENUMBERED,
    "ncar": _OLD_RENUMBERED,
    "madrigal2": {229: 225, 249: 245, 536: 516, 816: 817, 817: 816},
}
_OLD_REUSED = {461, 531, 536, 830, 949, 990, 991, 992, 995, 996, 997, 4001, 4002, 4003, 4004, 4005}
# A table's codes whose number Madrigal 3 has given to something else.
_REUSED: Mapping[str, set[int]] = {
    "spec": _OLD_REUSED | {3385, 3386},
    "ncar": _OLD_REUSED | {192, 441, 2160, 4101, 4102, 4103, 4104, 4111, 4112, 4174},
}
# Where the unit differs and the quantity does not: what turns a value into Madrigal 3's unit.
# Of 61 (`m` for minutes) and 953 only the spelling differs.
_FACTORS = {("ncar", 524): 1e-16} | {(table, code): 1.0 for table in CODE_TABLES for code in (61, 953)}
_PLACEHOLDER = re.compile(r"(jro|aro|mlh|sts|son|eis)p?\d+")
# ionodb's own 16-bit codes. One that stands in for a Madrigal 3 parameter has its mnemonic and unit.
_LOCAL_CODES = range(30000, 32768)

_Meaning = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Translation:
    parameter: Parameter
    factor: float = 1.0
    """Values and errors are multiplied by it. It is 1 for every logarithm."""


def _units_agree(one: Parameter, other: Parameter) -> bool:
    """A table that gives no unit contradicts none, and `SLT h` is a kind of hour."""
    units = [parameter.unit.removeprefix("SLT ") for parameter in (one, other)]
    return same_unit(*units) or any(map(is_unitless, units))


def _modern_code(stock: Parameter) -> int | None:
    table, code = stock.code_table, stock.code
    if table == _MODERN:
        return code
    modern = code_table(_MODERN).get(_RENUMBERED.get(table, {}).get(code, code))
    if modern is None or code in _REUSED.get(table, ()):
        return None
    if stock.is_increment and stock.mnemonic != modern.mnemonic:
        return None
    # A site's spare code, and the same number once it was given a meaning and a scale.
    if bool(_PLACEHOLDER.fullmatch(stock.mnemonic)) != bool(_PLACEHOLDER.fullmatch(modern.mnemonic)):
        return None
    same = (table, code) in _FACTORS or _units_agree(stock, modern)
    return modern.code if same else None


def _meaning(stock: Parameter) -> _Meaning:
    """Equal for parameters that are one quantity, in whichever table."""
    modern = _modern_code(stock)
    return (stock.mnemonic, stock.code) if modern is None else ("", modern)


@cache
def _by_meaning(table: str) -> Mapping[_Meaning, list[Parameter]]:
    found: dict[_Meaning, list[Parameter]] = {}
    for parameter in code_table(table).values():
        found.setdefault(_meaning(parameter), []).append(parameter)
    return found


@cache
def _modern_by_mnemonic() -> Mapping[str, Parameter]:
    return {parameter.mnemonic: parameter for parameter in code_table(_MODERN).values()}


def _as_stock(parameter: Parameter) -> Parameter | None:
    """Its entry in a stock table. A file's own description of a code is that entry if name and unit agree."""
    if parameter.code_table in CODE_TABLES:
        return code_table(parameter.code_table).get(parameter.code)
    entries = [code_table(table).get(parameter.code) for table in reversed(CODE_TABLES)]
    if parameter.code in _LOCAL_CODES and not parameter.is_increment:
        entries = [_modern_by_mnemonic().get(parameter.mnemonic)]
    same_name = (entry for entry in entries if entry and entry.mnemonic == parameter.mnemonic)
    return next((entry for entry in same_name if same_unit(entry.unit, parameter.unit)), None)


@cache
def translate(parameter: Parameter, table: str) -> Translation | None:
    """The parameter of `table`, one of CODE_TABLES, that means the same; or None.

    Two parameters may have one translation: 550 and 552 of the spec are both Madrigal's `ti`. For those of one record,
    use `translate_all`.
    """
    if parameter.code_table == table:
        return Translation(parameter)
    stock = _as_stock(parameter)
    if stock is None:
        return None
    meanings = _by_meaning(table)
    found = meanings.get(_meaning(stock)) or meanings.get(("", stock.duplicate_of or 0))
    if not found:
        return None
    modern = _modern_code(stock)
    best = min(found, key=lambda candidate: (candidate.code != stock.code, candidate.code != modern, candidate.code))
    to_modern, from_modern = (_FACTORS.get((p.code_table, p.code), 1.0) for p in (stock, best))
    return Translation(best, to_modern / from_modern)


def translate_all(parameters: Sequence[Parameter], table: str) -> list[Translation | None]:
    """The translations of one record's parameters, no two the same.

    Where several have one translation, it goes to the one that keeps its name, else its code, else to the first.
    """
    wanted = [translate(parameter, table) for parameter in parameters]
    claims = sorted(
        (source.mnemonic != found.parameter.mnemonic, source.code != found.parameter.code, place, found.parameter.code)
        for place, (source, found) in enumerate(zip(parameters, wanted, strict=True))
        if found
    )
    winners = {code: place for *_, place, code in reversed(claims)}
    return [found if found and winners[found.parameter.code] == place else None for place, found in enumerate(wanted)]
