"""No rows leave the database untold."""

import json
import tarfile
from datetime import datetime

import pytest

import ionodb
from ionodb.pipelines.ingest.run import IngestOptions, ingest_candidates
from ionodb.pipelines.sources.discover import discover
from ionodb.pipelines.sources.outcomes import Holding, Replacement
from tests.support.helpers import address, invoke, load, rows, try_load
from tests.support.plain_files import plain_file, write

MILLSTONE = plain_file(900, kinst=31) + plain_file(900, kinst=32)
CHATANIKA = plain_file(950, records=2, kinst=50, day=5)


@pytest.mark.every_engine
def test_the_report_says_what_went_and_what_came_once(db, tmp_path):
    assert load(db, path := write(tmp_path / "a", MILLSTONE)).replacements == []
    names = dict(rows(db, "SELECT kinst, name FROM instruments"))
    went = Holding(1, {31: names[31], 32: names[32]}, datetime(1990, 1, 1), datetime(1990, 1, 1, 0, 2, 30), 6)
    came = Holding(2, {50: names[50]}, datetime(1990, 1, 5), datetime(1990, 1, 5, 0, 1, 30), 2)
    assert load(db, write(path, CHATANIKA)).replacements == [Replacement(str(path), went, came)]
    assert load(db, path).replacements == []
    history = rows(db, "SELECT message FROM files WHERE id = 1")
    assert history == [("replaced by new content at its path; it held KINST 31, 32",)]


def test_the_command_and_python_name_it(sqlite_db, tmp_path):
    load(sqlite_db, path := write(tmp_path / "a", MILLSTONE))
    line = invoke("ingest", write(path, CHATANIKA), db=sqlite_db).stdout.splitlines()[0]
    assert line.startswith(f"Replaced {path}: went: 6 records of Millstone Hill")
    assert "(32), 1990-01-01 00:00 to 1990-01-01 00:02; came: 2 records of Chatanika" in line
    (told,) = json.loads(invoke("ingest", write(path, MILLSTONE), "--json", db=sqlite_db).stdout)["replacements"]
    assert (told["path"], list(told["went"]["instruments"]), told["came"]["records"]) == (str(path), ["50"], 6)
    assert told["went"]["start_time"] == "1990-01-05 00:00:00"
    (told,) = ionodb.open(address(sqlite_db)).ingest(write(path, CHATANIKA)).replacements
    assert (told.went.records, told.came.records) == (6, 2)


def test_a_copy_of_another_file_replaces_too_but_a_damaged_one_does_not(sqlite_db, tmp_path):
    load(sqlite_db, path := write(tmp_path / "a", MILLSTONE), write(tmp_path / "b", CHATANIKA))
    assert try_load(sqlite_db, write(path, CHATANIKA[:-3])).replacements == []
    report = load(sqlite_db, write(path, CHATANIKA))
    assert report.counts()["loaded"] == 0
    assert [(told.went.file_id, told.came.file_id) for told in report.replacements] == [(1, 2)]


def test_a_member_that_its_archive_has_lost(sqlite_db, tmp_path):
    def packed(**members):
        with tarfile.open(tmp_path / "all.tar", "w") as archive:
            for name, data in members.items():
                archive.add(write(tmp_path / name, data), name)
        return tmp_path / "all.tar"

    load(sqlite_db, packed(a=MILLSTONE, b=CHATANIKA))
    (told,) = load(sqlite_db, packed(b=CHATANIKA)).replacements
    assert (told.path, told.went.records, told.came) == (f"{tmp_path}/all.tar!a", 6, None)
    assert str(told).endswith("; came: nothing")


def test_what_a_broken_run_replaced_is_told_by_the_next_over_that_file(sqlite_db, tmp_path):
    load(sqlite_db, path := write(tmp_path / "a", MILLSTONE))
    ingest_candidates(sqlite_db, discover([write(path, CHATANIKA)])[0], IngestOptions())  # a run without its end
    assert load(sqlite_db, write(tmp_path / "other", plain_file(100))).replacements == []
    assert [(told.went.records, told.came.records) for told in load(sqlite_db, path).replacements] == [(6, 2)]
