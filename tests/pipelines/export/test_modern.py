"""HDF5, netCDF, CSV and Parquet out, read back by h5py, netCDF4, pandas and the csv module."""

import csv
import hashlib
import json
import resource
import sys

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from ionodb.config import VERSION
from ionodb.config.codes import LOCAL_TABLE, Parameter, code_table
from ionodb.config.errors import IonodbError
from ionodb.parsers.core.records import Quantity, RecordBlock
from ionodb.pipelines.export import staging
from ionodb.pipelines.export.columns import Column, in_modern_terms, name_columns
from ionodb.pipelines.export.madrigal import grids, hdf5
from ionodb.pipelines.export.tables.flat import flat_frame
from ionodb.pipelines.selection import selected as selection
from ionodb.pipelines.store.database import reading
from tests.support.helpers import execute, load, rows, run
from tests.support.madrigal_files import (
    NO_INTEGER,
    NOON,
    exported,
    read_listing,
    read_table,
    write_file,
    write_profiles,
)
from tests.support.plain_files import data_record, write

SUFFIXES = ["hdf5", "nc", "csv", "parquet"]
NAN = np.nan
equal = np.testing.assert_array_equal


def read_frame(path):
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


def read_netcdf(path):
    with netCDF4.Dataset(path) as root:
        root.set_auto_mask(False)
        return {name: variable[:] for name, variable in root.variables.items()}


@pytest.fixture
def profiles(sqlite_db, tmp_path):
    load(sqlite_db, write_profiles(tmp_path / "radar.hdf5"))
    return sqlite_db


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_flat_table(db, tmp_path, suffix):
    load(db, write_profiles(tmp_path / "radar.hdf5"))
    report = exported(db, tmp_path / f"out.{suffix}")
    frame = read_frame(report.paths[0])
    assert report.n_records == 2
    assert list(frame.columns[:12]) == [
        *("start_time", "end_time", "kinst", "kindat", "source_file", "record_no", "row_no"),
        *("elm", "range", "ti", "dti", "ti_quality"),
    ]
    assert str(pd.to_datetime(frame["start_time"])[3]) == "2021-03-10 12:01:00+00:00"
    equal(frame["row_no"], [0, 1, 2, 0, 1])
    equal(frame["elm"], [77.5, 77.5, 77.5, 90, 90])
    equal(frame["ti"], [500, 900, NAN, 510, 1300])
    equal(frame["dti"], [NAN, 45, NAN, 25.5, NAN])
    assert list(frame["ti_quality"].fillna("")) == ["assumed", "ok", "", "ok", "bad"]


def test_units_sources_and_version_are_inside(profiles, tmp_path):
    sha256 = hashlib.sha256((tmp_path / "radar.hdf5").read_bytes()).hexdigest()
    sources = [{"name": "radar.hdf5", "sha256": sha256, "format": "madrigal-hdf5"}]
    paths = {suffix: exported(profiles, tmp_path / f"out.{suffix}", kindats=[6400]).paths[0] for suffix in SUFFIXES}
    with paths["csv"].open() as stream:
        found = {(r["ti_unit"], r["range_unit"], r["source_file"], r["ionodb_version"]) for r in csv.DictReader(stream)}
    assert found == {("K", "km", "radar.hdf5", VERSION)}
    schema = pyarrow.parquet.read_schema(paths["parquet"])
    assert (schema.field("dti").metadata[b"unit"], json.loads(schema.metadata[b"source_files"])) == (b"K", sources)
    attrs = pd.read_parquet(paths["parquet"]).attrs
    assert (attrs["units"]["range"], attrs["ionodb_version"], attrs["selection"]) == (
        "km",
        VERSION,
        {"kindats": [6400]},
    )
    with netCDF4.Dataset(paths["nc"]) as root:
        assert (root["ti"].units, root.ionodb_version, json.loads(root.source_files)) == ("K", VERSION, sources)
    with h5py.File(paths["hdf5"]) as root:
        assert (root.attrs["ionodb_version"], json.loads(root.attrs["source_files"])) == (VERSION, sources)
    assert read_listing(paths["hdf5"], "Metadata/Source Files") == [("radar.hdf5", sha256, "madrigal-hdf5")]


