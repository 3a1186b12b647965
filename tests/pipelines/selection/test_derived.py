"""Derived names in selections, exports, plots and commands, on the synthetic day."""

import json
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import ionodb
from ionodb.config.errors import IonodbError, UsageError
from ionodb.config.settings import Settings
from ionodb.config.settings.serve import StandingExport
from ionodb.models.engines import Database
from ionodb.notices import NoteWarning
from ionodb.pipelines.export.standing import refresh
from ionodb.pipelines.plots.series import plot_series
from ionodb.pipelines.selection.terms import EmptySelection, Selection
from ionodb.pipelines.store.database import reading
from tests.support.helpers import address, execute, invoke

RADAR = "mlh890313a.001"


@pytest.fixture(scope="module")
def database(new_day) -> Database:
    return new_day("sqlite")


@pytest.fixture(scope="module")
def day(database):
    return ionodb.open(address(database))


@pytest.fixture
def without_indices(sqlite_db, day_files):
    db = ionodb.open(address(sqlite_db))
    db.ingest(path for path in day_files if path.name == RADAR)
    return db


def test_a_local_time_goes_round(day):
    for name in ("mlt", "slt"):
        every = day.select(source=RADAR, parameters=["ti", name])[name]
        low, high = every.quantile([0.3, 0.8])
        outer = day.select(source=RADAR, parameters=["ti", name], filter=f"{name}={high}:{low}")[name]
        assert 0 < len(outer) < len(every)
        assert outer.tolist() == every[(every >= high) | (every <= low)].tolist()
        assert len(day.select(source=RADAR, filter=f"{name}=0:24")) == len(every)
    with pytest.raises(UsageError, match="low end is above"):
        day.select(source=RADAR, filter="szen=100:80")


def test_the_stored_columns_are_the_derived_names_rounded(day):
    named = day.select(source=RADAR, parameters="ti,szen,aacgm_lat,mlt")
    stored = day.query(
        "SELECT p.* FROM plasma p JOIN files f ON f.id = p.file_id WHERE f.name = :name ORDER BY record_id, row_no",
        name=RADAR,
    )
    assert len(stored) == len(named) > 100
    for column, name, decimals in (
        ("solar_zenith", "szen", 2),
        ("magnetic_latitude", "aacgm_lat", 2),
        ("mlt_hours", "mlt", 3),
    ):
        assert stored[column].tolist() == named[name].round(decimals).tolist()


@pytest.mark.every_engine
def test_a_stored_column_can_be_changed(db, day_files):
    archive = ionodb.open(address(db))
    archive.ingest(path for path in day_files if path.name == RADAR)
    execute(db, "UPDATE plasma SET mlt_hours = 23.456, magnetic_latitude = -1.15 WHERE row_no = 0")
    found = archive.query("SELECT DISTINCT mlt_hours, magnetic_latitude FROM plasma WHERE row_no = 0")
    assert found.to_numpy().tolist() == [[23.456, -1.15]]
    assert len(archive.refresh().files) == 1
    assert archive.refresh().files == []


@pytest.mark.parametrize(
    "source",
    [
        RADAR,
        "06171600.mat",
        "dms_19890313_09s4_synthetic.hdf5",
        "i2_av_tro_1989072120007_synthetic.cdf",
        "synthetic_f08dm89mar13.dat",
        "f9-synthetic.tape",
    ],
)
def test_every_format_gives_them_and_a_cedar_export_keeps_them(day, sqlite_db, tmp_path, source):
    steps = {"szen": 0.01, "bmag": 1e-8, "aacgm_lat": 0.01, "magconjlon": 0.01, "f10.7": 1e-23, "tnm": 1, "mol": 0.001}
    back = ionodb.open(address(sqlite_db))
    with warnings.catch_warnings(action="ignore", category=NoteWarning):
        first = day.select(source=source, parameters=list(steps))
        assert day.export(tmp_path / "out.cbf", source=source, parameters=list(steps)).unfit == 0
    back.ingest(tmp_path / "out.cbf")
    again = back.select().rename(columns={"mol_830": "mol"})  # NCAR's table has it too, with the right unit
    assert first.bmag.between(3e-5, 6e-5).all()
    for name, step in steps.items():
        np.testing.assert_allclose(again[name].dropna(), first[name], atol=step * 0.501, rtol=0, equal_nan=False)
    assert "IGRF-14" in " ".join(back.query("SELECT text FROM header_cards").text)


def test_the_files_value_wins(day):
    held = day.select(source="synthetic_f08dm89mar13.dat", parameters="mlt,szen")
    assert held.mlt.tolist() == day.select(source="synthetic_f08dm89mar13.dat").mlt.tolist()
    assert list(held.attrs["derived"]) == ["szen"]


def test_a_models_name_brings_in_no_records_that_lack_the_measured_ones(day):
    assert len(day.select(parameters="tn,szen")) == len(day.select(parameters="tn")) > 0


