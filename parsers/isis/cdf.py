"""NASA's CDF form of the ionograms, read with cdflib."""

import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings.limits import Limits
from ..core.content import Content
from ..core.errors import FormatError, reraise_environment_fault, unexpected
from . import ionogram
from .cdf_structure import EPOCH_TYPE, Structure, check_structure
from .header import IonogramHeader, decode_header
from .ionogram import LONGEST_FRAME_MS, MOST_RANGES, N_MARKERS, Ionogram

HEADER_VARIABLES = {
    "satellite": ("satellite",),
    "station_id": ("station",),
    "power_code": ("transmitter",),
    "s/r_code": ("sounder_on",),
    "f_range_code": ("extended_sweep",),
    "pps_code": ("pulses_per_second",),
    "DMODE": ("d_mode",),
    "GMODE": ("g_mode",),
    "mixed_mode": ("mixed_mode",),
    "AIT_mode": ("ait_mode",),
    "fix_freq": ("fixed_frequency_code",),
    "year": ("year",),
    "doy": ("day_of_year",),
    "hr": ("hour",),
    "min": ("minute",),
    "sec": ("second",),
    "LMT": ("local_hour", "local_minute"),
    "geo_coord": ("latitude", "longitude", "altitude_km"),
    "GMLMT": ("magnetic_local_hour", "magnetic_local_minute"),
    "GMLAT": ("magnetic_latitude",),
    "GMLONG": ("magnetic_longitude",),
    "FH": ("gyrofrequency_mhz",),
    "INV_LAT": ("invariant_latitude",),
    "DIP": ("dip",),
    "CHI": ("solar_zenith_angle",),
    "L": ("l_shell",),
    "sun": ("sunlit",),
    **{
        name: (f"{name.lower()}_on",)
        for name in ("CEP", "VLF", "RPA", "IMS", "SPS", "EPD", "RLP", "ASP", "SEA", "IMS1", "IMS2")
    },
    "swept_start": ("swept_start",),
}
"""The header fields that each variable holds."""

_BY_LINE = ("Epoch", "freq", "ampl")
_REQUIRED = ("ampl", "freq", "Epoch", "delay_time", "v_height", "satellite", "year", "doy", "hr", "min", "sec")
_OPTIONAL = ("Time_mark", "freq_mark", "vh_num", "f_num")
_INTEGER_FILL = -(2**31)
_MOST_JUNK_RECORDS = 2
EPOCH_OF_1970_MS = 62_167_219_200_000

_Values = Mapping[str, NDArray[Any]]


def _read_variables(structure: Structure) -> _Values:
    """The sound records of each variable that an ionogram may have, as (records, values)."""
    import cdflib

    known = (*_REQUIRED, *_OPTIONAL, *HEADER_VARIABLES)
    wanted = {name: structure.variables[name.lower()] for name in known if name.lower() in structure.variables}
    wanted = {name: variable for name, variable in wanted.items() if variable.whole_records}
    for name in _REQUIRED:
        if name not in wanted:
            found = "none. Of CDF files, ionodb reads only these ionograms"
            raise structure.damage or unexpected(
                f"variable {name}", "the values of an ISIS or Alouette ionogram", found
            )
    if wanted["Epoch"].data_type != EPOCH_TYPE:
        raise unexpected("variable Epoch", "type CDF_EPOCH (31)", wanted["Epoch"].data_type)
    values, place = {}, "byte 8"
    with Content.of(structure.data).as_path(".cdf") as path, warnings.catch_warnings(action="ignore"):
        try:
            cdf = cdflib.CDF(path, validate=structure.damage is None, string_encoding="latin-1")
            for name, variable in wanted.items():
                place = f"variable {name}"
                records = np.asarray(cdf.varget(variable.name, endrec=variable.whole_records - 1))
                values[name] = records.reshape(-1, int(np.prod(variable.shape))) + 0  # fails unless they are numbers
        except Exception as error:  # cdflib has no error of its own
            # It follows an index beyond the sound blocks, and asks for as many bytes as a damaged one says.
            if not (structure.damage and isinstance(error, MemoryError)):
                reraise_environment_fault(error)
            reason = str(error).replace(str(path), "it")
            raise structure.damage or unexpected(place, "a sound CDF file", f"one that fails: {reason}") from None
    return values


