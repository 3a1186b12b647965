"""What a name that a user types means in a block: a stored parameter, its error, or something derived."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...config.codes import CODE_TABLES, Parameter, code_table
from ...config.translation import translate
from ...models.tables.quantities import SURROUNDINGS
from ...parsers.core.records import OK, Floats, Quantity, RecordBlock
from .account import Account
from .catalogue import MODELLED, OF_SURROUNDINGS, RECORD_NAMES, STEPS, WITH_ERRORS, parameters
from .resolver import Resolver
from .samples import Quality, Samples
from .times import has_row_times

_MODERN = "madrigal3"
# The columns of `plasma` and `neutrals`, by the codes that they stand for.
_COLUMNS = {"latitude": 160, "longitude": 170, "altitude_km": 110, "ne_uncorrected": 500, "vlos": 580}
_AT_START = {name: name for name in ("gdlat", "glon", "gdalt")}
_AT_START |= {"gdlat_start": "gdlat", "glon_start": "glon", "alt_start": "gdalt"}
_TURNS = dict.fromkeys((130, 132, 133, 156, 170, 245, 31902), 360.0) | dict.fromkeys((44, 54, 31908), 24.0)


@dataclass(frozen=True)
class Found:
    """The values that a name stands for."""

    values: Floats
    by_row: bool
    quantities: tuple[Quantity, ...] = ()
    """What an export must hold to show them. Nothing for a time, which every export has."""
    turn: float = 0.0
    """Values this far apart are the same: 360 for a longitude, 24 for a local time. 0 if there is no such thing."""
    is_modelled: bool = False
    """It comes from a model or an index, and not from the record."""


@cache
def _by_mnemonic(table: str) -> Mapping[str, Parameter]:
    return {parameter.mnemonic: parameter for parameter in reversed(list(code_table(table).values()))}


@cache
def meaning(parameter: Parameter) -> tuple[int, float] | None:
    """Its code in Madrigal 3, by which the tables are compared, and the factor to that code's unit."""
    found = translate(parameter, _MODERN)
    return (found.parameter.duplicate_of or found.parameter.code, found.factor) if found else None


def _stock(name: str, table: str) -> Parameter | None:
    """What a code means in `table`, or what a name means in the newest table that has it."""
    if name in _COLUMNS:
        return code_table(_MODERN)[_COLUMNS[name]]
    if name.isascii() and name.isdigit():
        return code_table(table if table in CODE_TABLES else _MODERN).get(int(name[:9]))
    return next((_by_mnemonic(t)[name] for t in reversed(CODE_TABLES) if name in _by_mnemonic(t)), None)


def shadowing(name: str, table: str) -> Parameter | None:
    """The table's own parameter of this name, if a newer table has given the name to another quantity."""
    own = _by_mnemonic(table).get(name) if table in CODE_TABLES else None
    newest = own and _stock(name, table)
    before, now = own and meaning(own), newest and meaning(newest)
    return own if before and now and before[0] != now[0] else None


def is_called(parameter: Parameter, name: str) -> bool:
    return name in (parameter.mnemonic.lower(), str(parameter.code))


def _factor_for(name: str, parameter: Parameter) -> float | None:
    """What turns the parameter's values into those of the name; None if the name means something else."""
    if is_called(parameter, name):
        return 1.0
    stock = _stock(name, parameter.code_table)
    named, held = stock and meaning(stock), meaning(parameter)
    if named and held and named[0] == held[0]:
        return held[1] / named[1]
    # What Madrigal 3 has dropped may still have two names in the older tables.
    other = translate(stock, parameter.code_table) if stock and parameter.code_table in CODE_TABLES else None
    return 1 / other.factor if other and other.parameter.code == parameter.code else None


def error_base(name: str) -> str | None:
    """The name whose error this one would be: `dti`, `ti_error` and `-550` are all that of `ti`."""
    if name.endswith("_error"):
        return name.removesuffix("_error")
    return name[1:] if name[:1] == "d" or (name[:1] == "-" and name[1:].isdigit()) else None


def _trusted(block: RecordBlock, values: Floats, quality: Quality | None) -> Floats:
    """In a screened block, a filter does not see what is excluded."""
    return np.where(quality == OK, values, np.nan) if block.is_screened and quality is not None else values


def _stored(block: RecordBlock, name: str, of_error: bool) -> Found | None:
    for is_exact in (True, False):
        for by_row, quantities in ((True, block.vectors), (False, block.scalars)):
            candidates = [q for q in quantities if is_called(q.parameter, name)] if is_exact else quantities
            matched = [(q, factor) for q in candidates if (factor := _factor_for(name, q.parameter))]
            if not matched:
                continue
            values = np.full(len(matched[0][0].values), np.nan)
            for quantity, factor in matched:
                if (part := quantity.errors if of_error else quantity.values) is not None:
                    values = np.where(np.isnan(values), _trusted(block, part, quantity.judged) * factor, values)
            first = matched[0][0].parameter
            code = (meaning(first) or (first.code * (first.mnemonic == "mlt_hours"),))[0]
            return Found(values, by_row, tuple(q for q, _ in matched), 0.0 if of_error else _TURNS.get(code, 0.0))
    return None


