"""Reducing stored telemetry: what is kept, replaced and exported; the calibration file; and the commands."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.config.ssies_calibration import EXAMPLE, Calibration, Flag
from ionodb.pipelines.export.run import export
from ionodb.pipelines.formats.ssies.tapes.sample_flight import telemetry_at
from ionodb.pipelines.formats.ssies.tapes.samples import backward, data_records, playback
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.reduce.run import Reduction, read_calibration, reduce_telemetry
from ionodb.pipelines.selection.terms import Selection
from tests.support.helpers import invoke, load, rows, run, scalar
from tests.support.plain_files import snapshot
from tests.support.prefect_server import last_run, of_run
from tests.support.ssies_tapes import CALIBRATION, NOON, columns, frames_of, moment, write_tape

VIEWS = ("ssies_drift", "ssies_scintillation", "ssies_electrons", "ssies_rpa", "ssies_microprocessor")
USABLE = sorted(set(range(NOON + 1, NOON + 180)) - {NOON + 70, NOON + 71, NOON + 130, NOON + 131})
TEXT = EXAMPLE.read_text()


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Three minutes, with second 70 missing and the cycle bit of second 130 wrong."""
    times = backward(NOON, NOON + 180)
    records = data_records(times)
    frames_of(records)[1, 49, 0] = 1
    frames_of(records)[0, 49, 2] ^= 1 << 35
    return write_tape(tmp_path_factory.mktemp("tape") / "tape", playback(times, records))


@pytest.fixture
def loaded(sqlite_db, tape):
    load(sqlite_db, tape)
    return sqlite_db


def reduce(database, start=None, end=None, calibration=CALIBRATION, rpa=False):
    span = (None if second is None else moment(NOON + second) for second in (start, end))
    return reduce_telemetry(database, Reduction(calibration, *span, rpa))


def test_results_are_ours_and_no_second_is_there_twice(db, tape):
    load(db, tape)
    report = reduce(db, rpa=True)
    assert report.seconds == {"ok": 175, "after_gap": 2, "same_cycle": 2}
    assert reduce(db, rpa=True).paths == reduce(db, 30, 101).paths == []
    time, before = columns(db, "density", "ssies_scintillation")
    assert time.tolist() == USABLE

    halved = replace(CALIBRATION.scintillation, area_m2=4e-4)
    other = Calibration(name="wide", satellite="F9", scintillation=halved)
    report = reduce(db, 30, 101, other)
    assert report.paths == ["derived:ssies/F9/1989-03-13/F9-1989-03-13-scintillation"]
    assert "the rpa results of an earlier calibration, 'FICTITIOUS example', still stand" in " ".join(report.notes)
    time, after = columns(db, "density", "ssies_scintillation")
    assert time.tolist() == USABLE
    np.testing.assert_allclose(after / before, np.where((time >= NOON + 30) & (time < NOON + 101), 0.5, 1), rtol=3e-4)
    made_by = "SELECT start_time, fictitious FROM ssies_reductions WHERE product = 'scintillation' ORDER BY 1"
    assert [(str(start)[11:], bool(made_up)) for start, made_up in rows(db, made_by)] == [
        ("00:00:00", True),
        ("12:00:30", False),
        ("12:01:41", True),
    ]
    for view in VIEWS:
        assert rows(db, f"SELECT DISTINCT origin FROM {view}") == [("ionodb",)]
    assert scalar(db, "SELECT count(*) FROM satellite_minutes") == 3
    assert scalar(db, "SELECT count(*) FROM files WHERE status = 'loaded' AND message LIKE '%FICTITIOUS%'") == 5
    assert verify(db, sources=True).problems == []


def test_parts_reduced_at_once_equal_the_whole(new_database, engine, tape):
    whole, parts = new_database(engine), new_database(engine)
    for database in (whole, parts):
        load(database, tape)
    reduce(whole, 0, 180)
    with ThreadPoolExecutor(1 if engine == "duckdb" else 3) as pool:  # DuckDB has one writer
        list(pool.map(lambda span: reduce(parts, *span), [(90, 180), (0, 42), (33, 90)]))
    assert snapshot(parts) == snapshot(whole)