def _first_record(values: _Values, name: str, length: int) -> NDArray[Any]:
    if name not in values:
        return np.full(length, np.nan)
    if values[name].shape[1] != length:
        raise unexpected(f"variable {name}", f"{length} values a record", values[name].shape[1])
    return np.asarray(values[name][0])


def _read_header(values: _Values) -> IonogramHeader:
    stored: dict[str, float] = {}
    places: dict[str, str] = {}
    for name, fields in HEADER_VARIABLES.items():
        if name in values:
            stored |= zip(fields, ionogram.as_written(_first_record(values, name, len(fields))), strict=True)
            places |= dict.fromkeys(fields, f"variable {name}")
    return decode_header(stored, places.__getitem__)


def _count_lines(values: _Values, n_ranges: int) -> tuple[str, int]:
    """The variable that counts the scan lines, and its value.

    In NASA's files it is `vh_num`, and `f_num` counts the ranges, although their descriptions say the reverse.
    """
    counts = {name: _first_record(values, name, 1)[0].item() for name in ("vh_num", "f_num")}
    known = {name: count for name, count in counts.items() if count == count and count != _INTEGER_FILL}
    name, other = ("f_num", "vh_num") if counts["vh_num"] == n_ranges != counts["f_num"] else ("vh_num", "f_num")
    if known.get(other, n_ranges) != n_ranges:
        raise unexpected(f"variable {other}", f"the count of ranges, {n_ranges}", counts[other])
    if name not in known:
        return "ampl", int(np.flatnonzero(values["ampl"].any(axis=1)).max(initial=0)) + 1
    if not (1 <= counts[name] < 2**31 and counts[name] == int(counts[name])):
        raise unexpected(f"variable {name}", "a count of scan lines of at least 1", counts[name])
    return name, int(counts[name])


def _amplitudes(stored: NDArray[Any]) -> NDArray[np.uint8]:
    if stored.dtype.itemsize > 1 and (stored.dtype.kind == "f" or stored.min() < 0 or stored.max() > 255):
        raise unexpected("variable ampl", "amplitudes of one byte", f"values of type {stored.dtype}")
    return stored.astype(np.uint8)  # the declared fill, -128, is the amplitude 128


def _offsets(epochs: NDArray[Any], frame_sync: datetime) -> NDArray[np.float64]:
    whole_ms, rest = divmod(frame_sync - datetime(1970, 1, 1), timedelta(milliseconds=1))
    origin = EPOCH_OF_1970_MS + whole_ms
    near = ionogram.within(epochs, origin - LONGEST_FRAME_MS, origin + LONGEST_FRAME_MS)
    return np.round(near - origin - rest.microseconds / 1000, 3)


def read_cdf(data: bytes, limits: Limits) -> Ionogram:
    """Raises FormatError unless at least one scan line is whole; later damage is in the result."""
    structure = check_structure(data, limits)
    values = _read_variables(structure)
    header = _read_header(values)
    n_ranges = values["ampl"].shape[1]
    if n_ranges > MOST_RANGES:
        raise unexpected("variable ampl", f"a count of ranges from 1 to {MOST_RANGES}", n_ranges)
    for name in ("Epoch", "freq"):
        _first_record(values, name, 1)

    counter, declared = _count_lines(values, n_ranges)
    shortest = min(_BY_LINE, key=lambda name: len(values[name]))
    n_lines, extra = min(declared, len(values[shortest])), values["ampl"][declared:]
    damage: FormatError | None = structure.damage
    notes = []
    if n_lines < declared:
        damage = damage or unexpected(f"variable {shortest}", f"{declared} scan lines, as {counter} says", n_lines)
    elif extra[_MOST_JUNK_RECORDS:].any():
        damage = damage or unexpected("variable ampl", f"{declared} scan lines, as {counter} says", len(values["ampl"]))
    elif extra.any():
        notes.append(f"{len(extra)} records after the {declared} scan lines that {counter} counts were left out")
    return Ionogram(
        header,
        ionogram.frequencies(_first_record(values, "freq_mark", N_MARKERS)),
        ionogram.marker_offsets(_first_record(values, "Time_mark", N_MARKERS)),
        ionogram.delays(_first_record(values, "delay_time", n_ranges)),
        ionogram.ranges(_first_record(values, "v_height", n_ranges)),
        _offsets(values["Epoch"][:n_lines, 0], header.time),
        ionogram.frequencies(values["freq"][:n_lines, 0]),
        _amplitudes(values["ampl"][:n_lines]),
        declared,
        damage,
        notes,
    )
