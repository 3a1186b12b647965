"""SSIES out as CEDAR, and in again."""

import csv
import random
from datetime import datetime

import numpy as np
import pytest

from tests.support.helpers import invoke, load, rows
from tests.support.ssies_files import dm, minute, minutes, packed, phase1_minute, phase1_record, random_minute
from tests.support.ssies_steps import Bench

FLAVOURS = ("cbf", "blocked", "unblocked", "madrigal", "character")
VALUES = "SELECT kindat, start_time, row_no, code, mnemonic, value FROM measurements"
# Madrigal's scale is coarser than the source for these: half its step. A local code has each of them exactly.
COARSE = {510: 5e4, 550: 0.5, 560: 0.5, 54: 0.0005}


@pytest.fixture(scope="module")
def source(new_database, tmp_path_factory):
    bench, numbers = Bench(new_database(), tmp_path_factory.mktemp("source")), random.Random(4)
    for place, name in enumerate(("DM", "SM", "ELEC", "RPADWF", "MICRO")):  # apart in time, so that time is a key
        bench.load(b"".join(random_minute(numbers, name, 10 * place + n) for n in range(2)), f"{name}.dat")
    bench.load(minute("DM", [dm(20, vz=(290, 7, 8, 9, 10, 40_000), shkp2=511)]), "h_plus.dat")
    bench.load(packed(phase1_record([phase1_minute()])), "phase1.dat")
    return bench


@pytest.fixture
def target(sqlite_db, tmp_path):
    return Bench(sqlite_db, tmp_path)


def by_place(database):
    return {(kindat, str(time), *place): value for kindat, time, *place, value in rows(database, VALUES)}


def header_text(bench):
    return " ".join(" ".join(text[1:] for text in bench.column("text", "header_cards ORDER BY 1, 2")).split())


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_every_value_comes_back(source, target, flavour):
    assert target.load(source.export(flavour, instruments=["dms"])) == ""
    assert source.report.unfit == 0
    before, after = by_place(source.database), by_place(target.database)
    assert len(before) == 18_085
    assert {place[3] for place in after.keys() - before.keys()} == {30528, 30560, 30580, 30602}
    steps = np.array([COARSE.get(place[3], 0) for place in before])
    ours, again = np.array(list(before.values())), np.array([after[place] for place in before])
    assert (abs(again - ours) <= steps + 1e-12 * abs(ours)).all()


@pytest.mark.parametrize(
    ("code", "stored", "to_value", "count"),
    [
        (30560, "SELECT density FROM ssies_scintillation", lambda value: 10**value, 116),
        (30580, "SELECT temperature FROM ssies_electrons", lambda value: 10**value, 45),
        (30602, "SELECT temperature FROM ssies_rpa", lambda value: 10**value, 29),
        (
            30528,
            "SELECT mlt_hours FROM ssies_minutes WHERE product = 'PHASE1'",
            lambda value: round(value * 3600) / 3600,
            1,
        ),
    ],
)
def test_local_codes_hold_what_madrigals_round(source, target, code, stored, to_value, count):
    target.load(source.export("unblocked"))
    expected = sorted(value for (value,) in rows(source.database, stored) if value is not None)
    found = sorted(map(to_value, target.column("value", f"measurements WHERE code = {code}")))
    assert found == pytest.approx(expected, rel=1e-12)
    assert len(found) == count


def test_every_engine_gives_the_same_values_and_words(source, db, tmp_path):
    load(db, *source.folder.glob("*.dat"))
    assert by_place(db) == by_place(source.database)
    assert Bench(db, tmp_path).export("unblocked") == source.export("unblocked")


def test_plasma_has_the_same_samples_again(source, target):
    target.load(source.export("cbf"))
    before, after = (bench.rows("plasma ORDER BY time") for bench in (source, target))
    assert len(before) == len(after) > 200
    for name, step in {
        "latitude": 1e-9,
        "longitude": 1e-9,
        "altitude_km": 1e-9,
        "ne": 5e4,
        "ti": 0.5,
        "te": 0.5,
    }.items():
        ours, again = (np.array([row[name] for row in found], float) for found in (before, after))
        np.testing.assert_allclose(again, ours, rtol=1e-12, atol=step, err_msg=name)
    assert [(row["time"], row["satellite"]) for row in after] == [(row["time"], "F10") for row in before]


@pytest.mark.parametrize(
    ("settings", "vertical", "horizontal"),
    [({}, 1, 1), ({"flip_drift_sign": True}, -1, -1), ({"flip_drift_sign": True, "flip_axes": "vertical"}, -1, 1)],
)
def test_the_sign_is_a_setting_and_is_stated(new_database, target, settings, vertical, horizontal):
    bench = Bench(new_database(), target.folder)
    bench.load(minute("DM", [dm(0)]), "dm.dat")
    target.load(bench.export("cbf", settings))
    first = "measurements WHERE row_no = 0 AND code IN (790, 792) ORDER BY code"
    assert target.column("value", first) == [10 * vertical, -10 * horizontal]
    assert bench.column("value", first) == [10, -10]
    said = {1: "as stored", -1: "flipped"}
    assert "sign convention of the drifts is not settled" in header_text(target)
    assert f"vertical drift (790) is {said[vertical]}" in header_text(target)
    assert f"horizontal drift (792) is {said[horizontal]}" in header_text(target)
    first_row = next(csv.DictReader(bench.export("csv", settings).decode().splitlines()))
    assert float(first_row["vert_ion_v"]) == 10 * vertical


def test_the_header_says_what_ionodb_derived(new_database, target):
    bench = Bench(new_database(), target.folder)
    bench.load(minutes("SM", 2), "ours.dat", format="ssies-reduced")
    target.load(bench.export("cbf"))
    assert "derived by ionodb" in header_text(target)


def test_parameters_and_filters_narrow_the_words(source, target):
    selection = {"sources": ["ELEC.dat"], "end": datetime(1992, 5, 18, 0, 21), "filters": ["te=1000:"]}
    target.load(source.export("cbf", parameters=["ne", "te"], **selection))
    kept = source.rows("ssies_electrons WHERE temperature >= 1000 AND time < '1992-05-18 00:21:00' ORDER BY time")
    expected = [row["density"] for row in kept if row["density"]]
    assert len(expected) > 5
    assert target.column("value", "measurements WHERE code = 510 ORDER BY row_no") == pytest.approx(expected, abs=5e4)


def test_the_command_selects_by_instrument_and_time(source, target):
    span = ("--start", "1992-05-18T00:01", "--end", "1992-05-18T00:11")
    assert invoke("export", target.folder / "a.cbf", "--instrument", "dms", *span, db=source.database).returncode == 0
    load(target.database, target.folder / "a.cbf")
    assert [(row["kinst"], row["kindat"], row["n_rows"]) for row in target.rows("records ORDER BY start_time")] == [
        (8100, 10110, 360),
        (8100, 10110, 60),
    ]
