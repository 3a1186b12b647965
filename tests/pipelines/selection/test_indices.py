"""Which file's indices hold, and how they reach the views and the arrays."""

from datetime import datetime
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import ionodb
from ionodb.config.errors import IonodbError
from ionodb.config.settings import Settings
from ionodb.config.settings.serve import StandingExport
from ionodb.pipelines.export import standing
from ionodb.pipelines.maintain.copy import copy_database
from ionodb.pipelines.maintain.prefer import prefer
from ionodb.pipelines.maintain.refresh import refresh
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.selection.indices import load_indices
from ionodb.pipelines.store.database import reading
from tests.support.helpers import address, execute, load, rows, scalar
from tests.support.index_files import CSV_TITLES, csv_day, gfz_day, madrigal_indices
from tests.support.madrigal_files import NOON, write_file
from tests.support.plain_files import write

AT_NOON = (
    "SELECT kp, f107, name FROM indices i JOIN files f ON f.id = i.file_id WHERE i.start_time = '2021-03-10 12:00:00'"
)


def text(path, content):
    return write(path, content.encode())


def indices_of(database, start=datetime(2021, 3, 10), end=datetime(2021, 3, 11)):
    with reading(database) as connection:
        return load_indices(connection, start, end)


@pytest.fixture
def rivals(tmp_path):
    """The best first. The worse ones reach later, so that only their standing puts them behind."""
    return [
        text(tmp_path / "definitive.txt", gfz_day(kp=1, flux=-1)),
        text(tmp_path / "sw.csv", CSV_TITLES + csv_day(kp=20) + csv_day(1)),
        madrigal_indices(tmp_path / "geo.hdf5", 24, kp=3.0, **{"f10.7": 1.3e-20}),
        text(tmp_path / "nowcast.txt", "".join(gfz_day(n, kp=4, definitive=0) for n in range(4))),
    ]


def test_the_best_file_holds_and_the_next_follows_when_it_is_removed(db, rivals):
    load(db, *rivals)
    expected = [(1, 150, "definitive.txt"), (2, 150, "sw.csv"), (3, 130, "geo.hdf5"), (4, 160, "nowcast.txt")]
    for path, row in zip(rivals, expected, strict=True):
        assert rows(db, AT_NOON) == [row]
        assert verify(db, derived=True).problems == []
        remove(db, [str(path)])
    assert scalar(db, "SELECT count(*) FROM indices") == 0


def test_the_order_of_arrival_does_not_matter(new_database, rivals, tmp_path):
    newer = text(tmp_path / "newer.csv", CSV_TITLES + csv_day(kp=50) + csv_day(2, kp=60))
    for order in permutations([rivals[1], rivals[3], newer]):
        database = new_database()
        for path in order:
            load(database, path)
        daily = rows(database, "SELECT kp, provisional FROM indices ORDER BY start_time")[::8]
        assert daily == [(5, False), (4.3, False), (6, False), (4, True)]


def test_a_choice_overrules_the_ranking(db, rivals, tmp_path):
    load(db, *rivals, text(tmp_path / "again.csv", CSV_TITLES + csv_day(kp=20)))
    assert scalar(db, "SELECT count(*) FROM records WHERE NOT preferred") == 0  # no second rule speaks of them
    prefer(db, ["geo.hdf5"])
    assert rows(db, AT_NOON) == [(3, 130, "geo.hdf5")]
    prefer(db, ["geo.hdf5"], undo=True)
    assert rows(db, AT_NOON) == [(1, 150, "definitive.txt")]


def test_new_content_at_a_path_takes_the_old_values_away(db, rivals):
    load(db, rivals[0], rivals[2])
    load(db, text(rivals[0], gfz_day(1, kp=7)))
    assert rows(db, "SELECT kp FROM indices ORDER BY start_time")[::8] == [(3,), (7,), (3,)]


@pytest.mark.every_engine
def test_late_indices_reach_the_clean_views_on_the_right_side_of_each_boundary(db, tmp_path):
    middle = NOON + np.array([-43200.5, -43200, -0.5, 0, 10799.5, 10800, 43199.5, 43200])
    times = {"ut1_unix": middle - 30, "ut2_unix": middle + 30}
    load(db, write_file(tmp_path / "radar.hdf5", np.arange(8), times | {"gdalt": 300.0, "ti": 900.0, "tn": 800.0}))
    assert rows(db, "SELECT count(*), count(kp) FROM clean_plasma") == [(8, 0)]
    load(db, madrigal_indices(tmp_path / "geo.hdf5", kp=np.arange(8.0), **{"f10.7": 7.32e-21}))
    expected = [(None, None), *((kp, 73.2) for kp in (0, 3, 4, 4, 5, 7)), (None, None)]
    for view in ("clean_plasma", "clean_neutrals"):
        assert rows(db, f"SELECT kp, f107 FROM {view} ORDER BY time") == expected
    found = indices_of(db).at("kp", (middle * 1e6).astype("M8[us]"))
    np.testing.assert_array_equal(found, np.array([kp for kp, _ in expected], float))


