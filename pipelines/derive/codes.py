"""Which codes hold each quantity. A code counts only with a table in which it has that meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ...config.codes import CODE_TABLES, Parameter, code_table
from ...config.translation import translate

_OLD = ("spec", "ncar")
_SIXTEEN_BIT = (*_OLD, "madrigal2")
_MADRIGAL = ("madrigal2", "madrigal3")

# In order of preference. An increment that stands without its base is a value of its own (CEDAR format, V.i).
_CODES: Mapping[str, Sequence[int | tuple[int, Sequence[str]]]] = {
    "year": [10, 9],
    "month": [(1, _MADRIGAL)],
    "day": [(2, _MADRIGAL)],
    "month_day": [20, 19],
    "day_of_year": [21],
    "hour": [(5, _MADRIGAL)],
    "minute": [(6, _MADRIGAL)],
    "second": [(7, _MADRIGAL)],
    "centisecond": [(8, _MADRIGAL)],
    "hour_minute": [30],
    "past_minute": [31],
    "first_hour_minute": [28],
    "first_past_minute": [29],
    "hours": [34],
    "seconds": [36, (37, _SIXTEEN_BIT)],
    "unix_start": [(11, _MADRIGAL)],
    "unix_end": [(12, _MADRIGAL)],
    "row_step": [66],
    "latitude": [160],
    "longitude": [170],
    "altitude": [110, (111, _SIXTEEN_BIT)],
    "lowest": [106],
    "highest": [108],
    "range": [120, (121, _SIXTEEN_BIT)],
    "azimuth": [130],
    "first_azimuth": [132],
    "last_azimuth": [133],
    "elevation": [140],
    "first_elevation": [142],
    "last_elevation": [143],
    "site_latitude": [153],
    "site_longitude": [156],
    "site_altitude": [(157, _MADRIGAL)],
    "satellite": [(4200, _MADRIGAL)],
    "frequency": [490, 491],
    "magnetic_latitude": [227],
    "ne": [510, 512, 520, (511, _SIXTEEN_BIT), *((code, ("madrigal3",)) for code in (518, 521, 517))],
    "ne_uncorrected": [500, (502, ("ncar",)), 505, (501, ("ncar",))],
    "ti": [550, (552, _OLD), (554, _MADRIGAL)],
    "te": [560],
    "ratio": [570],
    "vlos": [580, (581, _SIXTEEN_BIT), (586, _MADRIGAL)],
    "bisector": [590],
    "wind_1": [1410, (1411, _SIXTEEN_BIT), 1412],
    "wind_2": [1420, (1421, _SIXTEEN_BIT), 1422],
    "wind_up": [1430, 1431],
    "rotation": [1010],
    "declination": [213],
    "tn": [810, 812],
    "drift_1": [1210, 1211],
    "drift_2": [1220, 1221],
    "v_up": [1230, (786, ("madrigal3",))],
    "v_down": [(790, _MADRIGAL)],
    "drift_4": [1240, 1241, 1242],
    "drift_5": [1250, 1251, 1252],
    "v_antiparallel": [1260],
    "magnetic_rotation": [1020],
    "nmf2": [530, 535],
    "hmf2_km": [540],
}
LOGARITHMS = (505, 520, 535)
_LENGTHS = ("altitude", "range")
_STAND_INS = range(32000, 32768)
"""The codes that a 16-bit export gives to parameters that no 16-bit table has."""


def stock_code(parameter: Parameter) -> tuple[str, int]:
    """Its code table and code; of an export's stand-in, those of the Madrigal 3 parameter that it stands for."""
    if parameter.code in _STAND_INS and (found := translate(parameter, "madrigal3")):
        parameter = found.parameter
    return parameter.code_table, parameter.code


@dataclass(frozen=True, slots=True)
class Source:
    """Where a block holds a quantity."""

    position: int
    """Among the block's scalars followed by its vectors."""
    is_log: bool
    factor: float
    """To km, for a length in metres."""


Plan = Mapping[str, Sequence[Source]]


@lru_cache(maxsize=1024)
def plan(parameters: tuple[tuple[str, int], ...]) -> Plan:
    """The sources of each quantity among a layout's (code table, code) pairs."""
    held = {code: (position, table) for position, (table, code) in enumerate(parameters) if table in CODE_TABLES}
    found: dict[str, list[Source]] = {}
    for name, entries in _CODES.items():
        for entry in entries:
            code, tables = entry if isinstance(entry, tuple) else (entry, CODE_TABLES)
            position, table = held.get(code, (0, ""))
            stock = code_table(table).get(code) if table in tables else None
            is_only_a_part = stock and (stock.is_increment or code == 501) and code - 1 in held
            if stock and not is_only_a_part:
                factor = 1e-3 if name in _LENGTHS and stock.unit == "m" else 1.0
                found.setdefault(name, []).append(Source(position, code in LOGARITHMS, factor))
    return found
