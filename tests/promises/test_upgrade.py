"""What `db upgrade` promises beyond the rows, on databases that a release wrote."""

import os
import subprocess
from functools import cache

import pytest

import ionodb
from ionodb.config.errors import IonodbError
from ionodb.models.engines import transaction
from ionodb.models.revisions import stored_objects
from ionodb.pipelines.maintain.upgrade import upgrade_database
from ionodb.pipelines.maintain.verify import verify
from tests.promises.conftest import contents, run_steps
from tests.support.helpers import IONODB, address, invoke, load, only_on, rows, scalar
from tests.support.index_files import madrigal_indices
from tests.support.plain_files import plain_file, snapshot, wide_record, write
from tests.support.roles import needs_postgresql, new_role, sql


@pytest.fixture(scope="module")
def incoming(tmp_path_factory):
    folder = tmp_path_factory.mktemp("incoming")
    write(folder / "plain", plain_file(900))
    write(folder / "wide", wide_record(0) + wide_record(1))
    madrigal_indices(folder / "geo.hdf5", kp=4.3)
    return folder


@pytest.fixture(scope="module")
def old_database(release, absent_database, incoming):
    @cache
    def template(engine):
        run_steps(release, ["ingest", address(database := absent_database(engine)), incoming])
        return database

    return lambda engine: absent_database(engine, template(engine))


def as_it_is(database, *statements):
    with database.connect(write=True) as connection, transaction(connection):
        for statement in statements:
            connection.exec_driver_sql(statement)


@pytest.mark.every_engine
def test_an_upgraded_database_equals_a_fresh_one(old_database, db, incoming):
    old = old_database(db.kind)
    upgrade_database(old)
    load(db, incoming)
    assert snapshot(old, stored=True) == snapshot(db, stored=True)
    assert rows(old, "SELECT count(*), min(kp) FROM indices") == [(8, 4.3)]
    for table in ("layout_columns ORDER BY layout_id, code", "(SELECT row_counts FROM files ORDER BY name) f"):
        assert rows(old, f"SELECT * FROM {table}") == rows(db, f"SELECT * FROM {table}")
    with old.connect() as one, db.connect() as other:
        assert stored_objects(one) == stored_objects(other)


@pytest.mark.every_engine
def test_corrections_that_no_slot_can_hold_are_kept(old_database, engine):
    as_it_is(
        old := old_database(engine),
        "UPDATE record_values SET error = 0.5 WHERE code = 110",
        "UPDATE record_values SET value = NULL, error = NULL WHERE code = 550 AND row_no = 0",
        "UPDATE record_values SET quality = NULL WHERE code = 130",
        "UPDATE record_values SET quality = 7 WHERE code = 31000",
        "UPDATE record_values SET quality = 2 WHERE code = 31298",
        "INSERT INTO record_values VALUES (100000000, 0, 560, 1, 2, 0), (100000000, 9, 550, 1, 2, 0)",
        "INSERT INTO record_values VALUES (7, -1, 1, 1, 1, 1)",
    )
    names = {"record_values": ("record_id", "row_no", "code", "value", "error", "quality")}
    before = contents(old, names)
    upgrade_database(old)
    assert contents(old, names) == before


