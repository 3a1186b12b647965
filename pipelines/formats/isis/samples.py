"""Two synthetic ISIS-2 ionograms of one pass over Tromso: an OS2BIN file and a CDF file."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....parsers.core.records import Floats
from ....parsers.isis.cdf import EPOCH_OF_1970_MS, HEADER_VARIABLES
from ....parsers.isis.cdf_structure import EPOCH_TYPE
from ....parsers.isis.header import LAYOUTS
from ....parsers.isis.os2bin import write_os2bin

_NOON = datetime(1989, 3, 13, 12)
_ALTITUDE_KM, _PEAK_KM, _PEAK_MHZ, _SCALE_KM, _GYRO_MHZ = 1400.0, 320.0, 7.6, 125.0, 0.83
_PULSE_MS, _FIXED_LINES, _N_LINES = 1000 / 45, 148, 648
_MARKERS_MHZ = np.array([0.1, *np.arange(0.25, 2.01, 0.25), *range(3, 11), *range(12, 21, 2)])
_SWEEP_MHZ = (0.1, 2.0, 5.0, 10.1)
_SWEEP_MS = _FIXED_LINES * _PULSE_MS + np.array([0, 5067, 7733, 11133])
_DELAY_MS = np.arange(223) / 10
_RANGE_KM = np.arange(223) * 15.0
_FILL = -1e31
_CDF_TYPES = {"int32": 4, "uint8": 11, "float32": 21, "float64": 22}


def _apparent_range(frequency: Floats, gyro_mhz: float) -> Floats:
    """The group path to reflection in a Chapman layer, or NaN. With a gyrofrequency, that of the X wave."""
    depth = np.linspace(0, _ALTITUDE_KM - _PEAK_KM, 400)
    reduced = (_ALTITUDE_KM - depth - _PEAK_KM) / _SCALE_KM
    plasma_squared = _PEAK_MHZ**2 * np.exp((1 - reduced - np.exp(-reduced)) / 2)
    cutoff = frequency * (frequency - gyro_mhz)
    reflects = (cutoff > plasma_squared[0]) & (cutoff < plasma_squared[-1])
    turn = np.interp(cutoff[reflects], plasma_squared, depth)[:, None]
    root = (np.arange(60) + 0.5) / 60  # depth = turn * (1 - root^2) takes the pole out of the integral
    ratio = np.interp(turn * (1 - root**2), depth, plasma_squared) / cutoff[reflects, None]
    slowing = 1 + ratio * gyro_mhz / (2 * (frequency[reflects, None] - gyro_mhz))
    path = np.full(len(frequency), np.nan)
    path[reflects] = (2 * turn * root * slowing / np.sqrt(1 - ratio)).mean(axis=1)
    return path


def _amplitudes(frequency: Floats, seed: int) -> NDArray[np.uint8]:
    """Noise, the transmitted pulse, the O and X traces, and the resonances at the gyrofrequency and its harmonic."""
    signal = np.random.default_rng(seed).rayleigh(14, (len(frequency), len(_RANGE_KM)))
    signal[:, :2] = 255
    for gyro_mhz, strength in ((0.0, 150), (_GYRO_MHZ, 190)):
        path = _apparent_range(frequency, gyro_mhz)[:, None]
        signal += np.nan_to_num(strength * np.exp(-(((_RANGE_KM - path) / 25) ** 2)))
    for harmonic in (1, 2):
        near = np.exp(-(((frequency - harmonic * _GYRO_MHZ) / 0.015) ** 2))
        signal += 220 * near[:, None] * np.exp(-_RANGE_KM * harmonic / 900)
    return np.asarray(np.minimum(signal, 255), np.uint8)


def _header(time: datetime) -> dict[str, float]:
    latitude = round(69.3 + 0.053 * (time - _NOON).total_seconds(), 2)
    return {name: 0.0 for name, _ in LAYOUTS[160]} | {
        **{"satellite": 4, "station": 69, "transmitter": 1, "sounder_on": 1, "fixed_frequency_code": 5},
        **{"year": 89, "day_of_year": 72, "hour": time.hour, "minute": time.minute, "second": time.second},
        **{"local_hour": 13, "local_minute": 20, "latitude": latitude, "longitude": 20.1, "altitude_km": _ALTITUDE_KM},
        **{"magnetic_local_hour": 14, "magnetic_local_minute": 30, "magnetic_longitude": 117.0},
        **{"magnetic_latitude": round(latitude - 2.7, 2), "invariant_latitude": round(latitude - 0.8, 2)},
        **{"gyrofrequency_mhz": _GYRO_MHZ, "dip": 77, "solar_zenith_angle": 73, "sunlit": 1, "cep_on": 1},
        **{"l_shell": round(float(np.cos(np.radians(latitude - 0.8)) ** -2), 2), "swept_start": _FIXED_LINES + 1},
    }


def _write_cdf(path: Path, time: datetime, arrays: Mapping[str, NDArray[Any]], offset_ms: Floats) -> None:
    from cdflib.cdfwrite import CDF

    header, kinds = _header(time), dict(LAYOUTS[160])
    variables = {
        name: np.array([header[field] for field in fields], kinds[fields[0]]).squeeze()
        for name, fields in HEADER_VARIABLES.items()
        if fields[0] in header
    }
    variables |= {"vh_num": np.array(_N_LINES, "i4"), "f_num": np.array(len(_RANGE_KM), "i4")}
    variables["Epoch"] = EPOCH_OF_1970_MS + (time - datetime(1970, 1, 1)) / timedelta(milliseconds=1) + offset_ms
    with CDF(path, {"Majority": "row_major", "Compressed": 0}, delete=True) as cdf:
        cdf.write_globalattrs({"TEXT": {0: "A synthetic ionogram made by ionodb. It is not a measurement."}})
        for name, values in (variables | dict(arrays)).items():
            by_line = name in ("Epoch", "freq", "ampl")
            data_type = EPOCH_TYPE if name == "Epoch" else _CDF_TYPES[values.dtype.name]
            spec = {"Variable": name, "Data_Type": data_type, "Num_Elements": 1, "Rec_Vary": by_line, "Compress": 0}
            cdf.write_var(spec | {"Dim_Sizes": list(values.shape[by_line:])}, var_data=np.atleast_1d(values))


def write_samples(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    offset_ms = np.round(np.arange(_N_LINES) * _PULSE_MS, 3)
    frequency = np.round(np.interp(offset_ms, _SWEEP_MS, _SWEEP_MHZ), 4)
    frequency[:_FIXED_LINES] = 4.0
    marker_ms = np.round(np.interp(_MARKERS_MHZ, _SWEEP_MHZ, _SWEEP_MS, right=_FILL), 1)

    binary, cdf = folder / "A4TRO00000_SYNTHETIC_89072_115952.BIN", folder / "i2_av_tro_1989072120007_synthetic.cdf"
    markers, lines = np.c_[_MARKERS_MHZ, marker_ms], np.c_[offset_ms, frequency]
    header, axes = _header(_NOON - timedelta(seconds=8)), np.array([_DELAY_MS, _RANGE_KM])
    binary.write_bytes(write_os2bin(header, markers, axes, lines, _amplitudes(frequency, 1)))
    arrays: dict[str, NDArray[Any]] = {"Time_mark": marker_ms, "freq_mark": _MARKERS_MHZ, "delay_time": _DELAY_MS}
    arrays |= {"v_height": _RANGE_KM, "ampl": _amplitudes(frequency, 2), "freq": frequency}
    _write_cdf(cdf, _NOON + timedelta(seconds=7), arrays, offset_ms)
    return [binary, cdf]
