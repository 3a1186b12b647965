"""Comparing scales that are given in different units, such as 0.1 m and 0.0001 km."""

from decimal import Decimal

from ...config.codes import Parameter
from ...config.units import same_unit

# A unit, the unit that it is a multiple of, and the power of ten between them.
_MULTIPLES = {
    "km": ("m", 3),
    "cm": ("m", -2),
    "km/s": ("m/s", 3),
    "cm/s": ("m/s", -2),
    "ms": ("s", -3),
    "msec": ("s", -3),
    "us": ("s", -6),
    "usec": ("s", -6),
    "khz": ("Hz", 3),
    "mhz": ("Hz", 6),
    "kw": ("W", 3),
    "kv": ("V", 3),
    "kev": ("eV", 3),
    "nt": ("T", -9),
    "mv/m": ("V/m", -3),
    "cm-3": ("m-3", 6),
    "tec": ("m-2", 16),
    "tecu": ("m-2", 16),
}


def unit_power(unit: str, other: str) -> int | None:
    """The power of ten that turns a value in `unit` into one in `other`. None if they are not known to be akin."""
    (name, power), (other_name, other_power) = (_MULTIPLES.get(u.lower(), (u, 0)) for u in (unit, other))
    return power - other_power if name.lower() == other_name.lower() or same_unit(name, other_name) else None


def counts_in(scale: float, unit: str, other_scale: float, other_unit: str) -> Decimal:
    """How many counts of the second scale make one of the first. Units not known to be akin are taken as the same."""
    return (Decimal(repr(scale)) / Decimal(repr(other_scale))).scaleb(unit_power(unit, other_unit) or 0)


def increment_ratio(base: Parameter, increment: Parameter) -> int | None:
    """How many counts of `increment` make one of `base`. None if it is not an increment that can be added to it."""
    if not increment.is_increment or base.is_increment or not base.scale or not increment.scale:
        return None
    if increment.unit and unit_power(base.unit, increment.unit) is None:  # such as centiseconds and HHMM
        return None
    ratio = counts_in(base.scale, base.unit, increment.scale, increment.unit)
    return int(ratio) if 1 < ratio <= 10**9 and ratio == int(ratio) else None


def increment_of(base: Parameter, ratio: int) -> Parameter:
    """An increment for a code that has none in a table."""
    scale = float(Decimal(repr(base.scale)) / ratio)
    description = f"Additional increment to code {base.code}"
    return Parameter(base.code_table, base.code + 1, f"{base.mnemonic}i", description, base.unit, scale, True)
