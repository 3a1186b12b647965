"""Madrigal HDF5 files packed with plain h5py from the layout's description, and the real ones."""

from datetime import UTC, datetime

import h5py
import numpy as np

from ionodb.pipelines.export.run import export
from ionodb.pipelines.selection.terms import Selection

NOON = 1615377600  # 2021-03-10 12:00:00 UT
PROLOGUE = ["year", "month", "day", "hour", "min", "sec", "recno", "kindat", "kinst", "ut1_unix", "ut2_unix"]
NO_INTEGER = -(2**63)
REAL_FILES = [
    "MAD6300_2021-03-10_beata_ant@uhfa.hdf5",
    "MAD6400_2004-01-14_tau0_125@42m.hdf5",
    "MAD6400_2016-03-09_arc1_60@uhf.hdf5",
    "MAD6400_2021-03-10_beata_ant@uhfa.hdf5",
    "MAD6400_2024-08-13_tau7_60@42m.hdf5",
    "are970106g.001.hdf5",
    "dms_20170318_15s4.002.hdf5",
    "dms_ut_20011016_12.002.hdf5",
    "geo500101g.002.hdf5",
    "jic950201g.001.hdf5",
    "jul20100519_esf.hdf5",
    "mlh170814a.000.hdf5",
    "mlh980120g.002.hdf5",
]


def listing(names, rows):
    """A small table of strings and integers."""
    rows = [tuple(cell.encode() if isinstance(cell, str) else cell for cell in row) for row in rows]
    kinds = ["i8" if name == "isError" else "S80" for name in names]
    return np.array(rows, list(zip(names, kinds, strict=True)))


def write_file(
    path, recno, columns, *, two_d=(), independent=(), split=(), described=None, notes=("",), experiment=(), **storage
):
    """Record n lasts a minute, n minutes after NOON. A column given as None is left out.

    `described` maps a name to (description, isError, units).
    """
    recno = np.asarray(recno)
    start = NOON + 60.0 * recno
    middle = np.array([datetime.fromtimestamp(s + 30, UTC).timetuple()[:6] for s in start], np.int64).reshape(-1, 6)
    data = dict(zip(PROLOGUE, [*middle.T, recno, 6400, 72, start, start + 60], strict=True)) | columns
    data = {name: np.broadcast_to(cells, len(recno)) for name, cells in data.items() if cells is not None}
    table = np.empty(len(recno), [(name, cells.dtype) for name, cells in data.items()])
    for name, cells in data.items():
        table[name] = cells
    usual = {name: (name, int(name[0] == "d" and name[1:].lower() in data), "N/A") for name in data}
    dimensions = tuple(3 if name in independent else 2 if name in two_d else 1 for name in data)
    with h5py.File(path, "w") as root:
        root.create_dataset("Data/Table Layout", data=table, **storage)
        root["Metadata/Data Parameters"] = listing(
            ["mnemonic", "description", "isError", "units", "category"],
            [(name.upper(), *words, "") for name, words in (usual | (described or {})).items()],
        )
        root["Metadata/_record_layout"] = np.array([dimensions], [(name, "i8") for name in data])
        root["Metadata/Experiment Notes"] = listing(["File Notes"], [(line,) for line in notes])
        root["Metadata/Experiment Parameters"] = listing(["name", "value"], experiment)
        for title, names in (
            ("Independent Spatial Parameters", independent),
            ("Parameters Used to Split Array Data", split),
        ):
            root[f"Metadata/{title}"] = listing(["mnemonic", "description"], [(n.upper(), "") for n in names])
    return path


def write_profiles(path, **changes):
    """Two records of an ordinary radar, with an assumed, a bad and a missing value."""
    columns = {
        "elm": [77.5, 77.5, 77.5, 90.0, 90.0],
        "range": [100.0, 200.0, 300.0, 100.0, 300.0],
        "ti": [500.0, 900.0, np.nan, 510.0, 1300.0],
        "dti": [-1.0, 45.0, np.nan, 25.5, -2.0],
    }
    return write_file(path, [0, 0, 0, 1, 1], columns | changes, two_d=["ti", "dti"], independent=["range"])


def read_table(path):
    with h5py.File(path) as root:
        return (root["Data"] if isinstance(root["Data"], h5py.Dataset) else root["Data/Table Layout"])[:]


def read_listing(path, name):
    with h5py.File(path) as root:
        rows = root[name][:].tolist()
    return [tuple(cell.decode().rstrip() if isinstance(cell, bytes) else cell for cell in row) for row in rows]


def exported(database, out, *, format=None, headers=True, **conditions):
    return export(database, out, Selection(**conditions), format=format, headers=headers)
