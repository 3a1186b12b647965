"""Synthetic EISCAT files: a day's fits at Tromso, one as MAT files and one as HDF5, and two raw dumps."""

import bz2
import io
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ....parsers.core.records import Floats

_YEAR = datetime(1989, 1, 1)
_FIRST = datetime(1989, 3, 13, 10)
_STEP = timedelta(minutes=20)
_INTEGRATIONS = 12
_TROMSO = (69.583, 19.21, 0.03)
_AZIMUTH, _ELEVATION = 182.6, 77.5
_RANGES_KM = np.geomspace(100, 600, 20)
_PROFILE_KM = np.arange(80.0, 500, 10)
_SIGNATURE = "synthetic ionodb 13-Mar-1989 15:00:00"
_MAT_HEADER = b"MATLAB 5.0 MAT-file, synthetic: made up by ionodb".ljust(116)


def _height(range_km: Floats, elevation: float) -> Floats:
    height: Floats = np.sqrt(6372**2 + 2 * 6372 * range_km * np.sin(np.radians(elevation)) + range_km**2) - 6372
    return height


def _density(height_km: Floats) -> Floats:
    """Chapman layers for the F and E regions."""
    f, e = (height_km - 300) / 55, (height_km - 112) / 10
    density: Floats = 6e11 * np.exp((1 - f - np.exp(-f)) / 2) + 1.5e11 * np.exp((1 - e - np.exp(-e)) / 2)
    return density


