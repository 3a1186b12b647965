"""The commands: what goes to which stream, and the exit codes."""

import csv
import io
import json
import os
import socket
import subprocess
import sys
from unittest.mock import patch

import pytest

from tests.support.helpers import IONODB, address, invoke, load, only_on, run, try_load
from tests.support.madrigal_files import write_profiles
from tests.support.plain_files import catalogue_record, plain_file, write


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("in")
    write(made / "good.cbf", catalogue_record("CPURP   [red]A test\x1b[2J") + plain_file(900))
    write(made / "cut.cbf", plain_file(950)[:-10])
    return made


@pytest.fixture(scope="module")
def filled(folder, new_database, engine):
    database = new_database(engine)
    try_load(database, folder)
    return database


@pytest.fixture(scope="module")
def local(folder, new_database):
    database = new_database("sqlite")
    try_load(database, folder)
    return database


def test_ingest_reports_each_rejection_and_exits_1(folder, sqlite_db):
    done = run("ingest", folder, "--json", db=sqlite_db)
    report = json.loads(done.stdout)
    assert (done.returncode, report["loaded"], report["rejected"], report["values"]) == (1, 1, 1, 18)
    assert f"rejected: {folder / 'cut.cbf'}: " in done.stderr
    done = invoke("ingest", folder, "--salvage", db=sqlite_db)
    assert (done.returncode, "salvaged 2 records" in done.stderr) == (0, True)
    assert done.stdout.startswith("Loaded 1 file (2 records, 12 values)")


@pytest.mark.parametrize("command", ["ingest", "inspect"])
def test_hdf5_that_cannot_be_opened_is_no_crash_at_exit(sqlite_db, tmp_path, command):
    cut = write(tmp_path / "cut.hdf5", write_profiles(tmp_path / "whole.hdf5").read_bytes()[:3000])
    done = run(command, cut, db=sqlite_db if command == "ingest" else None)
    assert (done.returncode, "it is cut short" in done.stderr) == (1, True)


def test_the_database_is_the_flag_then_the_variable_then_the_settings_then_the_default(folder, tmp_path):
    def ingest(*flags, **variables):
        before = set(tmp_path.iterdir())
        with patch.dict(os.environ, variables):
            assert invoke("ingest", folder / "good.cbf", *flags, cwd=tmp_path).returncode == 0
        return [path.name for path in set(tmp_path.glob("*.sqlite")) - before]

    assert ingest() == ["ionodb.sqlite"]
    (tmp_path / "ionodb.toml").write_text('db = "settings.sqlite"\n')
    assert ingest("--db", "flag.sqlite", IONODB_DB="variable.sqlite") == ["flag.sqlite"]
    assert ingest(IONODB_DB="variable.sqlite") == ["variable.sqlite"]
    assert ingest() == ["settings.sqlite"]


def test_query_gives_the_same_json_on_every_engine(filled):
    sql = (
        "SELECT start_time, value, error, code, code, NULL AS nothing_here, (SELECT sum(n_rows) FROM records) AS total "
        "FROM measurements WHERE code = 550 AND record_no = 2 AND row_no = 1"
    )
    assert json.loads(run("query", sql, "--format", "json", db=filled).stdout) == [
        {"start_time": "1990-01-01 00:01:00", "value": 901, "error": 10, "code": 550, "code_2": 550}
        | {"nothing_here": None, "total": 6}
    ]


@pytest.mark.parametrize("arguments", [("query", "SELECT * FROM files"), ("status",), ("list", "files")], ids=" ".join)
def test_a_database_that_is_not_there_is_created_with_a_note(absent_database, engine, arguments):
    database = absent_database(engine)
    said = [invoke(*arguments, db=database) for _ in range(2)]
    assert [(done.returncode, "an empty one was created" in done.stderr) for done in said] == [(0, True), (0, False)]


def test_query_keeps_text_as_text(local, tmp_path):
    table = invoke("query", "SELECT text FROM header_cards", db=local).stdout
    assert "[red]A test\\x1b[2J" in table
    done = invoke("query", "SELECT '=1+1' AS formula, -5 AS number, 'a,\"b' AS words", "--format", "csv", db=local)
    assert list(csv.reader(io.StringIO(done.stdout)))[1] == ["'=1+1", "-5", 'a,"b']


def test_query_output_is_not_overwritten_or_left_half_made(local, tmp_path):
    out = tmp_path / "a.json"
    assert invoke("query", "SELECT 1 AS a WHERE 0 = 1", "--output", out, db=local).returncode == 0
    assert invoke("query", "SELECT 2 AS a", "--output", out, db=local).returncode == 1
    assert invoke("query", "SELECT nonsense", "--output", out, "--overwrite", db=local).returncode == 1
    assert [json.loads(path.read_text()) for path in tmp_path.iterdir()] == [[]]


def test_query_warns_of_a_time_that_sqlite_would_compare_wrongly(local):
    assert (
        "with a space"
        in invoke("query", "SELECT 1 FROM records WHERE start_time > '1990-01-01T00:01'", db=local).stderr
    )


