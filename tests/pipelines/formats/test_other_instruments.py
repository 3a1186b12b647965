"""Peculiarities of instruments of which no real file could be had: strings, unlisted sites and named frames."""

import csv

import h5py
import netCDF4
import numpy as np
import pytest

from ionodb.config.errors import UsageError
from ionodb.pipelines.maintain.refresh import refresh
from tests.support import cedar_files
from tests.support.eiscat_files import mat5, spec_result
from tests.support.helpers import execute, load, rows
from tests.support.madrigal_files import exported, read_listing, write_file
from tests.support.plain_files import write

SITES = ["abcd", "abcd", "0001", "1e10", "nan", "1"]
AXES = ["gps_site", "sat_id", "gnss_type"]


@pytest.fixture(scope="module")
def gnss(new_database, tmp_path_factory):
    columns = {"gps_site": np.array(SITES, "S4"), "sat_id": 7, "tec": np.arange(6.0), "kinst": 8000, "kindat": 3505}
    columns["gnss_type"] = np.array(["GPS     ", "GLONASS ", *["GPS     "] * 4], "S8")
    path = write_file(tmp_path_factory.mktemp("gnss") / "los.h5", [0] * 6, columns, two_d=["tec"], independent=AXES)
    load(database := new_database(), path)
    return database


@pytest.mark.parametrize(
    ("wanted", "tec"),
    [
        ("gps_site=abcd", [0, 1]),
        ("gps_site=0001", [2]),
        ("gps_site=1e10", [3]),
        ("gps_site=nan", [4]),
        ("gps_site=1", [5]),
        ("gps_site=0001,nan", [2, 4]),
        ("gps_site=:", [0, 1, 2, 3, 4, 5]),
        ("gnss_type=GLONASS", [1]),
    ],
)
def test_strings_are_selected_as_strings(gnss, tmp_path, wanted, tec):
    exported(gnss, tmp_path / "a.csv", filters=[wanted], parameters=["gps_site", "tec"])
    with (tmp_path / "a.csv").open() as stream:
        assert [(row["gps_site"], float(row["tec"])) for row in csv.DictReader(stream)] == [(SITES[n], n) for n in tec]


def test_a_word_is_still_no_number(gnss, tmp_path):
    with pytest.raises(UsageError, match="'abcd' is not a number"):
        exported(gnss, tmp_path / "a.csv", filters=["tec=abcd"])


def test_exports_keep_strings_as_independent_parameters(gnss, new_database, tmp_path):
    exported(gnss, tmp_path / "a.hdf5")
    with h5py.File(tmp_path / "a.hdf5") as root:
        assert root["Data/Array Layout/2D Parameters/tec"][:, 0, 1, 0].tolist() == [2, 5, 3, 0, 4]
    assert [name for name, _ in read_listing(tmp_path / "a.hdf5", "Metadata/Independent Spatial Parameters")] == AXES
    exported(gnss, tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as root:
        assert root["tec"].dimensions == ("timestamps", *AXES)
        assert root["gps_site"][:].tolist() == ["0001", "1", "1e10", "abcd", "nan"]
        assert root["tec"][0, :, 0, 1].tolist() == [2, 5, 3, 0, 4]
    load(again := new_database(), tmp_path / "a.nc")
    sql = "SELECT coalesce(text, value) FROM measurements WHERE mnemonic IN ('gps_site', 'tec') ORDER BY row_no, code"
    assert [cell for (cell,) in rows(again, sql)] == ["0001", 2, "1", 5, "1e10", 3, "abcd", 1, "abcd", 0, "nan", 4]


def test_a_negative_code_names_an_error(sqlite_db, tmp_path):
    described = {"-3101": ("", 1, "N/A")}
    load(sqlite_db, write_file(tmp_path / "a.h5", [0, 1], {"3101": [1.0, 2], "-3101": [0.1, -1]}, described=described))
    found = rows(sqlite_db, "SELECT mnemonic, value, error, quality FROM measurements ORDER BY record_no")
    assert found == [("3101", 1, 0.1, "ok"), ("3101", 2, None, "assumed")]


def overhead(path, site, **more):
    """One sample straight above an instrument that no table lists."""
    stated = [
        (f"instrument {part}", str(n)) for part, n in zip(("latitude", "longitude", "altitude"), site, strict=True)
    ]
    columns = {"kinst": 8999, "elm": 90.0, "range": 200.0, "ne": 1e11} | more
    return write_file(path, [0], columns, two_d=["ne"], independent=["range"], experiment=stated)


def places(database):
    return rows(database, "SELECT latitude, longitude, altitude_km FROM plasma ORDER BY file_id")


def test_the_site_is_the_records_then_the_tables_then_the_files(db, tmp_path):
    load(db, overhead(tmp_path / "a.h5", (18.35, 250, 0.5)))
    assert places(db) == [(18.35, -110, 200.5)]
    assert refresh(db).files == []
    execute(db, "INSERT INTO instruments (kinst, latitude, longitude, altitude_km) VALUES (8999, 10, 20, 1)")
    refresh(db)
    load(db, overhead(tmp_path / "b.h5", (18.35, 250, 0.5), ne=2e11))
    load(db, overhead(tmp_path / "c.h5", (18.35, 250, 0.5), gdlatr=-5.0, gdlonr=6.0))
    assert places(db) == [(10, 20, 201), (10, 20, 201), (-5, 6, 201)]


def test_a_corrected_site_is_used(sqlite_db, tmp_path):
    execute(sqlite_db, "UPDATE instruments SET latitude = 60, longitude = 10, altitude_km = 0 WHERE kinst = 72")
    load(sqlite_db, overhead(tmp_path / "a.h5", (69.583, 19.21, 0.03), kinst=72))
    assert places(sqlite_db) == [(60, 10, 200)]


def test_no_site_gives_no_position_and_a_warning(sqlite_db, tmp_path):
    (outcome,) = load(sqlite_db, overhead(tmp_path / "a.h5", (0.0, 0.0, 0.0))).outcomes
    assert "no site is known for instrument 8999" in outcome.message
    assert places(sqlite_db) == [(None, None, None)]


def test_unlisted_radars_are_told_apart_and_a_distant_receiver_is_bistatic(sqlite_db, tmp_path):
    for site, receiver in (("3", [18.3, 109.6, 0]), ("W", [19.6, 110.8, 0])):
        result = spec_result(name_site=site, r_XMITloc=[[18.3, 109.6, 0]], r_RECloc=[receiver])
        load(sqlite_db, write(tmp_path / site / "00003600.mat", mat5(result)))
    sql = "SELECT DISTINCT file_id, kinst, code FROM measurements WHERE code IN (580, 590) ORDER BY 1"
    (_, first, along_beam), (_, second, along_bisector) = rows(sqlite_db, sql)
    assert (along_beam, along_bisector) == (580, 590)
    assert first != second
    assert max(first, second) < 0


@pytest.mark.parametrize("by_row", [False, True])
def test_a_16_bit_wind_in_the_local_magnetic_frame_is_turned(db, tmp_path, by_row):
    """With a declination of 90 degrees, magnetic north is east and magnetic east is south."""
    winds = {1410: [30], 1420: [40], 810: [900]}
    records = [
        cedar_files.Data({213: 9000} | ({} if by_row else {1010: word}), winds | ({1010: [word]} if by_row else {}))
        for word in (-32701, -32702)
    ]
    load(db, write(tmp_path / "a.unb", cedar_files.pack([word for record in records for word in record.words()])))
    assert rows(db, "SELECT wind_east, wind_north FROM neutrals ORDER BY record_id") == [(None, None), (40, -30)]
    assert refresh(db).files == []