def test_a_calibration_that_gives_nothing_takes_the_old_results_away(loaded):
    reduce(loaded)
    never = replace(CALIBRATION.drift, when=(Flag(word=120, value=7),))
    report = reduce(loaded, calibration=replace(CALIBRATION, drift=never))
    assert report.products["drift"] == {"sets": 0, "seconds_in_another_mode": 175}
    assert scalar(loaded, "SELECT count(*) FROM ssies_drift") == 0
    reduce(loaded)
    assert scalar(loaded, "SELECT count(*) FROM ssies_drift") == 6 * 175
    remove(loaded, ["F9-1989-03-13-drift"])
    assert scalar(loaded, "SELECT count(*) FROM ssies_drift") == 0


def test_the_rpa_is_on_request_and_the_microprocessor_stays_counts_unless_mapped(loaded):
    reduce(loaded, calibration=replace(CALIBRATION, microprocessor=None))
    assert [scalar(loaded, f"SELECT count(*) FROM {view}") for view in VIEWS] == [1050, 175, 42, 0, 0]


def test_a_value_outside_its_fields_range_is_missing(loaded):
    report = reduce(loaded, calibration=replace(CALIBRATION, drift=replace(CALIBRATION.drift, geometry=7)))
    _, *drifts = columns(loaded, "horizontal, vertical", "ssies_drift")
    assert np.nanmax(np.abs(drifts)) <= 3000
    assert np.isnan(drifts).sum() == report.products["drift"]["values_out_of_range"] > 100


def test_results_export_as_phase_2_files(loaded, new_database, tmp_path):
    reduce(loaded, rpa=True)
    export(loaded, tmp_path / "all.dat", Selection(), format="ssies-phase2")
    assert (tmp_path / "all.dat").stat().st_size == 22_920 + 19_920 + 9840 + 7440 + 9840
    load(again := new_database(), tmp_path / "all.dat")
    values = ("horizontal", "density", "temperature", "temperature", "oxygen_density")
    for view, value in zip(VIEWS, values, strict=True):
        query = f"SELECT time, {value} FROM {view} WHERE {value} IS NOT NULL ORDER BY 1, 2"
        assert rows(again, query) == rows(loaded, query) != []