def test_the_arrays_of_netcdf_and_hdf5(profiles, tmp_path):
    ti = np.array([[500, 900, NAN], [510, NAN, 1300]])
    found = read_netcdf(exported(profiles, tmp_path / "out.nc").paths[0])
    equal(found["timestamps"], [NOON, NOON + 60])
    equal(found["range"], [100, 200, 300])
    equal(found["elm"], [77.5, 90])
    equal(found["ti"], ti)
    equal(found["dti"], [[NAN, 45, NAN], [25.5, NAN, NAN]])
    equal(found["ti_quality"], [[1, 0, -1], [0, -1, 2]])
    with h5py.File(exported(profiles, tmp_path / "out.hdf5").paths[0]) as root:
        arrays = root["Data/Array Layout"]
        equal(arrays["2D Parameters/ti"], ti.T)
        equal(arrays["2D Parameters/dti"], [[-1, 25.5], [45, NAN], [NAN, -2]])
        equal(arrays["1D Parameters/elm"], [77.5, 90])


def test_two_independent_parameters(sqlite_db, tmp_path):
    columns = {"gdlat": [60.0, 60, 61, 61], "glon": [10.0, 20, 20, 10], "tec": [1.0, 2, 3, 4]}
    load(
        sqlite_db, write_file(tmp_path / "a.hdf5", [0, 0, 0, 1], columns, two_d=["tec"], independent=["gdlat", "glon"])
    )
    expected = np.array([[[1, 2], [NAN, 3]], [[NAN, NAN], [4, NAN]]])
    equal(read_netcdf(exported(sqlite_db, tmp_path / "out.nc").paths[0])["tec"], expected)
    with h5py.File(exported(sqlite_db, tmp_path / "out.hdf5").paths[0]) as root:
        equal(root["Data/Array Layout/2D Parameters/tec"], np.moveaxis(expected, 0, -1))


@pytest.mark.parametrize(
    ("ranges", "reason"),
    [
        ([100, 100, 300, 100, 300], "two rows at one value"),
        ([100, NAN, 300, 100, 300], "no value"),
        ([100, np.inf, np.inf, 100, 300], "no value"),
    ],
)
def test_rows_that_fit_no_grid_are_not_lost(sqlite_db, tmp_path, ranges, reason):
    load(sqlite_db, write_profiles(tmp_path / "a.hdf5", range=np.array(ranges, float)))
    report = exported(sqlite_db, tmp_path / "out.hdf5")
    assert reason in report.notes[0]
    equal(read_table(report.paths[0])["ti"], [500, 900, NAN, 510, 1300])
    found = read_netcdf(exported(sqlite_db, tmp_path / "out.nc").paths[0])
    equal(found["row"], [0, 1, 2])
    equal(found["ti"], [[500, 900, NAN], [510, 1300, NAN]])
    equal(found["range"][0], ranges[:3])


def test_rows_with_no_independent_parameter_are_numbered(sqlite_db, tmp_path):
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0, 0, 1], {"tn": [1.0, 2, 3]}, two_d=["tn"]))
    (out,) = exported(sqlite_db, tmp_path / "out.hdf5").paths
    equal(read_table(out)["row"], [0, 1, 0])
    assert read_listing(out, "Metadata/Independent Spatial Parameters")[0][0] == "row"


