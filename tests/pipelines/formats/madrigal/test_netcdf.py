"""netCDF written with the netCDF library, and our own exports."""

import netCDF4
import numpy as np
import pytest

from tests.support.helpers import load, rows, try_load
from tests.support.madrigal_files import NO_INTEGER, NOON, exported, write_profiles

VALUES = "SELECT record_no, row_no, mnemonic, value, error, quality FROM measurements ORDER BY 1, 2, 3"


def write_map(path, change=lambda root: None):
    """Three times on a grid of 2 by 2, of which the second has no value."""
    with netCDF4.Dataset(path, "w") as root:
        root.setncatts({"instrument_code": "8000", "kindat_code": "3500"})
        for name, ticks in {"timestamps": NOON + np.arange(3) * 300, "gdlat": [10, 20], "glon": [30, 40]}.items():
            root.createDimension(name, len(ticks))
            root.createVariable(name, "f8", (name,))[:] = ticks
        grid = tuple(root.dimensions)
        tec, count = root.createVariable("tec", "f8", grid), root.createVariable("nsmpta", "i8", grid)
        tec[0], tec[2, 1, 0] = [[np.nan, 5], [np.nan, np.nan]], 7  # the rest is never written
        count[:] = NO_INTEGER
        count[2, 0, 0] = 3
        change(root)
    return path


def test_only_cells_with_a_value_become_rows(sqlite_db, tmp_path):
    load(sqlite_db, write_map(tmp_path / "a.nc"))
    assert rows(sqlite_db, "SELECT kinst, kindat, n_rows FROM records ORDER BY id") == [
        (8000, 3500, n) for n in (1, 0, 2)
    ]
    assert [row[:4] for row in rows(sqlite_db, VALUES)] == [
        *((0, 0, "gdlat", 10), (0, 0, "glon", 40), (0, 0, "tec", 5)),
        *((2, 0, "gdlat", 10), (2, 0, "glon", 30), (2, 0, "nsmpta", 3)),
        *((2, 1, "gdlat", 20), (2, 1, "glon", 30), (2, 1, "tec", 7)),
    ]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda root: root["tec"].setncattr("scale_factor", 0.1), "/tec: expected plain values"),
        (lambda root: root["timestamps"].setncattr("units", "hours since 2021-01-01"), "expected seconds since 1970"),
        (lambda root: root.createVariable("ne", "f8", ("timestamps", "glon", "gdlat")), "expected a variable along"),
    ],
)
def test_what_another_program_has_rearranged_is_refused(sqlite_db, tmp_path, change, said):
    (outcome,) = try_load(sqlite_db, write_map(tmp_path / "a.nc", change)).rejected
    assert said in outcome.message


def test_another_layout_is_called_that(sqlite_db, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as root:
        root.createGroup("weather")
    (outcome,) = load(sqlite_db, tmp_path).skipped
    assert outcome.message.startswith("a netCDF4 file of another layout")
    assert outcome.message.endswith("the groups weather")


def test_our_export_reads_back(sqlite_db, new_database, tmp_path):
    load(sqlite_db, write_profiles(tmp_path / "a.hdf5"))
    load(again := new_database(), *exported(sqlite_db, tmp_path / "a.nc").paths)
    assert [row[:2] + row[3:] for row in rows(again, VALUES) if row[2] == "ti"] == [
        (0, 0, 500, None, "assumed"),
        (0, 1, 900, 45, "ok"),
        (1, 0, 510, 25.5, "ok"),
        (1, 1, 1300, None, "bad"),
    ]
    spans = "SELECT kinst, kindat, start_time, end_time FROM records ORDER BY id"
    assert rows(again, spans) == rows(sqlite_db, spans)


@pytest.mark.parametrize("name", ["madrigal/MAD6400_2004-01-14_tau0_125@42m.hdf5", "cedar/mlh090323g.001"])
def test_our_export_of_a_real_file_gives_the_same_plasma(real_data, sqlite_db, new_database, tmp_path, name):
    load(sqlite_db, real_data / name)
    load(again := new_database(), *exported(sqlite_db, tmp_path / "a.nc").paths)
    numbers = "altitude_km, latitude, ne, ne_error, ne_uncorrected, ti, ti_error, te, vlos"
    ordered = "FROM plasma ORDER BY time, kinst, kindat, altitude_km, ne, ti"
    before, after = (np.array(rows(db, f"SELECT {numbers} {ordered}"), float) for db in (sqlite_db, again))
    assert len(before) > 500
    np.testing.assert_allclose(after, before, rtol=1e-12)
    assert rows(again, f"SELECT time, quality {ordered}") == rows(sqlite_db, f"SELECT time, quality {ordered}")


def test_a_damaged_heap_is_rejected_before_the_library_loops_in_it(sqlite_db, tmp_path):
    data = bytearray((path := write_map(tmp_path / "a.nc")).read_bytes())
    first_object = data.index(b"GCOL") + 16
    data[first_object : first_object + 16] = bytes(16)
    path.write_bytes(data)
    (outcome,) = try_load(sqlite_db, path).rejected
    assert "the size of an object in a heap" in outcome.message