def test_a_closed_pipe_ends_a_query_quietly(local):
    command = [*IONODB, "query", "SELECT * FROM parameters", "--db", address(local)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_status_shows_the_last_run_the_coverage_and_the_rejections(filled):
    status = json.loads(run("status", "--json", db=filled).stdout)
    assert (status["last_run"]["loaded"], status["files"]["rejected"]) == (1, 1)
    assert [(i["kinst"], i["records"], i["end_time"]) for i in status["instruments"]] == [
        (72, 3, "1990-01-01 00:02:30")
    ]
    assert "cut.cbf: " in invoke("status", db=filled).stdout


@pytest.mark.parametrize(
    ("what", "column", "values"),
    [
        ("experiments", "kinst", [72]),
        ("files", "name", ["cut.cbf", "good.cbf"]),
        ("instruments", "mnemonic", ["tro"]),
        ("parameters", "code", [110, 130, 140, 550]),
    ],
)
def test_list(local, what, column, values):
    assert [row[column] for row in json.loads(invoke("list", what, "--json", db=local).stdout)] == values
    assert len(invoke("list", what, db=local).stdout.splitlines()) == len(values) + 2


def test_inspect_needs_no_database(folder, tmp_path):
    found = json.loads(run("inspect", folder / "good.cbf", "--records", "--json", cwd=tmp_path).stdout)
    assert (found["format"], found["n_records"], found["kinds"][0]["kindat"]) == ("unblocked", 3, 6000)
    assert [record["kind"] for record in found["records"]] == ["catalogue", "data", "data", "data"]
    assert "ti(550)" in invoke("inspect", folder / "good.cbf", "--records", cwd=tmp_path).stdout
    assert invoke("inspect", folder / "cut.cbf", cwd=tmp_path).returncode == 1
    assert list(tmp_path.iterdir()) == []


def test_export_writes_once_and_an_empty_selection_says_what_there_is(filled, folder, tmp_path):
    out = tmp_path / "a.unb"
    assert run("export", out, "--source", "good.cbf", db=filled).returncode == 0
    assert out.read_bytes() == (folder / "good.cbf").read_bytes()
    assert "--overwrite" in invoke("export", out, db=filled).stderr
    empty = invoke("export", out, "--overwrite", "--start", "2000-01-01", db=filled)
    assert (empty.returncode, "72 tro" in empty.stderr, "1990-01-01" in empty.stderr) == (1, True, True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [(folder / "good.cbf").read_bytes()]


def test_remove_and_verify(folder, sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a", plain_file(900)))
    write(tmp_path / "a", plain_file(950))
    assert [invoke("verify", *flags, db=sqlite_db).returncode for flags in ((), ("--sources",))] == [0, 1]
    assert "Would remove 3 records of 1 file" in invoke("remove", "a", "--dry-run", db=sqlite_db).stdout
    assert [invoke("remove", "a", db=sqlite_db).returncode for _ in range(2)] == [0, 1]


@pytest.mark.parametrize(
    "arguments",
    [
        ("ingest",),
        ("ingest", ".", "--format", "nonsense"),
        ("ingest", ".", "--code-table", "nonsense"),
        ("export", "a", "--format", "nonsense"),
        ("export", "a", "--start", "2001-01-01", "--end", "2000-01-01"),
        ("export", "a", "--kindat", "x"),
        ("list", "nonsense"),
        ("remove",),
    ],
    ids=" ".join,
)
def test_wrong_usage_exits_2(local, arguments, tmp_path):
    done = invoke(*arguments, db=local, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")


def test_a_password_is_not_shown_when_the_server_cannot_be_reached():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        done = invoke("status", "--db", f"postgresql://ann:s3cret@127.0.0.1:{ours.getsockname()[1]}/db")
    assert (done.returncode, "ann:***@127.0.0.1" in done.stderr, "s3cret" in done.stderr) == (1, True, False)


@only_on("duckdb")
def test_duckdb_says_who_holds_the_file(db, folder):
    load(db, folder / "good.cbf")
    with db.connect():
        done = run("ingest", folder, db=db)
    assert (done.returncode, f"(process {os.getpid()})" in done.stderr) == (1, True)


def test_a_missing_extra_is_named(tmp_path):
    without = "import sys; sys.modules['duckdb'] = None; from ionodb.cli.main import main; main()"
    command = [sys.executable, "-c", without, "db", "upgrade", "--db", tmp_path / "a.duckdb"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "the 'duckdb' extra" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "sqlalchemy", "rich"}),
        (["query", "SELECT 1"], {"numpy", "alembic"}),
        (["ingest", "good.cbf"], {"prefect", "scipy", "pandas", "h5py", "matplotlib", "pyarrow", "alembic", "cdflib"}),
    ],
)
def test_commands_import_no_heavy_library_that_they_do_not_need(local, folder, arguments, unwanted):
    (folder / "good.cbf").touch()
    done = run(*arguments, cwd=folder, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "IONODB_DB": address(local)})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "typer" in imported, imported & unwanted) == (0, True, set())
