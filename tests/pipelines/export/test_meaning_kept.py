"""An export, ingested again or opened by another program, means what its source meant."""

import numpy as np
import pytest

from ionodb.config.codes import Parameter, code_table
from ionodb.pipelines.export.madrigal.cf import cf_unit
from tests.support.helpers import load, rows, scalar
from tests.support.madrigal_files import exported, write_file, write_profiles


@pytest.fixture
def again(new_database, tmp_path):
    """Exports a database, and gives a new one that holds the export."""

    def round_trip(database, name, **options):
        load(copy := new_database("sqlite"), *exported(database, tmp_path / name, **options).paths)
        return copy

    return round_trip


@pytest.mark.parametrize("names", [("a.cbf", "b.hdf5"), ("a.hdf5", "b.asc"), ("a.nc",)])
def test_a_power_profile_beside_fits_stays_out_of_plasma_and_one_alone_stays_in(sqlite_db, real_data, again, names):
    for folder in ("v8.7_2006-12-12_arc1_4@uhf", "v8.7_pponly_2006-12-12_arc1_4@uhf-pp", "v8.5_Eiscat_9peaks"):
        load(sqlite_db, min((real_data / "guisdap" / folder).glob("*.mat")))
    kinds, database = "SELECT kindat FROM plasma GROUP BY time, kindat ORDER BY time", sqlite_db
    assert scalar(sqlite_db, "SELECT count(*) FROM records WHERE kindat = 6801") == 3
    for name in names:
        database = again(database, name)
        assert rows(database, kinds) == rows(sqlite_db, kinds) == [(6800,), (6801,), (6800,)]


def test_without_headers_a_note_says_that_a_by_product_will_count(sqlite_db, real_data, tmp_path):
    load(sqlite_db, min((real_data / "guisdap/v8.7_2006-12-12_arc1_4@uhf").glob("*.mat")))
    notes = exported(sqlite_db, tmp_path / "a.cbf", headers=False).notes
    assert any("KINDAT 6801 is a rawer form" in note for note in notes)


def test_a_small_error_becomes_one_count_and_an_error_of_0_stays(sqlite_db, tmp_path, again):
    load(sqlite_db, write_profiles(tmp_path / "in.hdf5", ti=500.0, dti=[0.2, 0.0, 0.6, 1.4, -1.0]))
    assert rows(again(sqlite_db, "a.cbf"), "SELECT ti_error, ti_quality FROM plasma ORDER BY time, altitude_km") == [
        (1, "ok"),
        (None, "assumed"),
        (1, "ok"),
        (1, "ok"),
        (None, "assumed"),
    ]


def test_guisdaps_own_mapping_keeps_a_fit_whose_error_rounds_to_0(sqlite_db, real_data, again):
    load(sqlite_db, real_data / "guisdap/v9.2_2018-09-21_bella_300@uhf")
    good = "SELECT count(*) FROM plasma WHERE ti_quality = 'ok' AND ti < 32767"
    assert scalar(sqlite_db, f"{good} AND ti_error < 0.5") > 0
    assert scalar(again(sqlite_db, "a.cbf"), good) == scalar(sqlite_db, good)


@pytest.mark.parametrize("names", [("a.cbf", "b.hdf5"), ("a.hdf5", "b.cbf"), ("a.nc",)])
def test_each_dmsp_file_keeps_its_own_meaning_of_grade_4(sqlite_db, tmp_path, again, names):
    for first, fourth in ((0, "undetermined"), (2, "don't use")):
        described = {"rpa_flag_ut": (f"RPA flag (1 = good; 3 = poor; 4 = {fourth})", 0, "n/a")}
        columns = {"kinst": 8100, "kindat": 10242, "ti": 1500.0, "rpa_flag_ut": [1.0, 4.0]}
        load(sqlite_db, write_file(tmp_path / f"{first}.hdf5", [first, first + 1], columns, described=described))
    database = sqlite_db
    for name in names:
        database = again(database, name)
        assert rows(database, "SELECT ti_quality FROM plasma ORDER BY time") == [("ok",), ("ok",), ("ok",), ("bad",)]


def test_netcdf_has_cf_units_and_coordinates(sqlite_db, tmp_path):
    xarray = pytest.importorskip("xarray")
    columns = {"range": [100.0, 200.0], "gdalt": [98.0, 196.0], "gdlat": 69.6, "glon": 19.2, "vo": 5.0, "dvo": 1.0}
    columns |= {"elm": 77.5}
    two_d = ["gdalt", "vo", "dvo"]
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0, 0], columns, two_d=two_d, independent=["range"]))
    with xarray.open_dataset(exported(sqlite_db, tmp_path / "a.nc").paths[0]) as found:
        assert set(found["vo"].coords) == {"timestamps", "range", "gdalt", "gdlat", "glon"}
        assert set(found["elm"].coords) == {"timestamps", "gdlat", "glon"}
        units = [found[name].attrs["units"] for name in ("vo", "dvo", "elm", "gdlat", "glon", "gdalt")]
        assert units == ["m s-1", "m s-1", "degree", "degrees_north", "degrees_east", "km"]
        assert (found["vo"].attrs["madrigal_units"], found["gdalt"].attrs["positive"]) == ("ms-1", "up")
        np.testing.assert_array_equal(found["gdalt"], [[98, 196]])


def test_units_that_udunits_would_take_for_others():
    modern = {parameter.mnemonic: parameter for parameter in code_table("madrigal3").values()}
    expected = {"nel": "lg(re 1 m-3)", "tec": "1e16 m-2", "cal1": "s-1 (1e10 m-2 s-1)-1", "inttmm": "min", "psh": "m"}
    expected |= {"vlsr": "km s-1", "dvnedx": "m s-1 km-1", "mol": "lg(re 1 kg m-3)", "hm": "1"}
    assert {name: cf_unit(modern[name]) for name in expected} == expected
    assert [cf_unit(Parameter("other", 1, "x", "", unit)) for unit in ("ms", "mV/m", "enFlux")] == ["ms", "mV m-1", ""]
