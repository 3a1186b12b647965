"""Each sample is preferred once, and no sample is hidden."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import ionodb
from ionodb.config.settings import Settings
from ionodb.config.settings.serve import StandingExport
from ionodb.pipelines.export import standing
from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.maintain.copy import copy_database
from ionodb.pipelines.maintain.prefer import prefer
from ionodb.pipelines.maintain.refresh import refresh
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.store.database import reading
from ionodb.pipelines.store.holdings import listing
from tests.support import ssies_files as ssies
from tests.support.eiscat_files import mat5, spec_result
from tests.support.helpers import address, execute, load, rows, scalar
from tests.support.madrigal_files import NOON, exported, write_file
from tests.support.plain_files import catalogue_record, data_record, plain_file, write
from tests.support.roles import needs_postgresql

RECORDS = "FROM records r JOIN files f ON f.id = r.file_id"


def preferred(database):
    return dict(rows(database, f"SELECT f.name, count(*) {RECORDS} WHERE r.preferred GROUP BY f.name"))


def reasons(database):
    with reading(database) as connection:
        return {(row["name"], row["preferred"], row["reason"]) for row in listing(connection, "duplicates")}


def radar(path, minutes=(0, 1), status="", notes=("",), **changes):
    """Two rows a record. The name is in the file, so that no two are the same content."""
    columns = {"azm": 185.0, "elm": 77.5, "pl": 4.8e-4, "range": np.tile([100.0, 200.0], len(minutes)), "ti": 900.0}
    experiment = [("status description", status), ("Cedar file name", path.name)]
    recno = np.repeat(minutes, 2)
    return write_file(path, recno, columns | changes, two_d=["range", "ti"], experiment=experiment, notes=notes)


def shifted(start, end):
    return {"ut1_unix": NOON + np.repeat([0.0, 60], 2) + start, "ut2_unix": NOON + np.repeat([60.0, 120], 2) + end}


def test_each_rule_in_turn_over_partial_overlaps(db, tmp_path):
    radar(tmp_path / "a.009.hdf5", range(6), "very preliminary data")
    radar(tmp_path / "a.002.hdf5", [0, 1], "Final")
    radar(tmp_path / "a.001.hdf5", [1, 2], "final")
    assert len(load(db, tmp_path).duplicates) == 3
    assert preferred(db) == {"a.002.hdf5": 2, "a.001.hdf5": 1, "a.009.hdf5": 3}
    assert reasons(db) == {
        ("a.009.hdf5", "a.002.hdf5", "final over preliminary"),
        ("a.009.hdf5", "a.001.hdf5", "final over preliminary"),
        ("a.001.hdf5", "a.002.hdf5", "higher version in the name"),
    }
    prefer(db, ["a.009.hdf5"])
    prefer(db, ["a.001.hdf5"])
    assert preferred(db) == {"a.001.hdf5": 2, "a.009.hdf5": 4}
    execute(db, "UPDATE files SET parser_version = 0")
    assert ingest(db, [], IngestOptions(reprocess=True)).counts()["loaded"] == 3
    assert preferred(db) == {"a.001.hdf5": 2, "a.009.hdf5": 4}
    prefer(db, ["a.001.hdf5", "a.009.hdf5"], undo=True)
    remove(db, ["a.002.hdf5"])
    assert preferred(db) == {"a.001.hdf5": 2, "a.009.hdf5": 4}
    load(db, radar(tmp_path / "a.001.hdf5", [5], "final"))
    assert preferred(db) == {"a.001.hdf5": 1, "a.009.hdf5": 5}
    assert verify(db).problems == []


def test_what_is_and_is_not_a_version(sqlite_db, tmp_path):
    same = {
        "turned": {"azm": -175.004},
        "cut": shifted(0.997, 0.997),
        "guisdap": {"kindat": 6800},
        "no_pulse": {"pl": None},
    }
    others = {
        "beam": {"elm": 60.0},
        "azimuth": {"azm": 5.0},
        "pulse": {"pl": 2e-3},
        "longer": shifted(0, 60),
        "later": shifted(1, 1),
        "product": {"kindat": 6401},
        "antenna": {"kinst": 74},
        "higher": {"range": [300.0, 400.0] * 2},
        "quantity": {"ti": None, "vo": 5.0},
    }
    load(sqlite_db, radar(tmp_path / "first.001"))
    for name, changes in (same | others).items():
        load(sqlite_db, radar(tmp_path / name, **changes))
        assert preferred(sqlite_db) == {"first.001": 2} | ({name: 2} if name in others else {})
        remove(sqlite_db, [name])


def test_dishes_satellites_and_sensors_that_share_their_codes(sqlite_db, tmp_path):
    for dish in ("32m", "42m"):
        notes = ["Catalog information from record 0:", f"CMODEXP  EISCAT {dish} pulse code tau7 integration time 60"]
        radar(tmp_path / dish, notes=notes, kinst=95)
        write(tmp_path / f"{dish}.mat", mat5(spec_result(name_site="L", name_ant=dish)))
    for number in (15, 16):
        radar(tmp_path / f"f{number}", kinst=8100, sat_id=number)
        radar(tmp_path / f"unlisted{number}", kinst=0)
    sets = {"DM": ssies.dm, "SM": ssies.sm, "ELEC": ssies.sweep, "RPATEX": ssies.rpa}
    for name, make in sets.items():
        write(tmp_path / name, ssies.filled(ssies.minute(name, [make(0), make(8)]), name))
    write(tmp_path / "fewer", ssies.filled(ssies.minute("DM", [ssies.dm(8)]), "DM"))
    write(tmp_path / "rest", ssies.filled(ssies.minute("DM", [ssies.dm(40)]), "DM"))
    load(sqlite_db, tmp_path)
    assert reasons(sqlite_db) == {("fewer", "DM", "the whole over a part")}


def test_a_repeated_record_is_outranked_only_as_often_as_the_winner_has_it(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a.002", data_record(900) * 2), write(tmp_path / "a.001", data_record(800) * 3))
    assert preferred(sqlite_db) == {"a.002": 2, "a.001": 1}


def test_a_part_does_not_win_by_its_format(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "source", plain_file(900, rows=10)))
    exported(sqlite_db, tmp_path / "whole.hdf5")
    exported(sqlite_db, tmp_path / "part.hdf5", filters=["gdalt=200:208"])
    load(sqlite_db, tmp_path / "part.hdf5")
    assert reasons(sqlite_db) == {("part.hdf5", "source", "the whole over a part")}
    load(sqlite_db, tmp_path / "whole.hdf5")
    assert ("source", "whole.hdf5", "more exact format") in reasons(sqlite_db)


def random_files(folder, chance):
    """Gives their paths, and for each minute the content that has the highest number among those that hold it."""
    contents = [(ti, chance.sample(range(8), 4)) for ti in range(100, 700, 100)]
    paths, winners = [], {}
    for number, (ti, minutes) in enumerate([*contents, chance.choice(contents)]):  # one comes under two names
        paths.append(write(folder / f"a.{number:03}", b"".join(data_record(ti, minute=n) for n in minutes)))
        winners |= dict.fromkeys(minutes, ti)
    return paths, sorted(winners.items())


def winning(database):
    joined = "measurements m JOIN records r ON r.id = m.record_id WHERE preferred AND code = 550 AND row_no = 0"
    return sorted(
        (int(str(time)[14:16]), ti) for time, ti in rows(database, f"SELECT r.start_time, value FROM {joined}")
    )


@pytest.mark.parametrize("seed", range(4))
def test_any_order_and_batching_gives_the_same(db, tmp_path, seed):
    paths, expected = random_files(tmp_path, chance := random.Random(seed))
    chance.shuffle(paths)
    while paths:
        load(db, *(paths.pop() for _ in range(min(chance.randint(1, 3), len(paths)))))
    assert winning(db) == expected


@needs_postgresql
def test_writers_side_by_side_and_a_copy(new_database, absent_database, tmp_path):
    database, (paths, expected) = new_database("postgresql"), random_files(tmp_path, random.Random(9))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: load(database, path), paths))
    copy_database(database, copied := absent_database("duckdb"))
    assert (winning(database), winning(copied), verify(copied).problems) == (expected, expected, [])


def test_removing_one_experiment_gives_its_versions_their_place(db, tmp_path):
    days = [
        catalogue_record(f"CPI      {who}. Tester", day=n) + plain_file(900, day=n) for n, who in ((1, "A"), (9, "B"))
    ]
    load(db, write(tmp_path / "a.002", b"".join(days)), write(tmp_path / "b", plain_file(5) + plain_file(5, day=9)))
    remove(db, experiments=[scalar(db, f"SELECT min(experiment_id) {RECORDS} WHERE name = 'a.002' AND record_no = 1")])
    assert (preferred(db), verify(db).problems) == ({"a.002": 3, "b": 3}, [])
    assert rows(db, "SELECT pi FROM file_credits WHERE pi IS NOT NULL") == [("B. Tester",)]


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM outranked_records",
        "INSERT INTO outranked_records SELECT max(id), 1, '' FROM records WHERE kinst = 74",
        "DELETE FROM product_spans",
        "DELETE FROM file_credits",
    ],
)
def test_verify_finds_and_refresh_mends(sqlite_db, tmp_path, damage):
    load(sqlite_db, radar(tmp_path / "a.001"), radar(tmp_path / "a.002"), radar(tmp_path / "b", kinst=74))
    execute(sqlite_db, damage)
    assert "ionodb refresh" in verify(sqlite_db).problems[0]
    refresh(sqlite_db)
    assert (preferred(sqlite_db), verify(sqlite_db).problems) == ({"a.002": 2, "b": 2}, [])


def test_users_are_told_and_standing_exports_follow_a_choice(sqlite_db, tmp_path):
    archive = ionodb.open(address(sqlite_db))
    with pytest.warns(ionodb.NoteWarning, match="2 records are not preferred.*a.002 is preferred to a.001"):
        archive.ingest(radar(tmp_path / "a.001", ti=1.0), radar(tmp_path / "a.002", ti=2.0))
    with pytest.warns(ionodb.NoteWarning, match="2 of the records are versions"):
        assert len(archive.select()) == 8
    with pytest.warns(ionodb.NoteWarning, match="2 of the records have a preferred version in a file that is not"):
        archive.export(tmp_path / "one.csv", source="a.001")
    every = StandingExport(tmp_path / "all.csv")
    assert "are versions" in standing.refresh(sqlite_db, every, Settings()).message
    once = replace(every, path=tmp_path / "once.csv", preferred=True)
    assert "versions" not in standing.refresh(sqlite_db, once, Settings()).message
    archive.prefer("a.001")
    assert standing.refresh(sqlite_db, once, Settings()).status == "written"
    assert ("a.001" in once.path.read_text(), "a.002" in once.path.read_text()) == (True, False)


def test_real_files_in_several_forms(sqlite_db, real_data):
    """The HDF5 file has 55 fits and 55 power profiles, and mlh090323g has 19 records."""
    run = "2021-03-09_beata_ant@uhfa"
    load(sqlite_db, real_data / f"guisdap-expected/v9.2_official_{run}.bin", *real_data.glob("eiscat-hdf5/*2021*"))
    load(sqlite_db, *real_data.glob("cedar-flavours/mlh090323g.*"), real_data / "cedar/mlh090323g.001")
    load(sqlite_db, *sorted(real_data.glob(f"guisdap/v9.2_official_{run}/*.mat"))[:5])
    by_format = dict(rows(sqlite_db, f"SELECT format, count(*) {RECORDS} WHERE preferred GROUP BY format"))
    assert by_format == {"guisdap": 10, "eiscat-hdf5": 100 + 19, "madrigal": 19}  # and 19 records of vectors
