"""EISCAT's instruments and kinds of data in CEDAR's terms, and what results and dumps yield alike."""

import json
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....config.codes import code_table
from ....parsers.core.records import Floats, Quantity
from ....parsers.eiscat.mat import Value
from ..contract import Rows

CODE_TABLE = "ncar"
NO_CODE = -32767
"""The KINST that GUISDAP gives to a site that CEDAR does not list."""
FIT_KINDAT, PROFILE_KINDAT, DUMP_KINDAT = 6800, 6801, 6890
QUJING_KINDAT_OFFSET = 2000
QUJING = 100
MONOSTATIC = (72, 74, 95, QUJING)
REMOTES = (71, 73, 75, 76)
LONGEST_PAUSE_S = 6 * 3600.0
"""Within one experiment. It bridges a transmitter's failure, but not the day between two nights' runs."""

_BY_SITE = {"K": 71, "T": 72, "S": 73, "V": 74, "L": 95, "Q": QUJING}
_BY_ANTENNA = {"kir": 71, "uhf": 72, "sod": 73, "vhf": 74, "quj": QUJING}
_BY_ANTENNA |= dict.fromkeys(("esr", "32m", "42m", "32p"), 95) | dict.fromkeys(("esa", "kst", "tro"), 70)
_VHF_RECEIVERS = {71: 75, 73: 76}
_LAST_UHF_YEAR = 2012
_MOST_LISTED = 32
_FIRST_UNLISTED = -20_000


def instrument_code(site: str | None, antenna: str | None, year: int) -> int:
    """By the site's letter, or else by the antenna's name."""
    code = _BY_SITE.get(site.upper(), NO_CODE) if site else _BY_ANTENNA.get((antenna or "")[:3].lower(), NO_CODE)
    return _VHF_RECEIVERS.get(code, code) if year > _LAST_UHF_YEAR else code


def unlisted_code(name: str, latitude: float, longitude: float) -> int:
    """A KINST for a site that CEDAR does not list, the same in every database. Real ones are never negative."""
    return _FIRST_UNLISTED - zlib.crc32(f"{name.lower()} {latitude:.0f} {longitude:.0f}".encode()) % 10_000


def quantity(code: int, values: Floats, errors: Floats | None = None, quality: Any = None) -> Quantity:
    parameter = code_table(CODE_TABLE).get(code) or code_table("madrigal2")[code]  # only it has the site's altitude
    return Quantity(parameter, values, errors, quality)


def cedar_pointing(azimuth: Floats, elevation: Floats) -> list[Quantity]:
    """The same arithmetic as `POINTING_CELLS`. Adding 360 first decides how GUISDAP rounds a tie."""
    past_zenith = elevation > 90
    turned = azimuth + 180 * past_zenith + 360
    in_circle = turned - 360 * np.floor(turned / 360)
    return [
        quantity(130, in_circle - 360 * (in_circle > 180)),
        quantity(140, np.where(past_zenith, 180 - elevation, elevation)),
    ]


def variable_rows(variables: Mapping[str, Value], *, with_arrays: bool = True) -> Iterator[Rows]:
    rows: list[tuple[str, str, str | None, float | None, str | None]] = []
    arrays = {}
    for name, value in variables.items():
        if isinstance(value, str):
            rows.append((name, "text", None, None, value))
            continue
        listed = value.ravel().tolist() if value.size <= _MOST_LISTED and value.dtype.kind != "c" else None
        number = float(listed[0]) if listed and len(listed) == 1 else None
        text = json.dumps(listed) if listed else None
        rows.append((name, value.dtype.name, "x".join(map(str, value.shape)), number, text))
        if listed is None and with_arrays:
            arrays[name] = value.astype(value.dtype.newbyteorder("<"), copy=False).tobytes()
    if rows:
        names = ("name", "type", "shape", "value", "text")
        yield Rows("eiscat_variables", dict(zip(names, zip(*rows, strict=True), strict=True)))
    if arrays:
        yield Rows("eiscat_arrays", {"name": list(arrays), "data": list(arrays.values())})
