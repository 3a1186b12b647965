"""Units and coordinates in the terms of the CF conventions. To UDUNITS, Madrigal's `ms-1` is "per millisecond"."""

from collections.abc import Mapping

from ....config.codes import Parameter
from ....config.units import symbol_powers
from ....parsers.madrigal.mnemonics import MODERN_TABLE

COORDINATES: Mapping[str, Mapping[str, str]] = {
    "gdlat": {"standard_name": "latitude", "units": "degrees_north"},
    "glon": {"standard_name": "longitude", "units": "degrees_east"},
    "gdalt": {"standard_name": "height_above_reference_ellipsoid", "positive": "up"},
}

_AS_THEY_ARE = "m cm km nm s cs ms us min h d K Hz kHz MHz W mW kW V mV kV A T nT eV keV kg Pa sr rad"
_SYMBOLS = {symbol: symbol for symbol in _AS_THEY_ARE.split()} | {
    "deg": "degree",
    "mho": "S",
    "AMU": "u",
    "Ang": "angstrom",
    "%": "percent",
    "usec": "us",
    "msec": "ms",
    "R": "(1e10 m-2 s-1)",  # a rayleigh. UDUNITS's R is a roentgen
    "Re": "(6371.2 km)",
    "TECU": "(1e16 m-2)",
}
_COUNTED = ("cnt", "ph", "e")
_WHOLE = dict.fromkeys(("y", "yr", "hhmm", "mmdd", "lg", "lg(1+SNR)"), "1") | {
    "los_tec": "1e16 m-2",
    "SLT h": "h",
    "SLT hr": "h",
    "s^1": "",  # listed so for gradients of the wind
    "dB": "0.1 lg(re 1)",
    "okta": "0.125",
    "tenths": "0.1",
}
# The tables write `m` for months and minutes too, and list the logarithm of a mass density as that of a number's.
_BY_CODE = {(1, "m"): "1", (3, "m"): "1", (6, "m"): "min", (61, "m"): "min", (830, "lg(m-3)"): "lg(re 1 kg m-3)"}


def cf_unit(parameter: Parameter) -> str:
    """Empty where the parameter has no unit, or one that is not understood: UDUNITS might take it for another."""
    unit = parameter.unit
    if parameter.code_table in ("madrigal2", MODERN_TABLE) and (parameter.code, unit) in _BY_CODE:
        return _BY_CODE[parameter.code, unit]
    if not unit or unit in _WHOLE:
        return _WHOLE.get(unit, "")
    is_logarithm, powers = symbol_powers(unit)
    factors = [(symbol, power) for symbol, power in powers if symbol not in _COUNTED]
    if any(symbol not in _SYMBOLS for symbol, _ in factors):
        return ""
    text = " ".join(_SYMBOLS[symbol] + (str(power) if power != 1 else "") for symbol, power in factors)
    if len(factors) == 1 and factors[0][1] == 1:
        text = text.strip("()")
    if is_logarithm:
        return f"lg(re 1 {text})" if text[:1].isalpha() else f"lg(re {text or 1})"
    return text or "1"