@cache
def _declared(name: str, table: str) -> tuple[str, Parameter | None] | None:
    """The declared name that a name or code stands for, and the parameter that shows it among those of `table`."""
    if name in RECORD_NAMES:
        return name, None
    if name in SURROUNDINGS:  # the model's value as in `plasma`, whatever the record holds
        return SURROUNDINGS[name][0], OF_SURROUNDINGS[name]
    stock = _stock(name, table)
    code = ((stock and meaning(stock)) or (None,))[0]
    for declared, modern in parameters().items():
        if declared not in RECORD_NAMES and (modern.code == code or (not stock and is_called(modern, name))):
            own = code_table(table).get(modern.code)
            is_same = own and table != _MODERN and meaning(own) == (modern.code, 1.0) and "PACE" not in own.description
            return declared, own if is_same else modern
    return None


def is_modelled(name: str) -> bool:
    """Whether a model or an index gives it, to records that do not hold it."""
    return (_declared(name, _MODERN) or ("",))[0] in MODELLED


def _place_at_start(rows: Samples) -> dict[str, Any]:
    """A satellite's record with no position for its samples may have one for its start, under local codes."""
    block = rows.block
    held = block.scalars if len(block) else (*block.scalars, *block.vectors)  # an example knows no dimensions
    found = {_AT_START[q.parameter.mnemonic]: q.values for q in held if q.parameter.mnemonic in _AT_START}
    return {"_time": block.start, **found} if len(found) == 3 and not rows.has("latitude") else {}


class Derivation:
    """Derives names for blocks, and accounts for them. Names of one block share their common inputs."""

    def __init__(self, account: Account | None = None) -> None:
        self.account = account or Account()
        self._block: RecordBlock | None = None
        self._resolvers: dict[tuple[bool, bool], Resolver] = {}

    def derive(self, block: RecordBlock, name: str) -> tuple[Any, bool]:
        """Its values or None, and whether they are by row: so if anything that it comes from has a value a row."""
        if block is not self._block:
            self._block, self._resolvers = block, {}
        rows, needs = Samples(block, by_row=True), STEPS.needs(name)
        at_start = _place_at_start(rows) if name in MODELLED and "glon" in needs else {}
        is_timed = "_time" in needs and (block.row_times is not None or has_row_times(rows))
        by_row = not at_start and (is_timed or rows.varies(*STEPS.reads(name)))
        samples = rows if by_row else Samples(block, by_row=False)
        given = {"_samples": samples, "_indices": self.account.index_at, **at_start}
        resolver = self._resolvers.setdefault((by_row, bool(at_start)), Resolver(STEPS, given))
        return self.account.derive(resolver, name, samples.spread(block.record_id)), by_row


def _derived(block: RecordBlock, name: str, of_error: bool, derivation: Derivation) -> Found | None:
    held = [quantity.parameter for quantity in (*block.scalars, *block.vectors)]
    table = next((parameter.code_table for parameter in held if parameter.code_table in CODE_TABLES), _MODERN)
    declared, parameter = _declared(name, table) or ("", None)
    if not declared or (of_error and declared not in WITH_ERRORS):
        return None
    result, by_row = derivation.derive(block, declared)
    if result is None:
        return None
    parts: Any = (result.value, result.error, result.quality) if declared in WITH_ERRORS else (result, None, None)
    values = _trusted(block, parts[of_error], parts[2])
    turn = _TURNS.get(parameters()[declared].code, 0.0) if declared in parameters() else 0.0
    if parameter is None:
        return Found(values, by_row, (), turn, declared in MODELLED)
    is_free = all(other.code != parameter.code for other in held)  # a site may use the code for its own ends
    shown = (Quantity(parameter, *parts),) if is_free else ()
    return Found(values, by_row, shown, turn, declared in MODELLED)


def look_up(block: RecordBlock, name: str, derivation: Derivation | None = None) -> Found | None:
    """What is stored comes before what can be derived, and a parameter before an error of the same name."""
    derivation = derivation or Derivation()
    with np.errstate(all="ignore"):
        found = _stored(block, name, False) or _derived(block, name, False, derivation)
        base = error_base(name)
        if found or not base:
            return found
        # `dec` is a declination even in a block that holds `ec`; but the file's own `dne` is the error of its `ne`.
        is_own = any(is_called(q.parameter, base) for q in (*block.scalars, *block.vectors))
        if _stock(name, _MODERN) and not is_own:
            return None
        return _stored(block, base, True) or _derived(block, base, True, derivation)