def test_an_array_layout_that_is_large_and_nearly_empty_is_left_out(sqlite_db, tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_LARGE_ARRAYS_CELLS", 1000)
    columns = {"range": np.arange(50.0), "ti": 900.0}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", range(50), columns, two_d=["ti"], independent=["range"]))
    assert "only 50 of its 2,500 cells" in exported(sqlite_db, tmp_path / "out.hdf5").notes[0]
    assert read_netcdf(exported(sqlite_db, tmp_path / "out.nc").paths[0])["ti"].shape == (50, 1)


@pytest.mark.parametrize(("heights", "ti"), [((2, 0, 1), [900, 901, NAN, 900]), ((0, 0), [NAN, NAN])])
def test_records_with_no_rows_keep_their_1d_values(sqlite_db, tmp_path, heights, ti):
    load(
        sqlite_db,
        write(tmp_path / "a.bin", b"".join(data_record(900, minute=n, rows=h) for n, h in enumerate(heights))),
    )
    for table in (
        read_table(exported(sqlite_db, tmp_path / "out.hdf5").paths[0]),
        read_frame(exported(sqlite_db, tmp_path / "out.csv").paths[0]),
    ):
        equal(table["ti"], ti)
        equal(table["elm"], [90] * len(ti))
    found = read_netcdf(exported(sqlite_db, tmp_path / "out.nc").paths[0])
    equal(found["elm"], [90] * len(heights))
    equal(np.isfinite(found["ti"]).sum(axis=1), heights)


def test_as_many_columns_as_hdf5_holds_and_no_more(sqlite_db, tmp_path):
    codes = np.arange(5100, 7100)
    for name, count in (("fits.bin", 1890), ("wide.bin", 2000)):
        words = [16 + 2 * count, 1002, 72, 1, 1990, 101, 0, 0, 1990, 101, 1, 0, 16, count, 0, 0]
        load(sqlite_db, write(tmp_path / name, np.r_[words, codes[:count], codes[:count]].astype(">i2").tobytes()))
    assert read_table(exported(sqlite_db, tmp_path / "a.hdf5", sources=["fits.bin"]).paths[0])["code6989"] == 6989
    with pytest.raises(IonodbError, match="2,011 columns"):
        exported(sqlite_db, tmp_path / "b.hdf5", sources=["wide.bin"])


def test_several_layouts(profiles, tmp_path):
    load(profiles, write_file(tmp_path / "index.hdf5", [5, 6, 7], {"kinst": 210, "kp": [1.0, 2, 3]}))
    load(profiles, write_profiles(tmp_path / "again.hdf5", ut1_unix=NOON + 600.0, ut2_unix=NOON + 660.0))
    for suffix in ("hdf5", "nc"):
        report = exported(profiles, tmp_path / f"out.{suffix}")
        assert [path.name for path in report.paths] == [f"out.{suffix}", f"out_2.{suffix}"]
        assert f"out_2.{suffix} has 3 records of KINST/KINDAT 210/6400" in report.notes[0]
        assert report.n_records == 7
    equal(read_table(tmp_path / "out.hdf5")["recno"], [0, 0, 0, 1, 1, 2, 2, 2, 3, 3])
    assert [row[0] for row in read_listing(tmp_path / "out_2.hdf5", "Metadata/Source Files")] == ["index.hdf5"]
    equal(read_netcdf(tmp_path / "out.nc")["source_no"], [0, 0, 1, 1])
    frame = read_frame(exported(profiles, tmp_path / "out.csv").paths[0])
    equal(frame["kp"], [NAN] * 5 + [1, 2, 3] + [NAN] * 5)
    equal(frame["row_no"][5:8], [-1] * 3)
    (tmp_path / "out.hdf5").unlink()
    with pytest.raises(IonodbError, match=r"out_2\.hdf5 exists"):
        exported(profiles, tmp_path / "out.hdf5")
    assert "out_2.hdf5 was there before" in exported(profiles, tmp_path / "out.hdf5", instruments=[72]).notes[0]


def test_integers_and_strings_come_out_as_they_went_in(db, tmp_path):
    columns = {
        "sat_id": np.array([15, NO_INTEGER, -1]),
        "counter": np.array([2**53 + 1, NO_INTEGER, 7]),
        "gps_site": np.array([b"trom", b"", "Tromsø".encode()]),
        "range": [1.0, 2.0, 1.0],
    }
    load(db, write_file(tmp_path / "a.hdf5", [0, 0, 1], columns, two_d=list(columns), independent=["range"]))
    table = read_table(exported(db, tmp_path / "out.hdf5").paths[0])
    for name, cells in columns.items():
        equal(table[name], cells, strict=True)
    found = pyarrow.parquet.read_table(exported(db, tmp_path / "out.parquet").paths[0]).to_pydict()
    assert (found["counter"], found["gps_site"]) == ([2**53 + 1, None, 7], ["trom", None, "Tromsø"])
    found = read_netcdf(exported(db, tmp_path / "out.nc").paths[0])
    assert found["counter"].tolist() == [[2**53 + 1, NO_INTEGER], [7, NO_INTEGER]]
    assert found["gps_site"].tolist() == [["trom", ""], ["Tromsø", ""]]
    with reading(db) as connection:
        frame = flat_frame(selection.Selected(connection, selection.Selection()))
    assert (frame["counter"][0], frame.attrs["units"]["range"]) == (2**53 + 1, "km")


def test_a_prologue_that_is_out_of_the_ordinary_is_kept(db, tmp_path):
    columns = {"recno": [7, 7, 3], "sec": [30.25, 60, 30], "ut1_unix": [1 / 3, 60, NOON + 120], "ti": 900.0}
    load(db, source := write_file(tmp_path / "a.hdf5", range(3), columns))
    assert read_table(exported(db, tmp_path / "all.hdf5").paths[0]).tolist() == read_table(source).tolist()
    execute(db, "UPDATE record_entries SET start_time = '2021-03-10 12:00:20' WHERE record_no = 0")
    table = read_table(exported(db, tmp_path / "some.hdf5", kindats=[6400]).paths[0])
    assert table[["recno", "ut1_unix", "sec"]].tolist() == [(0, NOON + 20, 40), (1, 60, 60), (2, NOON + 120, 30)]


def test_corrections_show_and_no_mark_or_error_is_mistaken(new_database, tmp_path):
    database, again = new_database(), new_database()
    columns = {"nel": 1.0, "dnel": [0.5, 0.5, -1, -2, 0.5], "sat_id": 15}
    load(database, write_file(tmp_path / "a.hdf5", range(5), columns))
    change = "UPDATE record_values SET {} WHERE code = {} AND record_id % 100 = {}"
    for arguments in (("error = -1", 520, 0), ("error = -2", 520, 1), ("quality = 2", 520, 4)):
        execute(database, change.format(*arguments))
    execute(database, change.format("value = 15.5, quality = 1", 4200, 0))
    report = exported(database, tmp_path / "out.hdf5")
    table = read_table(report.paths[0])
    assert [error in (-1, -2) for error in table["dnel"]] == [False, False, True, True, True]
    np.testing.assert_allclose(table["dnel"], [-1, -2, -1, -2, -2], rtol=1e-15)
    assert (table["sat_id"][0], table["dsat_id"][0]) == (15.5, -1)
    assert "1 errors gave way" in report.notes[0]
    load(again, report.paths[0])
    assert rows(again, "SELECT error, quality FROM measurements WHERE code = 520 ORDER BY record_no") == [
        *((-1, "ok"), (-2, "ok"), (None, "assumed"), (None, "bad"), (None, "bad"))
    ]
    frame = read_frame(exported(database, tmp_path / "out.csv").paths[0])
    equal(frame["dnel"], [-1, -2, NAN, NAN, 0.5])
    assert list(frame["nel_quality"]) == ["ok", "ok", "assumed", "bad", "bad"]


def test_two_quantities_with_one_name_get_two_columns(sqlite_db, tmp_path):
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0], {"ne": 1e5}, described={"ne": ("Density", 0, "cm-3")}))
    assert read_listing(exported(sqlite_db, tmp_path / "a2.hdf5").paths[0], "Metadata/Data Parameters")[-1][::3] == (
        *("NE", "cm-3"),
    )
    load(sqlite_db, write_file(tmp_path / "b.hdf5", [1], {"ne": 2e11}))
    frame = read_frame(exported(sqlite_db, tmp_path / "out.csv").paths[0])
    (other,) = [name for name in frame if name.removeprefix("ne_").isdigit()]
    equal(frame[["ne", other]], [[NAN, 1e5], [2e11, NAN]])
    assert (frame["ne_unit"][0], frame[f"{other}_unit"][0]) == ("m-3", "cm-3")