def test_exports_say_what_was_derived(day, tmp_path):
    for suffix in ("csv", "parquet", "hdf5"):
        day.export(tmp_path / f"out.{suffix}", source=RADAR, parameters="ti,mlt,mol,aspect", filter="kp=0:")
    derived = json.loads(pyarrow.parquet.read_schema(tmp_path / "out.parquet").metadata[b"derived"])
    (index_file,) = day.query("SELECT DISTINCT f.name FROM indices i JOIN files f ON f.id = i.file_id").name
    assert set(derived) == {"kp", "mlt", "mol", "aspect"}
    assert derived["kp"] == index_file
    assert derived["mlt"].startswith("AACGM-v2 (aacgmv2 2.")
    assert derived["mol"].endswith(f"with the indices of {index_file}, SW_synthetic.txt")  # GFZ has no 81-day mean
    with h5py.File(tmp_path / "out.hdf5") as file:
        assert json.loads(file.attrs["derived"]) == derived
    row = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert (row.mlt_model, row.mol_unit, "ti_model" in row) == (derived["mlt"], "lg(kg/m3)", False)


def test_with_no_indices_it_says_which_file_to_get(without_indices):
    for ask in (
        lambda: without_indices.select(filter="kp=3:"),
        lambda: without_indices.select(parameters="tnm"),
        lambda: without_indices.derive("1989-03-13", None, None, None, "f10.7"),
    ):
        with pytest.raises(IonodbError, match=r"SW-All.csv from https://celestrak"):
            ask()


def test_one_note_counts_each_missing_value_once(without_indices, sqlite_db, tmp_path):
    execute(sqlite_db, "UPDATE record_values SET value = 5000 WHERE code = 110 AND row_no < 2")
    count = 2 * len(without_indices.query("SELECT id FROM records"))
    with pytest.warns(NoteWarning) as caught:
        without_indices.export(tmp_path / "out.csv", parameters="mlt,aacgm_lat,szen", filter="mlt=0:24")
    assert [str(warning.message).split(": ")[-1] for warning in caught] == [f"mlt ({count})"]
    with pytest.raises(EmptySelection, match=rf"mlt \({count}\)"):
        without_indices.select(filter="mlt=20:21")


def test_a_standing_export_takes_them(database, day, tmp_path):
    standing = StandingExport(tmp_path / "out.csv", sources=(RADAR,), parameters=("ti", "kp"), filters=("szen=90:",))
    assert refresh(database, standing, Settings()).status == "written"
    assert (
        pd.read_csv(standing.path).kp.tolist()
        == day.select(source=RADAR, parameters="ti,kp", filter="szen=90:").kp.tolist()
    )


def test_a_plot_draws_and_filters_by_them(database, day):
    selection = Selection(sources=[RADAR], parameters=["szen", "kp"], filters=["szen=90:"])
    with reading(database) as connection:
        plot = plot_series(connection, selection)
    drawn = np.asarray(plot.figure.axes[0].collections[0].get_offsets())[:, 1]
    assert sorted(drawn) == sorted(day.select(source=RADAR, parameters="szen", filter="szen=90:").szen)


def test_derive_takes_times_in_any_form_and_keeps_a_frames_rows(day):
    frame = pd.DataFrame({"time": pd.to_datetime(["1989-03-13 13:00+01:00"] * 2), "east": [30, 345]}, index=[7, 3])
    assert day.derive(frame.time, None, frame.east, None, ["SLT"]).slt.to_dict() == {7: 14, 3: 11}
    assert day.derive("1989-03-13T06:00Z", 0, 0, 0, "slt").slt.tolist() == [6]
    assert day.derive([], [], [], [], "szen,bmag,mlt,szenc,tnm").shape == (0, 5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("1989-03-13", 120, 60, 300, "szen"), "beyond 90 degrees"),
        (("1989-03-13", 60, 20, None, "mlt"), "needs altitude_km"),
        (("1989-03-13", 60, 20, 300, "aspect"), "cannot be derived from a time and a place"),
        (("1989-03-13", 60, 20, 300, "szne"), "Did you mean szen"),
        (("1989-03-13", [60, 61], [1, 2, 3], 300, "szen"), "one value a point"),
        (("1989-03-13", "north", 20, 300, "szen"), "latitude takes numbers"),
        ((605793600, 60, 20, 300, "szen"), "as a time"),
    ],
)
def test_derive_refuses(day, arguments, words):
    with pytest.raises(UsageError, match=words):
        day.derive(*arguments)


def test_they_are_listed_without_a_database(tmp_path):
    listed = {
        row["mnemonic"]: row
        for row in json.loads(invoke("list", "parameters", "--derived", "--json", cwd=tmp_path).stdout)
    }
    assert (listed["szen"]["code"], listed["f10.7"]["unit"], listed["nel"]["code"]) == (180, "W/m2/Hz", 520)
    assert listed["bmag"]["model"].startswith("IGRF-14 (ppigrf ")
    assert list(tmp_path.iterdir()) == []


def test_without_the_extra_it_says_what_to_install(database):
    program = "import sys, ionodb; sys.modules['pymsis'] = None; "
    program += "ionodb.open(sys.argv[1]).derive('1989-03-13 12:00', 0, 0, 300, 'tnm')"
    done = subprocess.run(
        [sys.executable, "-c", program, address(database)], capture_output=True, text=True, check=False
    )
    assert 'pip install ".[msis]"' in done.stderr.splitlines()[-1]