@only_on("sqlite", "postgresql")
def test_killed_it_leaves_the_old_database_whole_and_finished_it_gives_the_space_back(
    release, absent_database, tmp_path, engine
):
    database, source = absent_database(engine), write(tmp_path / "a", plain_file(900, records=600, rows=500))
    run_steps(release, ["ingest", address(database), source])
    source.unlink()

    def size():
        return (
            database.path.stat().st_size
            if database.path
            else sql(database, "SELECT pg_database_size(current_database())")[0][0]
        )

    old_size, total = size(), "SELECT count(*), sum(value), sum(error) FROM record_values"
    with subprocess.Popen(
        [*IONODB, "db", "upgrade", "--db", address(database)], stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr.readline() == "Converting: 20%\n"
        process.kill()
    by_the_release = release.python("-m", "ionodb", "query", total, "--format", "csv", "--db", address(database))
    expected = (601_200, 600 * (90 + sum(range(200, 700)) + sum(range(900, 1400))), 3_000_000)
    assert tuple(map(float, by_the_release.split()[-1].split(","))) == expected
    done = invoke("db", "upgrade", db=database)
    assert ("was upgraded from" in done.stdout, "Converting: 100%" in done.stderr) == (True, True)
    assert (rows(database, total), size() < 0.9 * old_size) == ([expected], True)


def test_it_does_not_begin_without_room_on_the_disk(old_database):
    database = old_database("sqlite")
    before = database.path.read_bytes()
    os.truncate(database.path, 4 * 2**40)  # a hole, which SQLite ignores and which takes no room
    with pytest.raises(IonodbError, match=r"needs about 6,597,070 MB of free disk.*left untouched"):
        upgrade_database(database)
    os.truncate(database.path, len(before))
    assert database.path.read_bytes() == before


def test_a_sites_views_indexes_and_triggers_on_sqlite(old_database):
    as_it_is(
        old := old_database("sqlite"),
        "CREATE VIEW mine AS SELECT count(*) AS n FROM plasma "
        "JOIN record_entries USING (record_id) JOIN records ON id = record_id",
        "CREATE INDEX by_end ON record_entries (end_time)",
        "CREATE INDEX by_ti ON plasma (ti)",
    )
    notes = []
    upgrade_database(old, tell=notes.append)
    assert scalar(old, "SELECT n FROM mine") == 6
    assert rows(old, "SELECT name FROM sqlite_master WHERE name LIKE 'by%'") == [("by_end",)]
    assert [note.rpartition(": ")[2] for note in notes if "is gone" in note] == ["CREATE INDEX by_ti ON plasma (ti)"]


@needs_postgresql
def test_a_sites_grants_and_views_on_postgresql(release, absent_database, incoming, tmp_path):
    admin = absent_database("postgresql")
    (owner, as_owner), (reader, as_reader), (editor, as_editor) = (new_role(admin) for _ in range(3))
    sql(admin, f"ALTER SCHEMA public OWNER TO {owner}", f"CREATE SCHEMA theirs AUTHORIZATION {reader}")
    run_steps(release, ["ingest", address(as_owner), incoming])
    sql(as_owner, f"GRANT SELECT ON plasma, measurements, records, record_values TO {reader}")
    sql(
        as_owner,
        f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {editor}",
        f"GRANT UPDATE (value) ON record_values TO {editor}",
    )
    sql(
        as_reader,
        "CREATE VIEW theirs.ti AS SELECT value, 'x%:y' AS text "
        "FROM measurements JOIN plasma USING (record_id, row_no) WHERE code = 550",
        'CREATE VIEW theirs."Raw" WITH (security_barrier) AS SELECT value FROM record_values WHERE code = 550',
        'CREATE VIEW theirs.above AS SELECT sum(value) AS total FROM theirs."Raw"',
        "CREATE MATERIALIZED VIEW theirs.kept AS SELECT value FROM record_values WHERE code = 550",
        "CREATE INDEX kept_by_value ON theirs.kept (value)",
    )
    with pytest.raises(IonodbError, match="older schema"):
        ionodb.open(address(as_reader)).query("SELECT * FROM plasma")
    with pytest.raises(IonodbError, match=r'theirs\."Raw", theirs.kept.*as a superuser'):
        upgrade_database(as_owner)
    upgrade_database(admin)

    assert sql(as_editor, "UPDATE record_values SET value = 1000 WHERE code = 550") == 6
    sql(as_reader, "REFRESH MATERIALIZED VIEW theirs.kept")
    totals = "SELECT (SELECT sum(value) FROM theirs.ti), total, (SELECT sum(value) FROM theirs.kept) FROM theirs.above"
    assert ionodb.open(address(as_reader)).query(totals).to_numpy().tolist() == [[6000] * 3]
    kept = "SELECT relname, reloptions FROM pg_class WHERE relname IN ('Raw', 'kept_by_value') ORDER BY 1"
    assert sql(admin, kept) == [("Raw", ["security_barrier=true"]), ("kept_by_value", None)]
    assert ionodb.open(address(as_editor)).export(tmp_path / "out.csv").n_records == 5 + 8
    load(as_owner, write(tmp_path / "more", plain_file(700)))
    assert verify(as_owner).problems == []
