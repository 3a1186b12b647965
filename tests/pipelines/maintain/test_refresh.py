import json

import pandas as pd
import pytest

from ionodb.pipelines.maintain.refresh import refresh, stale_files
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.selection.terms import EmptySelection
from ionodb.pipelines.store.database import reading
from tests.pipelines.conjunctions.test_search import NOON, record, zenith_radar
from tests.support.helpers import execute, invoke, load, rows, run, scalar


@pytest.fixture
def database(db, tmp_path):
    (tmp_path / "radar.asc").write_text(zenith_radar(10, 1, 11, NOON, count=2))
    (tmp_path / "winds.asc").write_text(record(5340, 1, NOON, 60, {1010: 0}, {1410: [30], 1420: [40]}))
    load(db, tmp_path)
    return db


def stale(database):
    with reading(database) as connection:
        return [source.name for source in stale_files(connection)]


def test_a_correction_reaches_the_derived_rows_of_its_file_alone(database):
    assert stale(database) == []
    execute(database, "UPDATE record_values SET value = 90 WHERE code = 1010")
    assert stale(database) == ["winds.asc"]
    assert len(refresh(database, dry_run=True).files) == 1
    assert rows(database, "SELECT wind_east, wind_north FROM neutrals") == [(30, 40)]
    assert refresh(database).rows.items() >= {"plasma": 0, "neutrals": 1}.items()
    assert rows(database, "SELECT wind_east, wind_north FROM neutrals") == [(40, -30)]
    assert stale(database) == []


def test_rows_that_come_and_go_keep_the_counts_true(database):
    execute(database, "UPDATE record_values SET value = NULL WHERE code = 550 AND value < 400 OR code > 1400")
    assert sorted(stale(database)) == ["radar.asc", "winds.asc"]
    refresh(database, ["radar.asc"])
    assert stale(database) == ["winds.asc"]
    refresh(database)
    assert rows(database, "SELECT ti FROM plasma ORDER BY ti") == [(500,), (501,), (700,), (701,)]
    assert scalar(database, "SELECT count(*) FROM neutrals") == 0
    assert verify(database).problems == []


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE record_values SET quality = 1 WHERE code = 550 AND value = 300",
        "UPDATE record_values SET error = 10 WHERE code = 550 AND value = 300",
        "UPDATE record_values SET value = 89 WHERE code = 140",
        "UPDATE plasma SET te = 5 WHERE ti = 300",
        "DELETE FROM plasma WHERE ti = 300",
    ],
)
def test_every_kind_of_change_is_noticed(sqlite_db, tmp_path, change):
    (tmp_path / "radar.asc").write_text(zenith_radar(10, 1, 11, NOON))
    load(sqlite_db, tmp_path)
    execute(sqlite_db, change)
    assert stale(sqlite_db) == ["radar.asc"]


def test_every_format_rebuilds_to_the_rows_that_it_loaded(new_day, day_files):
    sqlite_db, paths = new_day("sqlite"), day_files
    everything = [f"SELECT * FROM {table} ORDER BY record_id, row_no" for table in ("plasma", "neutrals")]
    before = [rows(sqlite_db, sql) for sql in (*everything, "SELECT row_counts FROM files")]
    assert stale(sqlite_db) == []
    assert (
        refresh(sqlite_db, [str(path) for path in paths]).rows.items()
        >= {"plasma": len(before[0]), "neutrals": len(before[1])}.items()
    )
    for sql, old in zip((*everything, "SELECT row_counts FROM files"), before, strict=True):
        assert old
        pd.testing.assert_frame_equal(pd.DataFrame(rows(sqlite_db, sql)), pd.DataFrame(old), check_exact=True)
    with pytest.raises(EmptySelection, match=r"absent\.cbf"):
        refresh(sqlite_db, ["absent.cbf"])


def test_the_command(absent_database, tmp_path):
    sqlite_db = absent_database()
    assert invoke("refresh", db=sqlite_db).returncode == 1
    assert not sqlite_db.path.exists()
    (tmp_path / "radar.asc").write_text(zenith_radar(10, 1, 11, NOON))
    load(sqlite_db, tmp_path)
    execute(sqlite_db, "UPDATE record_values SET value = 1 WHERE code = 550")
    assert "Refreshed 1 file (3 rows of plasma, 0 rows of neutrals)" in run("refresh", db=sqlite_db).stdout
    assert json.loads(invoke("refresh", "--json", db=sqlite_db).stdout)["files"] == []