def _fits(height_km: Floats, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The model, the fits and their errors, for five parameters. The collision frequency is held."""
    warm = 1 - np.exp(-(height_km - 90) / 90)
    collisions = 1e4 * np.exp(-(height_km - 95) / 12) + 1
    model = np.column_stack([_density(height_km), 200 + 1000 * warm, 1 + 0.9 * warm, collisions, 0 * warm])
    errors = model * [0.03, 0.04, 0.05, 0, 0] + [0, 0, 0, 0, 12]
    return model, model + errors * random.standard_normal(errors.shape), errors


def _oxygen(height_km: Floats) -> Floats:
    fraction: Floats = (1 + np.tanh((height_km - 190) / 40)) / 2
    return fraction


def _file_name(end: datetime) -> str:
    return f"{int((end - _YEAR).total_seconds()):08d}.mat"


def _result(start: datetime, random: np.random.Generator) -> bytes:
    from scipy.io import savemat

    height = _height(_RANGES_KM, _ELEVATION)
    model, fits, errors = _fits(height, random)
    correlations = np.tile([-0.5, -0.8, 0, 0, 0.6, 0, 0.01, 0, 0.02, 0.01], (len(height), 1))
    power_error = np.full(len(_PROFILE_KM), 8e9)
    variables = {
        "r_ver": 8.7,
        "name_expr": "synthetic",
        "name_site": "T",
        "name_ant": "uhf",
        "r_time": np.array([time.timetuple()[:6] for time in (start, start + _STEP)], float),
        "r_az": _AZIMUTH,
        "r_el": _ELEVATION,
        "r_Pt": 1.2e6,
        "r_m0": [[30.5, 16.0]],
        "r_range": _RANGES_KM,
        "r_h": height,
        "r_param": fits,
        "r_error": np.hstack([errors, correlations]),
        "r_res": np.column_stack([random.uniform(0.8, 1.3, len(height)), np.full(len(height), 0.1)]),
        "r_status": np.where(height > 560, 2.0, 0.0),
        "r_dp": _oxygen(height),
        "r_w": np.outer(_RANGES_KM, [0.08, 0.05, 0.1]),
        "r_apriori": model,
        "r_apriorierror": 100 * errors,
        "r_pp": _density(_height(_PROFILE_KM, _ELEVATION)) + power_error * random.standard_normal(len(_PROFILE_KM)),
        "r_pprange": _PROFILE_KM,
        "r_pperr": power_error,
        "r_ppw": np.full(len(_PROFILE_KM), 10.0),
        "r_XMITloc": [_TROMSO],
        "r_RECloc": [_TROMSO],
        "r_SCangle": np.pi / 2,
        "r_Tsys": 95.0,
        "name_sig": _SIGNATURE,
    }
    saved = io.BytesIO()
    savemat(saved, variables, oned_as="column")
    return _MAT_HEADER + saved.getvalue()[len(_MAT_HEADER) :]  # SciPy's own has the time of writing


def _dump(end: datetime, random: np.random.Generator) -> bytes:
    """With the parameter block of 1989, which has no room to say that it is synthetic."""
    from scipy.io import savemat

    entries = {1: 2, 2: (end.year - 1900) * 100 + end.month, 3: end.day * 100 + end.hour}
    entries |= {4: end.minute * 100 + end.second, 6: 1826, 9: 775, 94: 10, 97: 85, 99: 1200, 128: 8}
    block = np.array([entries.get(number, 0) for number in range(1, 129)], np.int16)
    data = random.normal(0, 300, (256, 2)).round() @ [1, 1j] + 5000 * np.exp(-np.arange(256) / 40).round(2)
    data[-1] = 1000  # the loop count
    saved = io.BytesIO()
    variables = {"d_ExpInfo": "ionodb synthetic", "d_parbl": block, "d_status": 0.0, "d_data": data.astype("c8")}
    savemat(saved, variables, format="4", oned_as="column")
    return saved.getvalue()


def _write_table(file: Any, name: str, lines: dict[str, tuple[str, Any]]) -> None:
    file[f"data/{name}"] = np.array([np.atleast_1d(values) for _, values in lines.values()], np.float32)
    described = [[key, "positive away" if key == "Vi" else key, unit] for key, (unit, _) in lines.items()]
    file[f"metadata/{name}"] = np.array(described, "S")


def _write_hdf5(path: Path, random: np.random.Generator) -> None:
    """The VHF radar, looking straight up."""
    import h5py

    height = np.tile(_RANGES_KM, _INTEGRATIONS)
    _, fits, errors = _fits(height, random)
    gates = {"h": ("m", height * 1000), "range": ("m", height * 1000)}
    for number, (name, unit) in enumerate({"Ne": "m-3", "Ti": "K", "Tr": "1", "Collf": "s-1", "Vi": "m/s"}.items()):
        gates |= {name: (unit, fits[:, number]), f"var_{name}": (f"({unit})2", errors[:, number] ** 2)}
    gates |= {"po+": ("1", _oxygen(height)), "status": ("1", 0 * height), "res1": ("1", 1 + 0 * height)}
    fixed = {"az": ("deg", 359.45), "el": ("deg", 90), "SCangle": ("rad", np.pi / 2), "fradar": ("s-1", 224e6)}
    fixed |= {"RECloc1": ("deg", _TROMSO[0]), "RECloc2": ("deg", _TROMSO[1]), "nrec": ("1", len(_RANGES_KM))}
    edges = (_FIRST - datetime(1970, 1, 1)).total_seconds() + _STEP.total_seconds() * np.arange(_INTEGRATIONS + 1)
    names = {"name_expr": "synthetic", "name_site": "V", "name_ant": "vhf", "name_sig": _SIGNATURE}
    with h5py.File(path, "w") as file:
        file["data/utime"] = np.array([edges[:-1], edges[1:]])
        _write_table(file, "par0d", fixed)
        _write_table(file, "par1d", {"Pt": ("W", random.normal(1.4e6, 2e4, _INTEGRATIONS))})
        _write_table(file, "par2d", gates)
        file["metadata/names"] = np.array([[name, text, ""] for name, text in names.items()], "S")
        file["metadata/comments"] = np.array([["Synthetic: ionodb made up every number."]], "S")


def write_samples(folder: Path) -> list[Path]:
    random = np.random.default_rng(19890313)
    starts = [_FIRST + number * _STEP for number in range(_INTEGRATIONS)]
    contents = {f"1989-03-13_synthetic_1200@uhf/{_file_name(t + _STEP)}": _result(t, random) for t in starts}
    for end in (_FIRST + timedelta(hours=2, seconds=seconds) for seconds in (10, 20)):
        contents[f"dumps/{_file_name(end)}.bz2"] = bz2.compress(_dump(end, random))
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    hdf5 = folder / "EISCAT_1989-03-13_synthetic_1200@vhf.hdf5"
    _write_hdf5(hdf5, random)
    return [*(folder / name for name in contents), hdf5]
