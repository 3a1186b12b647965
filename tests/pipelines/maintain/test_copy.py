"""`db copy` between real databases."""

import subprocess

import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.models.engines import Database
from ionodb.models.schema import TABLES
from ionodb.pipelines.export.run import export
from ionodb.pipelines.maintain.copy import copy_database
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.selection import Selection
from ionodb.pipelines.store.database import exists, reading
from tests.support.helpers import ENGINES, IONODB, address, execute, invoke, load, only_on, rows, scalar, try_load
from tests.support.plain_files import plain_file, wide_record, write


def everything(database):
    """Through SQLAlchemy, and so not by the way that the copy takes."""
    with reading(database) as connection:
        return {table.name: sorted(map(repr, connection.execute(table.select()))) for table in TABLES}


def with_history(database, folder):
    write(folder / "wide", wide_record(0))
    write(folder / "cut.cbf", plain_file(800)[:-7])
    for ti in (900, 950):
        try_load(database, write(folder / "radar \N{LATIN SMALL LETTER O WITH STROKE}", plain_file(ti)).parent)
    execute(database, "UPDATE record_values SET error = 0.5, quality = 2 WHERE code = 110 AND value = 201")
    execute(database, "UPDATE record_values SET value = NULL WHERE code = 31000")
    execute(database, "INSERT INTO instruments (kinst, name) VALUES (31999, 'our own')")
    return database


@pytest.fixture(scope="module")
def original(new_database, engine, tmp_path_factory):
    """A database with a history, the folder of its files, and its rows."""
    database = with_history(new_database(engine), folder := tmp_path_factory.mktemp("in"))
    expected = everything(database)
    yield database, folder, expected
    assert everything(database) == expected


@pytest.mark.parametrize("target", ENGINES)
def test_between_any_two_engines_with_ids_history_and_corrections(original, absent_database, tmp_path, target):
    (origin, folder, expected), copy = original, absent_database(target)
    assert copy_database(origin, copy).files == 2
    assert everything(copy) == expected
    assert sorted(rows(copy, "SELECT status FROM files")) == [("loaded",), ("loaded",), ("rejected",), ("superseded",)]
    write(tmp_path / "new", plain_file(500))
    counts = try_load(copy, folder, tmp_path).counts()
    assert (counts["loaded"], counts["unchanged"], verify(copy).problems) == (1, 2, [])


def test_every_format_through_all_the_engines_and_back(new_day, absent_database, tmp_path):
    first = last = new_day("sqlite")
    for engine in [*(name for name in ENGINES if name != "sqlite"), "sqlite"]:
        copy_database(last, last := absent_database(engine))
    assert everything(last) == everything(first)
    assert scalar(last, "SELECT count(*) FROM eiscat_gates") > 100
    written = [
        export(database, tmp_path / f"{n}.cbf", Selection()).paths[0] for n, database in enumerate((first, last))
    ]
    assert written[0].read_bytes() == written[1].read_bytes()


@only_on("sqlite", "postgresql")
def test_it_is_one_snapshot_while_ingestion_runs(db, absent_database, tmp_path):
    load(origin := db, write(tmp_path / "a", plain_file(900)))
    before, changes = everything(origin), iter((901, 902))

    def replace_the_file(*_):
        if ti := next(changes, None):
            load(origin, write(tmp_path / "a", plain_file(ti)))

    copy_database(origin, copy := absent_database("sqlite"), replace_the_file)
    assert everything(copy) == before != everything(origin)


def test_only_an_empty_target_is_taken(new_database, db, tmp_path):
    load(origin := new_database("sqlite"), write(tmp_path / "a", plain_file(900)))
    execute(origin, "CREATE TABLE my_notes (note TEXT)")
    done = invoke("db", "copy", address(db), db=origin)
    assert (done.returncode, "Copied 1 file" in done.stdout) == (0, True)
    assert ("Copying: 100%" in done.stderr, "were not copied: my_notes" in done.stderr) == (True, True)
    before = everything(db)
    with pytest.raises(IonodbError, match="is not empty, and was left untouched"):
        copy_database(origin, db)
    with pytest.raises(UsageError, match="the database itself"):
        copy_database(db, db)
    assert everything(db) == before


def test_a_file_that_is_no_database_is_not_replaced(sqlite_db, tmp_path):
    other = write(tmp_path / "radar.cbf", plain_file(900))
    with pytest.raises(IonodbError, match="not an ionodb database"):
        copy_database(sqlite_db, Database(other))
    assert other.read_bytes() == plain_file(900)


def test_a_killed_copy_is_never_taken_for_a_whole_one(new_day, absent_database, engine):
    origin, target = new_day("sqlite"), absent_database(engine)
    with subprocess.Popen(
        [*IONODB, "db", "copy", address(target), "--db", address(origin)], stderr=subprocess.PIPE
    ) as process:
        assert process.stderr.readline().startswith(b"Copying")
        process.kill()
    assert not exists(target)


@pytest.mark.skipif("duckdb" not in ENGINES, reason="DuckDB is not among IONODB_TEST_ENGINES")
def test_a_copy_that_differs_is_not_kept(new_database, absent_database, tmp_path):
    load(origin := new_database("duckdb"), write(tmp_path / "a", plain_file(900)))
    execute(origin, "INSERT INTO record_values SELECT * FROM record_values WHERE code = 140")  # DuckDB has no keys
    with pytest.raises(IonodbError, match=r"record_values differs from its source \(18 rows of 21\)"):
        copy_database(origin, target := absent_database("sqlite"))
    assert list(target.path.parent.iterdir()) == []
