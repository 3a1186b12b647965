"""Python users are told all that the commands say."""

import warnings

import pytest

import ionodb
from tests.support.helpers import address, execute, invoke, load
from tests.support.plain_files import plain_file, write


def issued(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    ours = [entry for entry in caught if issubclass(entry.category, ionodb.IonodbWarning)]
    assert {entry.filename for entry in ours} <= {__file__}
    return [entry.message for entry in ours]


def assert_same(found, kinds, done):
    assert [type(warning) for warning in found] == kinds
    assert [f"{warning.label}: {warning}" for warning in found] == done.stderr.splitlines()


@pytest.fixture(scope="module")
def filled(new_database, tmp_path_factory):
    load(database := new_database(), write(tmp_path_factory.mktemp("in") / "a", plain_file(900)))
    return database


def test_ingest(new_database, tmp_path):
    write(tmp_path / "cut.cbf", plain_file(950)[:-10])
    write(tmp_path / "cut.cbf.gz", b"\x1f\x8b\x08 damaged")
    found = issued(ionodb.open(address(new_database())).ingest, tmp_path, salvage=True)
    done = invoke("ingest", tmp_path, "--salvage", db=new_database())
    assert_same(found, [ionodb.FileWarning, ionodb.RejectedFileWarning], done)


def test_export(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a", plain_file(900)))
    execute(sqlite_db, "UPDATE record_values SET value = 1e30 WHERE code = 550")
    found = issued(ionodb.open(address(sqlite_db)).export, tmp_path / "a.cbf")
    assert_same(
        found, [ionodb.NoteWarning, ionodb.UnfitValuesWarning], invoke("export", tmp_path / "b.cbf", db=sqlite_db)
    )


def test_the_notes_of_export_and_select(new_day, tmp_path):
    database, config = new_day(), write(tmp_path / "a.toml", b"[ionograms]\nexport_scan_lines = true\n")
    archive = ionodb.open(address(database), config=config)
    source = archive.query("SELECT f.path FROM files f JOIN ionograms i ON i.file_id = f.id").path[0]
    done = invoke("export", tmp_path / "a.csv", "--source", source, "--scan-lines", db=database)
    assert_same(issued(archive.export, tmp_path / "b.csv", source=source), [ionodb.NoteWarning], done)
    assert_same(issued(archive.select, source=source), [ionodb.NoteWarning], done)


def test_conjunctions(filled):
    assert_same(
        issued(ionodb.open(address(filled)).conjunctions), [ionodb.NoteWarning], invoke("conjunctions", db=filled)
    )


def test_query(filled):
    sql = "SELECT count(*) FROM records WHERE start_time >= '1990-01-01T00:01'"
    assert_same(issued(ionodb.open(address(filled)).query, sql), [ionodb.QueryWarning], invoke("query", sql, db=filled))


@pytest.mark.parametrize(
    ("condition", "rightly"),
    [
        ("start_time >= '1990-01-01T00:01'", 2),
        ("start_time >= '1990-01-01 00:01:00Z'", 2),
        ("start_time >= '1990-01-01 01:01:00+01:00'", 2),
        ("start_time >= '1990-01-01 00:01:00.000'", 2),
        ("start_time >= '1990-1-1'", 3),
        ("start_time >= '1990/01/01'", 3),
        ("r.start_time = '1990-01-01'", 1),
        ("\"start_time\"<='1990-01-01 00:01'", 2),
        ("start_time > '1990-01-01 00:01'", 1),
        ("start_time BETWEEN '1990-01-01' AND '1990-01-01 00:01'", 2),
        ("start_time IN ('1990-01-01 00:00:00', '1990-01-01 00:01')", 2),
        ("start_time >= '1990-01-01 00:01' AND start_time < '1990-01-02'", 2),
        ("start_time BETWEEN '1990-01-01' AND '1990-01-01 00:01:00'", 2),
        ("date(start_time) = '1990-01-01' -- not '1990-01-01T00:01'", 3),
        ("start_time >= datetime('1990-01-01T00:01Z')", 2),
        ("start_time LIKE '1990-01-01 00:01%'", 1),
    ],
)
def test_a_time_is_warned_of_just_when_sqlite_answers_wrongly(filled, condition, rightly):
    answers = []
    sql = f"SELECT count(*) AS n FROM records r WHERE {condition}"
    found = issued(lambda: answers.append(ionodb.open(address(filled)).query(sql).n[0]))
    assert len(found) == (answers != [rightly])
