"""Telling whether two spellings are one unit. The code tables and the files spell units in many ways."""

import re
from collections import Counter
from functools import cache

_NO_UNIT = {"", "n/a", "na", "none", "-", "1", "unitless", "dimensionless", "ratio", "fraction", "flag", "unknown"}
_LOGARITHM = re.compile(r"(?:lg|log10|log)(?![a-z])[\s(\-]*(.*?)\)?", re.IGNORECASE)
_FACTOR = re.compile(r"(/)|([A-Za-z%°Åµ]+)(?:\^|\*\*)?\(?([-+]?\d+)?|(\d[\d.]*(?:[eE][-+]?\d+)?)")
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "min": "min mn minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "y": "y yr year years",
    "deg": "deg degs degree degrees °",
    "m": "meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "K": "k kelvin",
    "Hz": "hz",
    "kHz": "khz",
    "kW": "kw",
    "V": "v volt volts",
    "eV": "ev",
    "keV": "kev",
    "R": "r rayleigh rayleighs",
    "T": "tesla",
    "TECU": "tec tecu",
    "AMU": "amu",
    "mho": "mho siemens",
    "%": "percent pct",
    "cnt": "cnt coun count counts",
    "Re": "re",
}
_SYMBOL = {spelling: symbol for symbol, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# Madrigal 3 runs symbols together, so its `ms-1` is metres a second.
_RUN_TOGETHER = {"ms-": "m s-", "kms-": "km s-", "cnts-": "cnt s-", "eVcm-": "eV cm-", "sm-": "s m-"}


def symbol_powers(unit: str) -> tuple[bool, list[tuple[str, int]]]:
    """Whether it is a logarithm, and each symbol's power, in the order written."""
    text = unit.strip()
    logarithm = _LOGARITHM.fullmatch(text)
    text = logarithm[1] if logarithm else text
    for joined, apart in _RUN_TOGETHER.items():
        if text.startswith(joined):
            text = apart + text.removeprefix(joined)
    powers: Counter[str] = Counter()
    sign = 1
    for slash, symbol, power, number in () if text.lower() in _NO_UNIT else _FACTOR.findall(text[:200]):
        if slash:
            sign = -1
        elif symbol == "S":
            powers["mho"] += sign * int(power or 1)
        elif number != "1":
            powers[number or _SYMBOL.get(symbol.lower(), symbol)] += sign * int(power or 1)
    return bool(logarithm), [(symbol, power) for symbol, power in powers.items() if power]


@cache
def _canonical(unit: str) -> tuple[bool, frozenset[tuple[str, int]]]:
    is_logarithm, powers = symbol_powers(unit)
    return is_logarithm, frozenset(powers)


def is_unitless(unit: str) -> bool:
    """It names no unit: empty, `N/A`, a count, or the logarithm of a pure number."""
    return _canonical(unit)[1] <= {("cnt", 1)}


def same_unit(one: str, other: str) -> bool:
    """`m/s` and `ms-1` are the same; `m-3`, `cm-3` and `lg(m-3)` are not."""
    return _canonical(one) == _canonical(other) or (is_unitless(one) and is_unitless(other))