@pytest.mark.every_engine
def test_a_day_with_two_sources_and_a_gap(db, tmp_path):
    worse = text(tmp_path / "nowcast.txt", gfz_day(kp=4, definitive=0))
    load(db, madrigal_indices(tmp_path / "geo.hdf5", 4, kp=[0.3, np.nan, 2.7, 9]))
    sql = "SELECT start_time, end_time, kp, f107 FROM indices ORDER BY start_time"
    assert [(str(a)[11:], str(b)[11:], *rest) for a, b, *rest in rows(db, sql)] == [
        ("00:00:00", "03:00:00", 0.3, None),
        ("06:00:00", "09:00:00", 2.7, None),
        ("09:00:00", "12:00:00", 9, None),
    ]
    load(db, worse)
    assert [row[2:] for row in rows(db, sql)] == [(kp, 160) for kp in (0.3, 4, 2.7, 9, 4, 4, 4, 4)]
    assert ionodb.open(address(db)).query(sql).end_time.iloc[-1] == pd.Timestamp("2021-03-11")


def test_a_radars_own_kp_is_no_index_and_the_error_says_what_to_get(db, tmp_path):
    load(db, madrigal_indices(tmp_path / "radar.hdf5", kinst=72, kp=5.0))
    with pytest.raises(IonodbError, match=r"SW-All\.csv from https://celestrak\.org"):
        indices_of(db).require("kp")


def test_dst_is_hourly(db, tmp_path):
    load(db, madrigal_indices(tmp_path / "dst.hdf5", 3, hours=1, kinst=212, dst=[-20.0, -110.0, 9999.0]))
    found = indices_of(db)
    times = np.array(["2021-03-10T00:59:59", "2021-03-10T01:00", "2021-03-10T02:00", "NaT"], "M8[us]")
    np.testing.assert_array_equal(found.at("dst", times), [-20, -110, np.nan, np.nan])
    assert found.files("dst") == ["dst.hdf5"]
    assert scalar(db, "SELECT count(*) FROM indices") == 0
    indices_of(db, datetime(1990, 1, 1), datetime(1990, 1, 2)).require("dst")  # it is loaded, if not for that time


def test_a_correction_reaches_indices_by_refresh_and_survives_a_copy(db, absent_database, rivals):
    load(db, rivals[2])
    execute(db, "UPDATE record_values SET value = 8 WHERE code = 310")
    assert len(verify(db, derived=True).problems) == 1
    refresh(db)
    execute(db, "DELETE FROM index_days")
    assert "`indices` is not what" in verify(db, derived=True).problems[0]
    refresh(db)
    copy_database(db, copied := absent_database("duckdb"))
    assert rows(copied, AT_NOON) == [(8, 130, "geo.hdf5")]
    assert verify(copied, derived=True).problems == []


def test_madrigals_real_file_gives_madrigals_own_answers(new_loaded, real_data):
    sqlite_db = new_loaded("sqlite", real_data / "madrigal/geo500101g.002.hdf5")
    points = pd.read_csv(real_data / "derived-expected" / "points.csv", parse_dates=["time"])
    found = indices_of(sqlite_db, points.time.min().to_pydatetime(), points.time.max().to_pydatetime())
    for name in ("kp", "ap3", "ap", "f10.7", "fbar"):
        np.testing.assert_allclose(found.at(name, points.time.to_numpy()), points[name], rtol=1e-14)
    assert (len(points), points.kp.count() > 150) == (200, True)
    # Its first 40 days have a mean of 0, and its last 40 repeat the one before.
    span = rows(sqlite_db, "SELECT min(start_time), max(start_time) FROM indices WHERE f107_mean IS NOT NULL")
    assert span == [("1950-02-10 00:00:00", "2015-08-21 21:00:00")]


@pytest.mark.parametrize("view", ["plasma", "peaks", "ion_drifts"])
def test_sqlite_joins_the_periods_through_the_index_of_times(sqlite_db, view):
    join = f"SELECT i.kp FROM {view} p JOIN indices i ON p.time >= i.start_time AND p.time < i.end_time"
    assert any("(time>? AND time<?)" in step[-1] for step in rows(sqlite_db, f"EXPLAIN QUERY PLAN {join}"))


def test_a_standing_export_follows_new_indices_at_once(sqlite_db, tmp_path, rivals):
    load(sqlite_db, write_file(tmp_path / "radar.hdf5", [0], {"ti": 900.0}), rivals[2])
    export = StandingExport(tmp_path / "out.csv", sources=("radar.hdf5",), parameters=("ti", "kp"))
    standing.refresh(sqlite_db, export, Settings())
    load(sqlite_db, rivals[0])
    assert "the indices changed" in standing.refresh(sqlite_db, export, Settings()).message
    assert pd.read_csv(export.path).kp.tolist() == [1]
