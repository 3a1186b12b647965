"""The statements that commands send find their rows by an index. SQLite's plans show it at any size."""

import re
import sqlite3
from datetime import datetime

import pytest

import ionodb
from ionodb.models import engines
from ionodb.pipelines.export.run import export
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.selection.terms import Selection
from ionodb.pipelines.store import holdings
from ionodb.pipelines.store.database import reading
from tests.support.helpers import load, scalar
from tests.support.plain_files import plain_file, write

# They grow with the number of files or of kinds of data, not with the data, and listings read them whole by design.
SUMMARIES = {"files", "runs", "experiments", "segments", "record_groups", "layouts", "layout_columns"}
SMALL = {"instruments", "parameters", "counters", "alembic_version", "sqlite_master"}
HOUR = {"start": datetime(1989, 3, 13, 11, 30), "end": datetime(1989, 3, 13, 12, 30)}


@pytest.fixture(scope="module")
def day(new_day):
    return new_day("sqlite")


@pytest.fixture
def statements(monkeypatch):
    """Every statement that reaches SQLite, with its values written in."""
    sent, connect = [], engines.open_sqlite

    def traced(path, write):
        connection = connect(path, write)
        connection.set_trace_callback(sent.append)
        return connection

    monkeypatch.setattr(engines, "open_sqlite", traced)
    return sent


def scanned(database, statements):
    """The tables that the statements read from end to end, each with one such statement."""
    found = {}
    with sqlite3.connect(database.path) as connection:
        tables = dict(connection.execute("SELECT rootpage, tbl_name FROM sqlite_master WHERE rootpage > 0"))
        asked = {sql for sql in statements if re.match(r"\s*(SELECT|UPDATE|DELETE|WITH)", sql) and "pragma_" not in sql}
        assert asked
        for sql in asked:
            program = connection.execute(f"EXPLAIN {sql}").fetchall()
            cursors = {p1: tables.get(p2) for _, op, p1, p2, *_ in program if op in ("OpenRead", "OpenWrite")}
            if not re.search(r"^SELECT m(in|ax)\(|LIMIT 1\b", sql):  # these stop at the first row
                found |= {cursors[p1]: sql for _, op, p1, *_ in program if op in ("Rewind", "Last") and cursors.get(p1)}
    return {table: sql for table, sql in found.items() if table not in SMALL}


def test_the_check_sees_a_scan(day):
    assert set(scanned(day, ["SELECT * FROM plasma WHERE ti > 5"])) & {"plasma_runs", "plasma_samples"}


@pytest.mark.parametrize("condition", ["code = 550", "mnemonic = 'ti'"])
def test_one_code_reads_only_the_rows_of_records_that_have_it(day, condition):
    assert "value_rows" not in scanned(day, [f"SELECT avg(value) FROM measurements WHERE {condition}"])


def test_ingest_replace_and_remove(day, statements, tmp_path):
    for ti in (900, 900, 950):
        load(day, write(tmp_path / "a", plain_file(ti)))
    remove(day, experiments=[scalar(day, "SELECT max(id) FROM experiments")])
    load(day, tmp_path / "a")
    remove(day, ["a"])
    assert scanned(day, statements) == {}


@pytest.mark.parametrize(
    "conditions",
    [{"sources": ["f9-synthetic.tape"]}, {"instruments": ["mlh"]}, {"kindats": [6800]}, {"experiments": [1]}, HOUR],
    ids=lambda conditions: next(iter(conditions)),
)
@pytest.mark.parametrize("name", ["a.cbf", "a.hdf5"])
def test_export(day, statements, tmp_path, conditions, name):
    export(day, tmp_path / name, Selection(**conditions))
    assert scanned(day, statements) == {}


def test_status_and_listings_read_only_summaries(day, statements):
    with reading(day) as connection:
        holdings.status(connection)
        for what in holdings.LISTINGS:
            holdings.listing(connection, what)
    assert set(scanned(day, statements)) <= SUMMARIES


def test_conjunctions_and_plots_of_an_hour(day, statements, tmp_path):
    from ionodb.pipelines.plots import canvas, profiles

    assert len(ionodb.open(day.path).conjunctions(**HOUR))
    canvas.write_plot(day, tmp_path / "a.png", lambda c: profiles.plot_profiles(c, Selection(instruments=[80], **HOUR)))
    assert {table: sql for table, sql in scanned(day, statements).items() if table not in SUMMARIES} == {}


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM measurements WHERE file_id = 3",
        "SELECT count(*) FROM measurements WHERE file_name = 'a'",
        "SELECT count(*) FROM measurements WHERE experiment_id = 3",
        "SELECT avg(value) FROM measurements WHERE record_id = 300000002 AND code = 550",
        "SELECT * FROM measurements m JOIN files f ON f.id = m.file_id WHERE f.name = 'a' AND m.code = 550",
        "SELECT avg(value) FROM measurements WHERE start_time >= '1989-03-13' AND start_time < '1989-03-14'",
        *(
            f"SELECT * FROM {name} WHERE time >= '1989-03-13' AND time < '1989-03-14'"
            for name in (
                "plasma",
                "neutrals",
                "satellite_minutes",
                "ssies_drift",
                "ssies_rpa",
                "ssies_telemetry",
                "ionograms",
            )
        ),
    ],
)
def test_users_usual_questions(day, sql):
    assert scanned(day, [sql]) == {}
