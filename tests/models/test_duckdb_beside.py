"""DuckDB, while the same process has a connection of its own to the file."""

import subprocess
import sys

import duckdb
import pytest
import sqlalchemy as sa

import ionodb
from tests.support.helpers import load
from tests.support.plain_files import plain_file, write

COUNT = "SELECT count(*) AS n FROM records"


@pytest.fixture(scope="module")
def path(new_database, tmp_path_factory):
    database = new_database("duckdb")
    load(database, write(tmp_path_factory.mktemp("in") / "a", plain_file(900)))
    return database.path


def test_queries_and_exports_leave_the_users_connection_as_it_was(path, tmp_path):
    archive, other = ionodb.open(path), write(tmp_path / "other.csv", b"a\n7\n")
    with duckdb.connect(path, read_only=True) as own:
        assert archive.query("SELECT count(*) AS n FROM main.records, range(:n::int)", n=2).n[0] == 6
        assert "AGGREGATE" in archive.query(f"EXPLAIN {COUNT}").to_csv()
        assert archive.export(tmp_path / "all.csv").n_records == 3
        assert own.execute(f"SELECT a FROM '{other}'").fetchall() == [(7,)]
        script = f"import duckdb; duckdb.connect({str(path)!r})"
        assert b"lock" in subprocess.run([sys.executable, "-c", script], capture_output=True, check=False).stderr


def test_a_query_still_writes_nothing_and_reads_no_other_file(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "other.csv", b"a\n7\n")
    with duckdb.connect(path, read_only=True):
        for sql in (
            "DELETE FROM records",
            "COPY files TO 'out.csv'",
            "EXPLAIN ANALYZE COPY files TO 'out.csv'",
            "SELECT 1; COPY files TO 'out.csv'",
            "ATTACH 'out.duckdb'",
            "SET threads = 1",
            "FROM 'other.csv'",
            "FROM other.csv",
            "SELECT (SELECT a FROM read_csv('other.csv'))",
            "FROM query('FROM other.csv')",
        ):
            with pytest.raises(ionodb.IonodbError, match="beside your own"):
                ionodb.open(path).query(sql)
    assert [file.name for file in tmp_path.iterdir()] == ["other.csv"]


def test_the_users_connection_may_be_sqlalchemys(path):
    with sa.create_engine(f"duckdb:///{path}", connect_args={"read_only": True}, poolclass=sa.NullPool).connect():
        assert ionodb.open(path).query(COUNT).n[0] == 3


def test_what_cannot_be_shared_says_what_to_do(path, tmp_path):
    for options in ({}, {"read_only": True, "config": {"threads": 1}}):
        with duckdb.connect(path, **options), pytest.raises(ionodb.IonodbError, match=r"Close .* read_only=True"):
            ionodb.open(path).query(COUNT)
    with duckdb.connect(path, read_only=True), pytest.raises(ionodb.IonodbError, match=r"Close that connection$"):
        ionodb.open(path).ingest(write(tmp_path / "b", plain_file(910)))