def test_old_codes_are_named_by_their_meaning():
    ncar = code_table("ncar")
    old = [ncar[code] for code in (10, 505, 524, 531, 550, 552, 620, 830, 1411)]
    old += [Parameter(LOCAL_TABLE, 30000 + n, name, "", "") for n, name in enumerate(["dte", "a/b", "=x"])]
    one, time = np.ones(1), np.zeros(1, "M8[us]")
    quantities = [Quantity(parameter, one * 3e16, one * 1e16) for parameter in old]
    block = in_modern_terms(RecordBlock(72, 1, np.arange(1), time, time, np.zeros(1, int), quantities))
    names = name_columns(Column(quantity.parameter) for quantity in block.scalars)
    assert [names[quantity.parameter] for quantity in block.scalars] == [
        *("year_10", "popl", "tec", "neucmx", "ti", "tip1", "po+", "mol_830", "vn1", "dte_30000", "a_b", "x=x")
    ]
    tec = block.scalars[2]
    assert (tec.parameter.unit, tec.values[0], tec.errors[0]) == ("TECU", pytest.approx(3), pytest.approx(1))


def test_text_in_a_csv_stays_text(sqlite_db, tmp_path):
    texts = [b"=1+1", b"+A1", b"-2", b"@SUM(A1)", b'a,"b"\nc']
    described = {"=cmd": ("", 0, "=HYPERLINK(1)")}
    load(sqlite_db, write_file(tmp_path / "=a.hdf5", range(5), {"=cmd": texts, "vo": -3.5}, described=described))
    with exported(sqlite_db, tmp_path / "out.csv").paths[0].open(newline="") as stream:
        found = list(csv.DictReader(stream))
    assert [row["x=cmd"] for row in found] == ["'=1+1", "'+A1", "'-2", "'@SUM(A1)", 'a,"b"\nc']
    assert [found[0][name] for name in ("source_file", "x=cmd_unit", "vo")] == ["'=a.hdf5", "'=HYPERLINK(1)", "-3.5"]