def test_an_interval_without_telemetry_says_what_there_is(loaded):
    with pytest.raises(IonodbError, match=r"no telemetry of F9 in that interval.* F9 from 1989-03-13 12:00:00"):
        reduce(loaded, 600, 900)
    with pytest.raises(UsageError, match="must come after the start"):
        reduce(loaded, 60, 60)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_calibration_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "c.toml").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert read_calibration(tmp_path / "c.toml") == CALIBRATION


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("geometry =", "geometri =", r"line 17: drift.geometri: there is no such setting; did you mean geometry\?"),
        ("area_m2 = 2.0e-3", "area_m2 = 0", "line 29: electrons.area_m2: must be above 0"),
        ("area_m2 = 2.0e-3", "", "electrons.area_m2: must be given"),
        ("word = 70", "word = 121", "drift.aperture_volts.word: must be from 1 to 120"),
        (", valid = [0, 4]", "", "table: needs a value for each count from 0 to 511"),
        ("mask = 1, value = 1", "mask = 1, value = 2", "could never be met"),
        ("[-5.12, 0.02]", "[nan, 0.02]", "must be finite"),
        ('"F9"', '"F15"', "satellite: must name F8, F9 or F10"),
        ("masses = [1, 16]", "masses = [1, 17]", r"rpa.masses\[2\]: must be 1, 4 or 16"),
    ],
)
def test_a_wrong_calibration_is_named(tmp_path, old, new, message):
    (tmp_path / "c.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(UsageError, match=message):
        read_calibration(tmp_path / "c.toml")


def test_a_calibration_is_of_one_satellite():
    with pytest.raises(UsageError, match="calibrates F9, not F8"):
        read_calibration(Path(str(EXAMPLE)), "F8")


def test_without_a_calibration_the_command_says_what_it_needs_and_stops(loaded):
    done = invoke("ssies", "reduce", "--start", "1989-03-13", db=loaded)
    assert (done.returncode, done.stdout) == (2, "")
    assert "needs --calibration FILE" in done.stderr
    assert scalar(loaded, "SELECT count(*) FROM files") == 1


def test_the_commands(loaded, tmp_path):
    example = invoke("ssies", "example-calibration").stdout
    assert example.startswith("# FICTITIOUS")
    (tmp_path / "c.toml").write_text(example)
    span = ("--start", "1989-03-13 12:01", "--end", "1989-03-13 12:02:30")
    done = run("ssies", "reduce", "--calibration", tmp_path / "c.toml", *span, "--json", db=loaded)
    assert (done.returncode, json.loads(done.stdout)["products"]["drift"]) == (0, {"sets": 86})
    assert "FICTITIOUS" in done.stderr

    shown = [line.split()[3:] for line in invoke("ssies", "tapes", db=loaded).stdout.splitlines()]
    assert ["seconds", "rejected", "bad_sync", "1"] in shown

    assert invoke("ssies", "dump", tmp_path / "raw.csv", *span, db=loaded).returncode == 0
    dumped = list(csv.DictReader((tmp_path / "raw.csv").read_text().splitlines()))
    assert len(dumped) == 89
    flagged = {row["time"][11:]: row["status"] for row in dumped if row["status"] != "ok"}
    assert flagged == {"12:01:11": "after_gap", "12:02:10": "same_cycle", "12:02:11": "same_cycle"}
    words = telemetry_at(np.r_[NOON + 60])[0]
    table_1 = {"hkp_1": 1, "scin_1": 2, "rpa_24": 118, "elec_12": 59, "swpmon_7": 65, "drift_2": 16, "smfilt_10": 51}
    assert {name: int(dumped[0][name]) for name in table_1} == {name: words[n - 1] for name, n in table_1.items()}
    again = invoke("ssies", "dump", tmp_path / "raw.csv", db=loaded)
    assert (again.returncode, "--overwrite" in again.stderr) == (1, True)


def test_the_flow(loaded, prefect_url):
    assert run("ssies", "reduce", "--calibration", EXAMPLE, db=loaded).returncode == 0
    flow_run = last_run(prefect_url, "ionodb-ssies-reduce")
    assert flow_run["state_type"] == "COMPLETED"
    assert "FICTITIOUS" in of_run(prefect_url, "artifacts", flow_run)[0]["data"]
    assert scalar(loaded, "SELECT count(*) FROM ssies_scintillation") == 175


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_seconds", [1, 2, 120])
def test_telemetry_that_is_noise_or_too_short_gives_no_fit(sqlite_db, tmp_path, n_seconds):
    times = np.arange(NOON, NOON + n_seconds)
    records = data_records(times)
    frames_of(records)[:, :n_seconds, 2:] = (
        np.random.default_rng(5).integers(2**36, size=30 * n_seconds).reshape(len(records), -1, 30)
    )
    load(sqlite_db, write_tape(tmp_path / "tape", playback(times, records)))
    report = reduce(sqlite_db, rpa=True)
    assert report.seconds.total() == n_seconds
    assert report.products["rpa"]["sets"] == report.products["electrons"]["sets"] == 0


def test_a_phase_1_file_reduces_like_its_tape(loaded, new_database, tmp_path):
    export(loaded, tmp_path / "phase1", Selection(), format="ssies-phase1")
    load(other := new_database(), tmp_path / "phase1")
    assert reduce(other) == reduce(loaded)
    query = "SELECT time, density, temperature FROM ssies_electrons ORDER BY 1"
    assert rows(other, query) == rows(loaded, query) != []
