"""An archive beside other applications, other archives and roles with few rights."""

import pytest

import ionodb
from ionodb.config.errors import IonodbError
from ionodb.pipelines.maintain.upgrade import upgrade_database
from ionodb.pipelines.maintain.verify import verify
from tests.support.helpers import address, execute, invoke, load, scalar
from tests.support.plain_files import plain_file, write
from tests.support.roles import needs_postgresql, new_role, sql, with_path

PUBLIC = "SELECT relname, oid FROM pg_class WHERE relnamespace = 'public'::regnamespace ORDER BY 1"


@pytest.fixture
def archive(new_database, tmp_path):
    load(database := new_database("postgresql"), write(tmp_path / "a", plain_file(900)))
    return database


@needs_postgresql
def test_another_applications_objects_further_down_the_path_are_left_alone(absent_database, tmp_path):
    database = absent_database("postgresql")
    theirs = (
        "CREATE VIEW measurements AS SELECT 42 AS answer",
        "CREATE TABLE alembic_version AS SELECT 'abc' AS version_num",
    )
    sql(database, 'CREATE SCHEMA "Iono"', *theirs)
    before, ours = sql(database, PUBLIC), with_path(database, '"Iono",public')
    load(ours, write(tmp_path / "a", plain_file(900)))
    assert (scalar(ours, "SELECT count(*) FROM measurements"), verify(ours).problems) == (18, [])
    sql(ours, 'DROP VIEW "Iono".measurements')
    with pytest.raises(IonodbError, match=r"public\.measurements would be read in place of ours.*db upgrade"):
        scalar(ours, "SELECT count(*) FROM measurements")
    upgrade_database(ours)
    assert scalar(ours, "SELECT count(*) FROM measurements") == 18
    assert sql(database, PUBLIC) == before
    assert sql(database, "SELECT * FROM measurements, alembic_version") == [(42, "abc")]


@needs_postgresql
def test_a_view_in_our_own_empty_schema_is_not_replaced(absent_database):
    sql(database := absent_database("postgresql"), "CREATE VIEW headers AS SELECT 42 AS answer")
    with pytest.raises(IonodbError, match='"headers" already exists'):
        upgrade_database(database)
    assert [name for name, _ in sql(database, PUBLIC)] == ["headers"]


@needs_postgresql
def test_two_archives_on_one_path_stay_apart(archive, tmp_path):
    sql(archive, "CREATE SCHEMA iono")
    before, second = sql(archive, PUBLIC), with_path(archive, "iono,public")
    with pytest.raises(IonodbError, match=r"no archive in the schema iono.*There is one in public"):
        verify(second)
    load(second, write(tmp_path / "b", plain_file(500)))
    sql(archive, "UPDATE iono.record_values SET value = 1 WHERE code = 550 AND row_no = 1")
    lowest = "SELECT min(value) FROM measurements WHERE code = 550"
    assert (scalar(archive, lowest), scalar(second, lowest)) == (900, 1)
    assert (sql(archive, PUBLIC), verify(archive).problems, verify(second).problems) == (before, [], [])


@pytest.mark.every_engine
def test_upgrade_restores_missing_views_and_keeps_a_sites_own(db, tmp_path):
    load(db, write(tmp_path / "a", plain_file(900)))
    execute(db, "CREATE VIEW mine AS SELECT count(*) AS n FROM records")
    execute(db, "UPDATE instruments SET latitude = 70 WHERE kinst = 72")
    execute(db, "DROP VIEW measurements")
    assert verify(db).problems == ["view measurements is missing; `ionodb db upgrade` restores it"]
    assert "restored what was missing: view measurements" in invoke("db", "upgrade", db=db).stderr
    assert (scalar(db, "SELECT count(*) FROM measurements"), scalar(db, "SELECT n FROM mine")) == (18, 3)
    assert (scalar(db, "SELECT latitude FROM instruments WHERE kinst = 72"), verify(db).problems) == (70, [])


@needs_postgresql
def test_a_role_with_few_rights_queries_and_is_told_what_it_lacks(archive, tmp_path):
    name, reader = new_role(archive)
    sql(archive, f"GRANT SELECT ON plasma, neutrals, measurements, records TO {name}")
    done = invoke(
        "query", "SELECT count(*) FROM plasma JOIN measurements USING (record_id, row_no)", "--format=csv", db=reader
    )
    assert (done.returncode, done.stdout.split()) == (0, ["count", "12"])
    theirs = ionodb.open(address(reader))
    with pytest.raises(IonodbError, match="permission denied for table files"):
        theirs.query("SELECT * FROM files")
    with pytest.raises(IonodbError, match="permission denied"):
        theirs.ingest(tmp_path)
    sql(archive, "REVOKE USAGE ON SCHEMA public FROM PUBLIC")
    assert f"GRANT USAGE ON SCHEMA public TO {name}" in invoke("query", "SELECT * FROM plasma", db=reader).stderr


@needs_postgresql
def test_a_role_may_correct_values_with_rights_on_the_view_alone(archive):
    name, editor = new_role(archive)
    sql(archive, f"GRANT SELECT ON record_values TO {name}")
    with pytest.raises(Exception, match="permission denied for view record_values"):
        sql(editor, "UPDATE record_values SET value = 5")
    sql(archive, f"GRANT UPDATE ON record_values TO {name}")
    assert sql(editor, "UPDATE record_values SET value = 5 WHERE code = 550") == 6
    assert scalar(archive, "SELECT sum(value) FROM measurements WHERE code = 550") == 30
