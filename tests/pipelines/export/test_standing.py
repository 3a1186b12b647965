import json
import struct
from dataclasses import replace

import pytest

from ionodb.config.settings import Settings
from ionodb.config.settings.serve import StandingExport
from ionodb.pipelines.export.standing import note_path, refresh
from tests.support.helpers import execute, load
from tests.support.plain_files import catalogue_record, plain_file, write


@pytest.fixture
def standing(tmp_path):
    return StandingExport(tmp_path / "out/tromso.unb", instruments=(72,), headers=False)


def refreshed(database, standing, **options):
    outcome = refresh(database, standing, Settings(), **options)
    return outcome.status, outcome.message.partition(";")[0]


def last_reading_took(seconds, standing):
    note = note_path(standing.path)
    note.write_text(json.dumps(json.loads(note.read_text()) | {"reading_seconds": seconds}))


def test_it_is_written_when_its_selection_changes_and_only_then(db, tmp_path, standing):
    assert refreshed(db, standing)[0] == "empty"
    load(db, write(tmp_path / "a.unb", plain_file(1000)))
    assert refreshed(db, standing) == ("written", "it did not exist")
    assert standing.path.read_bytes() == plain_file(1000)

    first = standing.path.stat()
    load(db, write(tmp_path / "elsewhere.unb", plain_file(2000, kinst=74)), write(tmp_path / "copy", plain_file(1000)))
    last_reading_took(0, standing)
    assert refreshed(db, standing) == ("current", "")
    assert (standing.path.stat().st_ino, standing.path.stat().st_mtime_ns) == (first.st_ino, first.st_mtime_ns)

    load(db, write(tmp_path / "b.unb", plain_file(3000, day=2)))
    assert refreshed(db, standing) == ("written", "its source files changed")
    assert standing.path.read_bytes() == plain_file(1000) + plain_file(3000, day=2)

    load(db, write(tmp_path / "b.unb", plain_file(4000, day=2)))
    assert refreshed(db, standing) == ("written", "its source files changed")
    assert refreshed(db, replace(standing, start="1990-01-02")) == ("written", "its definition or ionodb changed")
    assert standing.path.read_bytes() == plain_file(4000, day=2)


def test_a_corrected_value_is_seen_when_the_next_reading_is_due(db, tmp_path, standing):
    load(db, write(tmp_path / "a.unb", plain_file(1000)))
    refreshed(db, standing)
    execute(db, "UPDATE record_values SET value = 1234 WHERE code = 550 AND value = 1001")
    last_reading_took(3600, standing)
    assert refreshed(db, standing) == ("current", "")
    last_reading_took(0, standing)
    assert refreshed(db, standing) == ("written", "its values were corrected")
    assert standing.path.read_bytes() == plain_file(1000).replace(struct.pack(">h", 1001), struct.pack(">h", 1234))


def test_reading_the_values_of_every_format_again_finds_no_change(new_day, engine, tmp_path):
    db = new_day(engine)
    standing = StandingExport(tmp_path / "day.csv")
    assert refreshed(db, standing)[0] == "written"
    last_reading_took(0, standing)
    assert refreshed(db, standing) == ("current", "")
    assert json.loads(note_path(standing.path).read_text())["reading_seconds"] > 0


def test_files_that_the_last_version_had_and_this_has_not_are_deleted(new_day, tmp_path):
    load(sqlite_db := new_day("sqlite"), write(tmp_path / "a.unb", plain_file(1000)))
    standing = StandingExport(tmp_path / "out/day.hdf5")
    refreshed(sqlite_db, standing)
    assert len(list(standing.path.parent.glob("*.hdf5"))) > 1
    refreshed(sqlite_db, replace(standing, sources=("a.unb",)))
    assert list(standing.path.parent.glob("*.hdf5")) == [standing.path]


def test_a_corrected_card_is_seen(sqlite_db, tmp_path, standing):
    standing = replace(standing, headers=True, instruments=())
    load(sqlite_db, write(tmp_path / "a.unb", catalogue_record("CPI     Nobody") + plain_file(1000)))
    refreshed(sqlite_db, standing)
    execute(sqlite_db, "UPDATE header_cards SET text = 'CPI     Somebody'")
    last_reading_took(0, standing)
    assert refreshed(sqlite_db, standing) == ("written", "its values were corrected")
    assert b"CPI     Somebody" in standing.path.read_bytes()


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b"cut"),
        lambda path: note_path(path).unlink(),
        lambda path: note_path(path).write_text('{"outputs": 3'),
        lambda path: note_path(path).write_text('{"outputs": {"../a.unb": 1}}'),
    ],
)
def test_a_harmed_export_is_written_again(sqlite_db, tmp_path, standing, harm):
    load(sqlite_db, write(tmp_path / "a.unb", plain_file(1000)))
    refreshed(sqlite_db, standing)
    harm(standing.path)
    write(standing.path.with_name(".tromso.unb.0123abcd.part"), b"left by a crash")
    assert refreshed(sqlite_db, standing)[0] == "written"
    assert standing.path.read_bytes() == plain_file(1000)
    assert sorted(path.name for path in standing.path.parent.iterdir()) == [".tromso.unb.ionodb", "tromso.unb"]
    assert (tmp_path / "a.unb").exists()


def test_it_can_be_forced(sqlite_db, tmp_path, standing):
    load(sqlite_db, write(tmp_path / "a.unb", plain_file(1000)))
    refreshed(sqlite_db, standing)
    assert refreshed(sqlite_db, standing, force=True) == ("written", "it was asked for")
    assert refreshed(sqlite_db, standing) == ("current", "")


def test_an_empty_or_failed_export_leaves_the_file_from_before(sqlite_db, tmp_path, standing):
    load(sqlite_db, write(tmp_path / "a.unb", plain_file(1000)))
    refreshed(sqlite_db, standing)
    left = "the file from before is left as it is, since the selection matches no records"
    assert refreshed(sqlite_db, replace(standing, kindats=(1,))) == ("empty", left)
    status, message = refreshed(sqlite_db, replace(standing, parameters=("nonsense",)))
    assert (status, "nonsense" in message) == ("failed", True)
    assert standing.path.read_bytes() == plain_file(1000)
