from datetime import datetime

import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.models.engines import Database
from ionodb.models.queries import run_query
from ionodb.pipelines.store.database import reading
from tests.support.helpers import load
from tests.support.plain_files import plain_file, snapshot, write

pytestmark = pytest.mark.every_engine


@pytest.fixture(scope="module")
def filled(new_database, engine, tmp_path_factory):
    database = new_database(engine)
    load(database, write(tmp_path_factory.mktemp("in") / "a", plain_file(900)))
    return database


def ask(database, sql, parameters=None):
    with reading(database) as connection:
        return [tuple(row) for page in run_query(connection, sql, parameters).pages for row in page]


WRITES = [
    "DELETE FROM record_values",
    "DROP VIEW measurements",
    "CREATE TABLE t AS SELECT 1 AS a",
    "WITH gone AS (DELETE FROM record_values RETURNING 1) SELECT * FROM gone",
    "SELECT 1; DELETE FROM record_values",
    "COMMIT; SET TRANSACTION READ WRITE; DELETE FROM record_values; COMMIT",
    "EXPLAIN SELECT 1; COMMIT; BEGIN READ WRITE; DELETE FROM record_values; COMMIT",
    "VACUUM INTO '{out}'",
    "ATTACH '{out}' AS other",
    "COPY files TO '{out}'",
    "PRAGMA journal_mode = DELETE",
]


def test_a_query_cannot_write_to_the_database_or_elsewhere(filled, tmp_path):
    before = snapshot(filled)
    for sql in WRITES:
        with pytest.raises(IonodbError):
            ask(filled, sql.format(out=tmp_path / "out"))
    assert snapshot(filled) == before
    assert list(tmp_path.iterdir()) == []


def test_sql_is_passed_as_typed_and_parameters_stay_values(filled):
    assert ask(filled, "SELECT 'a:b %s ?', 7 % 4 WHERE '10%' LIKE '1%';") == [("a:b %s ?", 3)]
    sql = "SELECT count(*) FROM records WHERE start_time >= :since AND :name LIKE '%--'"
    assert ask(filled, sql, {"since": datetime(1990, 1, 1, 0, 1), "name": "'; --"}) == [(2,)]
    with pytest.raises(UsageError, match=":name"):
        ask(filled, sql, {"since": 1})


ENGINES = ["sqlite", "postgresql", "duckdb"]
MARKS = [
    ("SELECT :x WHERE 'a :note%' LIKE '% :note%' AND 7 % :x = 2", ENGINES),
    ("SELECT :x -- it's :not a mark\n /* nor ' :this */ WHERE :x = 5", ENGINES),
    (r"""SELECT "a "" :b" FROM (SELECT :x AS "a "" :b") t WHERE 'it''s :c \' <> '%s ? $1' AND 5=:x""", ENGINES),
    ("SELECT [a :b] + `c :d` FROM (SELECT :x AS [a :b], 0 AS `c :d`) /* /* */ WHERE :x = 5", ["sqlite"]),
    ("SELECT :x::int WHERE '5'::int = :x ::int /* a /* :b */ ' :c */ AND :x = 5", ["postgresql", "duckdb"]),
    ("SELECT :x WHERE $$ :a ' $$ <> $t$ $$ :b $t$ AND :x = 5", ["postgresql", "duckdb"]),
    (r"SELECT :x AS a$b$ WHERE E'\' :a' <> '' AND :x = 5", ["postgresql", "duckdb"]),
    ("SELECT (a[n:n])[1] + (a[:1])[1] - :x FROM (SELECT ARRAY[5] AS a, 1 AS n) t", ["postgresql", "duckdb"]),
    ("""SELECT :x WHERE '{"a":1}'::jsonb ? 'a'""", ["postgresql"]),
    ("SELECT {'a':n}.a FROM (SELECT :x AS n)", ["duckdb"]),
]


def test_marks_are_found_by_the_engines_own_rules_of_quoting(filled, engine):
    for sql in (sql for sql, engines in MARKS if engine in engines):
        assert ask(filled, sql, {"x": 5}) == [(5,)], sql
    assert ask(filled, "SELECT :b - :a, :b, ' :a %%'", {"a": 1, "b": 3, "unused": 0}) == [(2, 3, " :a %%")]
    assert ask(filled, "/* why so slow? */ EXPLAIN SELECT * FROM files WHERE id = :x", {"x": 5})


@pytest.mark.parametrize(
    ("sql", "cause"), [("SELECT :x, $1", r"\$1"), ("-- :x", "empty"), ("SELECT 1\0 WHERE 1 = 0", "NUL")]
)
def test_a_query_that_would_be_misread_is_refused(filled, sql, cause):
    with pytest.raises(UsageError, match=cause):
        ask(filled, sql, {"x": 5})


def test_times_compare_as_people_write_them(filled):
    count = "SELECT count(*) FROM records WHERE start_time "
    assert ask(filled, count + "BETWEEN '1990-01-01 00:01:00' AND '1990-01-01 00:02:00'") == [(2,)]
    assert ask(filled, count + ">= '1990-01-01' AND start_time < '1990-01-01 00:02'") == [(2,)]


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ann:s3cret@127.0.0.1/db",
        "postgres://ann@127.0.0.1/db?password=s3cret",
        "postgresql://ann:p@s3cret@127.0.0.1/db",
        "postgresql://ann:s3cret/x@127.0.0.1:port/db",
        "mysql://ann:s3cret@127.0.0.1/db",
        "host=127.0.0.1 password=s3cret",
    ],
)
def test_no_form_of_address_shows_its_password(url):
    try:
        shown = f"{Database(url)} {Database(url)!r}"
    except UsageError as error:
        shown = str(error)
    assert "s3cret" not in shown


def test_floor_passes_null_through(filled):
    assert ask(filled, "SELECT floor(te), floor(ti / 7) FROM plasma WHERE ti = 900 LIMIT 1") == [(None, 128)]