def test_notes_and_experiment_parameters_follow_the_selection(db, tmp_path):
    notes = ["Catalog information from record 0:", "CPI     Ann", "Header information from record 1:", b"C  \xb0C"]
    experiment = [("start time", "long ago"), ("instrument PI", "Ann"), ("NAME", "reserved in netCDF")]
    load(db, write_file(tmp_path / "a.hdf5", range(3), {"kp": [1.0, 2, 3]}, notes=notes, experiment=experiment))
    execute(db, "UPDATE header_cards SET text = 'CPI     Bea' WHERE keyword = 'CPI'")
    (out,) = exported(db, tmp_path / "out.hdf5", filters=["kp=2:"]).paths
    with h5py.File(out) as root:
        assert [line.rstrip() for (line,) in root["Metadata/Experiment Notes"][:].tolist()][1::2] == [
            b"CPI     Bea",
            notes[3],
        ]
    stated = dict(read_listing(out, "Metadata/Experiment Parameters"))
    assert (stated["start time"], stated["instrument PI"]) == ("2021-03-10 12:01:00 UT", "Ann")
    assert (stated["instrument code(s)"], stated["instrument latitude"]) == ("72", "69.583")
    with netCDF4.Dataset(exported(db, tmp_path / "out.nc").paths[0]) as root:
        assert (root.catalog_text, root.header_text, root.instrument_PI) == ("CPI     Bea", "C  °C", "Ann")
    (bare,) = exported(db, tmp_path / "bare.hdf5", headers=False).paths
    assert read_listing(bare, "Metadata/Experiment Notes") == [("",)]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_size_of_the_chunks_changes_nothing(sqlite_db, tmp_path, monkeypatch, suffix):
    recno = np.repeat(np.arange(12), [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
    row = np.arange(len(recno)) - np.searchsorted(recno, recno)
    columns = {"kinst": 31 + recno % 2, "pl": recno % 3 * 1.0, "range": 100.0 - row, "ti": np.arange(len(recno)) * 1.0}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", recno, columns, two_d=["ti"], independent=["range"], split=["pl"]))

    def read(path):
        if suffix == "nc":
            return read_netcdf(path)
        if suffix != "hdf5":
            return read_frame(path).to_dict("list")
        with h5py.File(path) as root:
            arrays = {name: group["2D Parameters/ti"][:] for name, group in root["Data/Array Layout"].items()}
        assert len(arrays) == 6
        equal(arrays["Array with kinst=32 and pl=1.0 "][-1], [3, 25])
        return arrays | {name: read_table(path)[name] for name in ("recno", "kinst", "ti")}

    whole = read(exported(sqlite_db, tmp_path / f"whole.{suffix}").paths[0])
    monkeypatch.setattr(selection, "_BATCH_CELLS", 70)
    monkeypatch.setattr(staging, "_SLICE_CELLS", 50)
    monkeypatch.setattr(grids, "_WINDOW_CELLS", 10)
    np.testing.assert_equal(read(exported(sqlite_db, tmp_path / f"chunked.{suffix}").paths[0]), whole)
    assert np.nansum(whole["ti"]) == 51 * 52 / 2


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_written_when_a_filter_leaves_nothing(profiles, tmp_path, suffix):
    with pytest.raises(selection.EmptySelection):
        exported(profiles, tmp_path / f"out.{suffix}", filters=["ti=9000:"])
    assert [path.name for path in tmp_path.iterdir()] == ["radar.hdf5"]


@pytest.mark.parametrize("suffix", ["hdf5", "nc"])
def test_a_failed_write_is_an_error_and_leaves_nothing(sqlite_db, tmp_path, suffix):
    columns = {f"p{n}": 1.0 for n in range(40)} | {"range": 1.0}
    load(sqlite_db, write_file(tmp_path / "a.hdf5", [0], columns, two_d=list(columns), independent=["range"]))
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))  # noqa: E731
    done = run("export", tmp_path / f"out.{suffix}", db=sqlite_db, preexec_fn=limit)
    assert (done.returncode, "cannot write" in done.stderr) == (1, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.hdf5"]


def test_netcdf_names_its_extra(profiles, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(IonodbError, match="'netcdf' extra"):
        exported(profiles, tmp_path / "out.nc")
