"""Synthetic Madrigal HDF5 files: a radar's profiles, and a DMSP pass."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ....parsers.core.records import Floats, Integers, Times
from ....parsers.madrigal import layout, writing
from ....parsers.madrigal.mnemonics import modern_parameters
from ....parsers.madrigal.notes import Section

_NOON = np.datetime64("1989-03-13T12:00", "us")
_TROMSO = (69.58, 19.23)


def _field(name: str, dimension: int) -> writing.Field:
    known = modern_parameters()
    is_error = name not in known
    parameter = known[name[1:] if is_error else name]
    description = ("Error in " if is_error else "") + (parameter.description or parameter.mnemonic)
    category = writing.category_of(parameter.code)
    return writing.Field(name, "f8", description, parameter.unit, category, is_error, dimension)


def _write(
    path: Path,
    codes: tuple[int, int],
    span: tuple[Times, Times],
    record: Integers,
    scalars: Mapping[str, Floats | float],
    vectors: Mapping[str, Floats],
) -> Path:
    """`record` gives each row's record. The first of `vectors` is the independent parameter."""
    import h5py

    independent = [_field(name, layout.AXIS) for name in list(vectors)[:1]]
    fields = [*writing.prologue_fields(), *(_field(name, layout.ONE_D) for name in scalars), *independent]
    fields += [_field(name, layout.TWO_D) for name in list(vectors)[1:]]
    kinst, kindat = codes
    times = {name: values[record] for name, values in layout.time_columns(*span).items()}
    columns = {**times, "recno": record, "kinst": kinst, "kindat": kindat, **scalars, **vectors}
    cards = [f"KINSTE  {kinst:8}", f"MODEXP  {kindat:8}", "CPURP   Synthetic data, made by ionodb. Not measurements."]
    notes = [Section("catalogue", [card.encode() for card in cards])]
    experiment = {"instrument code(s)": str(kinst), "kindat code(s)": str(kindat), "kind of data file": "synthetic"}
    with h5py.File(path, "w") as root:
        writing.write_metadata(root, fields, independent, [], notes, list(experiment.items()))
        dataset = writing.create_table(root, fields, len(record))
        table = np.zeros(len(record), dataset.dtype)
        for name, values in columns.items():
            table[name] = values
        dataset[:] = table
    return path


def _radar(path: Path) -> Path:
    """Sondrestrom, looking up at a Chapman layer that rises through the storm."""
    start = _NOON + np.arange(-120, 120, 5) * np.timedelta64(1, "m")
    heights = np.arange(150.0, 601.0, 25.0)
    record, altitude = np.repeat(np.arange(len(start)), len(heights)), np.tile(heights, len(start))
    reduced = (altitude - 290 - record) / 60
    density = np.round(6e11 * np.exp(0.5 * (1 - reduced - np.exp(-reduced))), -8)
    ti = np.round(750 + 1.2 * altitude + 120 * np.sin(record / 6))
    ratio = np.round(np.where(altitude < 200, 1.0, 1.4 + altitude / 1000), 3)
    vectors = {
        "gdalt": altitude,
        "ne": density,
        "dne": np.round(0.04 * density, -7),
        "ti": ti,
        "dti": np.where((altitude == 600) & (record % 12 == 0), layout.BAD_MARK, np.round(0.05 * ti)),
        "tr": ratio,
        "dtr": np.where(altitude < 200, layout.ASSUMED_MARK, 0.08),
        "vo": np.round(40 * np.sin(record / 5) * altitude / 300, 1),
        "dvo": np.round(altitude / 40, 1),
    }
    span = (start, start + np.timedelta64(5, "m"))
    return _write(path, (80, 5510), span, record, {"azm": 0.0, "elm": 90.0, "tfreq": 1.29e9}, vectors)


def _satellite(path: Path) -> Path:
    """DMSP F9 on an orbit inclined 98.8 degrees, northbound over Tromso at noon."""
    seconds = np.arange(-600, 600, 4)
    inclination, (latitude, longitude) = np.radians(98.8), np.radians(_TROMSO)
    at_noon = np.arcsin(np.sin(latitude) / np.sin(inclination))
    phase = at_noon + 2 * np.pi * seconds / (101.5 * 60)
    east, east_at_noon = (np.arctan2(np.cos(inclination) * np.sin(u), np.cos(u)) for u in (phase, at_noon))
    gdlat = np.degrees(np.arcsin(np.sin(inclination) * np.sin(phase)))
    glon = (np.degrees(longitude + east - east_at_noon) - seconds * 360 / 86164 + 180) % 360 - 180
    oval = np.exp(-(((gdlat - 62) / 6) ** 2))
    scalars = {
        "gdlat": np.round(gdlat, 2),
        "glon": np.round(glon, 2),
        "gdalt": np.round(835 + gdlat / 6, 1),
        "ni": np.round(4e10 * (1 + 1.5 * oval), -7),
        "ti": np.round(1900 + 700 * oval),
        "te": np.round(3100 + 1800 * oval),
    }
    start = _NOON + (seconds - 2) * np.timedelta64(1, "s")
    return _write(path, (8100, 10139), (start, start + np.timedelta64(4, "s")), np.arange(len(start)), scalars, {})


def write_samples(folder: Path) -> list[Path]:
    return [_radar(folder / "son890313_synthetic.hdf5"), _satellite(folder / "dms_19890313_09s4_synthetic.hdf5")]
