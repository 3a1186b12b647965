"""What a name that a user types means in a block: a stored parameter, its error, or something derived."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...config.codes import CODE_TABLES, Parameter, code_table
from ...config.translation import translate
from ...models.base import RECORDS_PER_FILE
from ...parsers.core.records import OK, Floats, Quantity, RecordBlock, Times
from ...parsers.core.unix_time import unix_seconds
from .codes import LOGARITHMS
from .physics import NEUTRAL_INPUTS, PLASMA_INPUTS, neutral_quantities, plasma_quantities
from .positions import POINTING_INPUTS, POSITION_INPUTS, pointing, sample_positions
from .samples import Estimate, Quality, Samples
from .times import has_row_times, sample_times

_MODERN = "madrigal3"
# The columns of `plasma` and `neutrals`, by the codes that they stand for.
_COLUMNS = {"latitude": 160, "longitude": 170, "altitude_km": 110, "ne_uncorrected": 500, "vlos": 580}
_PLACES = {110: "altitude_km", 120: "range_km", 160: "latitude", 170: "longitude"}
_POINTING = {130: 0, 140: 1}
_PLASMA = {
    **{500: "ne_uncorrected", 505: "ne_uncorrected", 510: "ne", 520: "ne"},
    **{550: "ti", 560: "te", 570: "ratio", 580: "vlos"},
}
_WINDS = ("wind_east", "wind_north", "wind_up")
_ANGLES = frozenset((130, 132, 133, 156, 170))


def _steps(times: Times, step: str, within: str) -> Floats:
    """How many whole steps lie between the start of the larger unit and each time."""
    steps: Floats = (times.astype(f"datetime64[{step}]") - times.astype(f"datetime64[{within}]")).astype(np.float64)
    return steps


_OF_TIME: Mapping[str, Callable[[Times], Floats]] = {
    "time": unix_seconds,
    "year": lambda times: times.astype("datetime64[Y]").astype(np.float64) + 1970,
    "month": lambda times: _steps(times, "M", "Y") + 1,
    "day": lambda times: _steps(times, "D", "M") + 1,
    "dayno": lambda times: _steps(times, "D", "Y") + 1,
    "hour": lambda times: _steps(times, "h", "D"),
    "min": lambda times: _steps(times, "m", "h"),
    "sec": lambda times: _steps(times, "s", "m"),
    "uth": lambda times: _steps(times, "us", "D") / 3.6e9,
}
_OF_RECORD: Mapping[str, Callable[[RecordBlock], Floats]] = {
    "ut1_unix": lambda block: unix_seconds(block.start),
    "ut2_unix": lambda block: unix_seconds(block.end),
    "recno": lambda block: (block.record_id % RECORDS_PER_FILE).astype(np.float64),
    "kinst": lambda block: np.full(len(block), float(block.kinst)),
    "kindat": lambda block: np.full(len(block), float(block.kindat)),
}
RECORD_NAMES = frozenset((*_OF_TIME, *_OF_RECORD))
"""What every record has, and every export shows."""


@dataclass(frozen=True)
class Found:
    """The values that a name stands for."""

    values: Floats
    by_row: bool
    quantities: tuple[Quantity, ...] = ()
    """What an export must hold to show them. Nothing, for a time or for a wind that was turned."""
    is_angle: bool = False
    """Values 360 apart are the same."""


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
            code = (meaning(matched[0][0].parameter) or (0,))[0]
            return Found(values, by_row, tuple(q for q, _ in matched), code in _ANGLES and not of_error)
    return None


def _as_quantity(parameter: Parameter, estimate: Estimate) -> Quantity:
    value, error = estimate.value, estimate.error
    if parameter.code in LOGARITHMS:
        value, error = np.where(value > 0, np.log10(value), np.nan), np.where(error > 0, np.log10(error), np.nan)
    kept = Estimate.of(value, error, estimate.quality)
    return Quantity(parameter, kept.value, kept.error, kept.quality)


def _derived_quantity(block: RecordBlock, parameter: Parameter) -> tuple[Quantity, bool] | None:
    code = parameter.code
    if code in _PLASMA:
        samples = Samples.of(block, *PLASMA_INPUTS)
        estimate = plasma_quantities(samples).get(_PLASMA[code])
        return (_as_quantity(parameter, estimate), samples.by_row) if estimate else None
    if code in _PLACES:
        samples = Samples.of(block, *POSITION_INPUTS)
        values = getattr(sample_positions(samples), _PLACES[code])
    elif code in _POINTING:
        samples = Samples.of(block, *POINTING_INPUTS)
        values = pointing(samples)[_POINTING[code]]
    else:
        return None
    return None if values is None else (Quantity(parameter, values), samples.by_row)


def _derived(block: RecordBlock, name: str, of_error: bool) -> Found | None:
    if name in _WINDS:
        samples = Samples.of(block, *NEUTRAL_INPUTS)
        wind = neutral_quantities(samples).get(name)
        return (
            Found(_trusted(block, wind.error if of_error else wind.value, wind.quality), samples.by_row)
            if wind
            else None
        )
    held = [quantity.parameter for quantity in (*block.scalars, *block.vectors)]
    table = next((parameter.code_table for parameter in held if parameter.code_table in CODE_TABLES), _MODERN)
    stock = _stock(name, table)
    named = stock and meaning(stock)
    parameter = code_table(table).get(named[0]) if named else None
    derived = parameter and _derived_quantity(block, parameter)
    if not derived:
        return None
    quantity, by_row = derived
    values = quantity.errors if of_error else quantity.values
    is_free = all(other.code != quantity.parameter.code for other in held)  # a site may use the code for its own ends
    shown = (quantity,) if is_free else ()
    return (
        None
        if values is None
        else Found(_trusted(block, values, quantity.quality), by_row, shown, quantity.parameter.code in _ANGLES)
    )


def _of_record(block: RecordBlock, name: str) -> Found | None:
    if name in _OF_RECORD:
        return Found(_OF_RECORD[name](block), by_row=False)
    if name not in _OF_TIME:
        return None
    by_row = block.row_times is not None or has_row_times(Samples(block, by_row=True))
    return Found(_OF_TIME[name](sample_times(Samples(block, by_row))), by_row)


def look_up(block: RecordBlock, name: str) -> Found | None:
    """What is stored comes before what can be derived, and a parameter before an error of the same name."""
    with np.errstate(all="ignore"):
        found = _stored(block, name, False) or _of_record(block, name) or _derived(block, name, False)
        base = error_base(name)
        if found or not base:
            return found
        # `dec` is a declination even in a block that holds `ec`; but the file's own `dne` is the error of its `ne`.
        is_own = any(is_called(q.parameter, base) for q in (*block.scalars, *block.vectors))
        if _stock(name, _MODERN) and not is_own:
            return None
        return _stored(block, base, True) or _derived(block, base, True)
