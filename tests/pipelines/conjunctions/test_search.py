"""Tracks whose closest approach is known by construction, and the real DMSP track against a plain search."""

import csv
import io
import json
import math
import shutil
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest

import ionodb
from tests.support.helpers import address, invoke, load, run

KM_A_DEGREE = 6371.0088 * math.pi / 180
NOON = datetime(2001, 10, 16, 12)
DMSP = "dms_ut_20011016_12.002.hdf5"


def record(kinst, kindat, start, seconds, scalars, vectors=None):
    """A record of a character CEDAR file, packed from the format's Table 6. Values are the stored words."""
    vectors = vectors or {}
    lines = [list(scalars), list(scalars.values())]
    lines += [list(vectors), *zip(*vectors.values(), strict=True)] if vectors else []
    ends = [
        (t.year, t.month * 100 + t.day, t.hour * 100 + t.minute, t.second * 100)
        for t in (start, start + timedelta(seconds=seconds))
    ]
    n_rows = max(len(lines) - 3, 0)
    prologue = [len(lines) + 1, 1101, kinst, kindat, *ends[0], *ends[1], 16, len(scalars), len(vectors), n_rows]
    return "".join("".join(f"{round(word):6d}" for word in line) + "\n" for line in (prologue, *lines))


def flight(number, first, places, step=60):
    """One point a minute, with a density that counts the points."""
    return "".join(
        record(
            8100,
            10100 + number,
            first + timedelta(seconds=step * n),
            0,
            {160: 100 * lat, 170: 100 * lon, 110: 840, 510: n + 1},
        )
        for n, (lat, lon) in enumerate(places)
    )


def zenith_radar(kinst, latitude, longitude, start, count=1, seconds=120):
    """Ti is the altitude plus the record's number, and the top gate is bad."""
    site = {153: 100 * latitude, 156: 100 * longitude, 130: 0, 140: 9000}
    return "".join(
        record(
            kinst,
            1,
            start + timedelta(seconds=seconds * n),
            seconds,
            site,
            {110: [300, 500, 700], 550: [300 + n, 500 + n, 700 + n], -550: [9, 9, 32767]},
        )
        for n in range(count)
    )


def at(days, minutes=0.0):
    return NOON + timedelta(days=days, minutes=minutes)


NORTHWARD = [(-6, 10), (-2, 10), (2, 10), (6, 10)]


@pytest.fixture(scope="module")
def database(new_database, engine, tmp_path_factory):
    """A scene a day."""
    tromso = [(66, 19.21), (70, 19.21), (74, 19.21)]
    scenes = [
        flight(12, at(0), NORTHWARD) + flight(13, at(0, 40), NORTHWARD) + zenith_radar(10, 1, 11, at(0, -10), 12),
        flight(12, at(1), [(84, 30), (88, 30), (88, -150), (84, -150)]) + zenith_radar(20, 89, 120, at(1)),
        flight(12, at(2), [(0, 174), (0, 178), (0, -178), (0, -174)]) + zenith_radar(25, -2, -179, at(2)),
        flight(12, at(3, 718.25), NORTHWARD) + zenith_radar(10, 1, 11, at(3, 719)),
        flight(12, at(5), [(-20, 10), (20, 10)], step=600) + zenith_radar(10, 1, 11, at(5), 5),
        flight(12, at(6), [(-40, 10), (40, 10)]) + zenith_radar(10, 1, 11, at(6)),
        flight(12, at(7), NORTHWARD) + zenith_radar(10, 1, 11, at(7, -5), seconds=7200),
        flight(12, at(8), tromso) + record(72, 1, at(8), 60, {486: 1000}),
        # From the equator at 30 degrees of elevation, 1500 km of range is 10.33 degrees to the east.
        flight(12, at(9), NORTHWARD)
        + record(31, 1, at(9), 60, {153: 0, 156: 0, 130: 9000, 140: 3000}, {120: [200, 1500], 550: [1, 2]}),
    ]
    path = tmp_path_factory.mktemp("scenes") / "scenes.asc"
    path.write_text("".join(scenes))
    made = new_database(engine)
    load(made, path)
    return made


def on_day(database, day, **options):
    start = at(day).date()
    return ionodb.open(address(database)).conjunctions(start=start, end=start + timedelta(1), **options)


def only(frame):
    assert len(frame) == 1
    return frame.iloc[0]


def test_the_closest_approach_lies_between_the_minutes(database):
    found = only(on_day(database, 0, distance_km=120))  # the nearest stored point is 157 km away
    assert (found.satellite, found.kinst, found.time) == ("F12", 10, at(0, 1.75))
    assert (found.distance_km, found.latitude, found.longitude) == pytest.approx((KM_A_DEGREE, 1, 10), abs=0.05)
    assert (found.satellite_ne, found.satellite_offset_s, found.altitude_km) == (3e9, 15, 840)
    # The sixth record runs from 12:00 to 12:02. Its top gate is nearer to the satellite, but bad.
    assert (found.ground_time, found.ground_ti, found.ground_ti_error, found.ground_quality) == (at(0, 1), 505, 9, "ok")


def test_each_limit_counts(database):
    assert on_day(database, 0, distance_km=110).empty
    assert on_day(database, 0, minutes=27).satellite.tolist() == ["F12"]
    assert on_day(database, 0, minutes=28).satellite.tolist() == ["F12", "F13"]
    assert only(on_day(database, 0, minutes=28, satellite="dmsp-f13")).ground_ti == 511
    assert on_day(database, 0, instrument=20).empty
    assert only(on_day(database, 0, altitude_km=(None, 400))).ground_ti == 305
    assert only(on_day(database, 0, altitude_km=(600, None))).ground_quality == "bad"
    assert on_day(database, 0, altitude_km=(900, None)).empty
    assert "no track of F9" in on_day(database, 0, satellite="F9").attrs["note"]


def test_over_the_pole(database):
    found = only(on_day(database, 1))
    assert (found.time, found.latitude, found.distance_km) == (at(1, 1.5), 90, round(KM_A_DEGREE, 1))


def test_across_the_date_line(database):
    found = only(on_day(database, 2))
    assert (found.time, found.longitude, found.distance_km) == (at(2, 1.75), -179, round(2 * KM_A_DEGREE, 1))


def test_a_pass_at_midnight_is_found_once(database):
    assert only(ionodb.open(address(database)).conjunctions(start=at(3), end=at(4))).time == at(3, 720)


def test_no_track_is_made_up_across_a_gap_or_a_leap(database):
    assert on_day(database, 5).empty
    assert on_day(database, 6).empty


def test_a_pass_during_a_long_integration_counts(database):
    assert only(on_day(database, 7, minutes=0)).ground_time == at(7, 55)


def test_records_with_no_common_quantity_count_at_the_site(database):
    found = only(on_day(database, 8))
    assert found.instrument == "tro"
    assert found.distance_km == found.site_distance_km < 1
    assert math.isnan(found.ground_ne)


def test_distance_is_to_the_measurement_not_to_the_site(database):
    found = only(on_day(database, 9))
    assert (found.ground_ti, found.distance_km) == pytest.approx((2, 0.328 * KM_A_DEGREE), abs=0.3)


def test_the_command(database, tmp_path):
    table = run("conjunctions", db=database)
    assert [line.split()[1] for line in table.stdout.splitlines()[2:]] == ["10", "20", "25", "10", "10", "72", "31"]
    if database.kind != "sqlite":
        return
    options = ("conjunctions", "--end", "2001-290", "--minutes", "30", "--satellite", "12,13", "--altitude", ":400")
    listed = json.loads(invoke(*options, "--format", "json", db=database).stdout)
    assert [(row["time"], row["ground_ti"]) for row in listed] == [
        ("2001-10-16 12:01:45", 305),
        ("2001-10-16 12:41:45", 311),
    ]
    invoke(*options, "--output", tmp_path / "out.csv", db=database)
    assert [row["satellite"] for row in csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text()))] == [
        "F12",
        "F13",
    ]
    none = invoke("conjunctions", "--distance", "0.001", "--instrument", "jro", "--json", db=database)
    assert (none.returncode, json.loads(none.stdout), "--sites" in none.stderr) == (0, [], True)
    assert invoke("conjunctions", "--altitude", "300", db=database).returncode == 2


@pytest.mark.parametrize(
    "options",
    [
        {"distance_km": 0},
        {"distance_km": math.nan},
        {"minutes": -1},
        {"altitude_km": (400, 300)},
        {"instrument": 8100},
        {"instrument": 70, "sites": True},
        {"start": "2002-01-01", "end": "2001-01-01"},
    ],
)
def test_wrong_options(database, options):
    with pytest.raises(ionodb.UsageError):
        ionodb.open(address(database)).conjunctions(**options)


def plain_search(table, latitude, longitude, limit_km):
    """Each local minimum of the haversine distance to the track, tried every 0.1 s."""
    seconds = (table["ut1_unix"] + table["ut2_unix"]) / 2
    fine = np.arange(seconds[0], seconds[-1], 0.1)
    fine = fine[np.diff(seconds)[np.searchsorted(seconds, fine, "right") - 1] < 60]
    lat, lon = np.radians(table["gdlat"]), np.radians(table["glon"])
    x, y, z = (np.interp(fine, seconds, v) for v in (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))
    lat, lon = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    site_lat, site_lon = math.radians(latitude), math.radians(longitude)
    half = np.sin((lat - site_lat) / 2) ** 2 + np.cos(lat) * math.cos(site_lat) * np.sin((lon - site_lon) / 2) ** 2
    distance = 2 * 6371.0088 * np.arcsin(np.sqrt(half))
    near = np.flatnonzero(distance < limit_km)
    best = [part[np.argmin(distance[part])] for part in np.split(near, np.flatnonzero(np.diff(fine[near]) > 600) + 1)]
    return fine[best], distance[best]


def test_the_real_dmsp_track_over_the_eiscat_sites(sqlite_db, real_data, tmp_path):
    radar = shutil.copy(real_data / "madrigal" / "MAD6400_2004-01-14_tau0_125@42m.hdf5", tmp_path / "moved.hdf5")
    radar.chmod(0o600)
    with h5py.File(radar, "r+") as file:  # to the day of the satellite's file
        gates = file["Data/Table Layout"][:]
        gates["year"], gates["month"], gates["day"] = 2001, 10, 16
        for name in ("ut1_unix", "ut2_unix"):
            gates[name] -= (datetime(2004, 1, 14) - datetime(2001, 10, 16)).total_seconds()
        file["Data/Table Layout"][:] = gates
    with h5py.File(real_data / "madrigal" / DMSP) as file:
        table = file["Data/Table Layout"][:]
    load(sqlite_db, real_data / "madrigal" / DMSP, radar)
    archive, compared = ionodb.open(address(sqlite_db)), 0
    passes = archive.conjunctions(sites=True, instrument=[71, 72, 73, 95], distance_km=800)
    for site in archive.query("SELECT * FROM instruments WHERE kinst IN (71, 72, 73, 95)").itertuples():
        seconds, distances = plain_search(table, site.latitude, site.longitude, 800)
        found = passes[passes.kinst == site.kinst]
        assert found.distance_km.tolist() == pytest.approx(distances, abs=0.15)
        assert (found.time - datetime(1970, 1, 1)).dt.total_seconds().tolist() == pytest.approx(seconds, rel=0, abs=2)
        compared += len(found)
    assert compared == len(passes) == 17

    found = archive.conjunctions().iloc[0]
    assert f"{found.time:%H:%M}" == "09:32"
    nearest = table[np.argmin(np.abs(table["ut1_unix"] + 2 - found.time.timestamp()))]
    assert (found.satellite_ne, found.satellite_te) == (nearest["ni"], nearest["te"])
    (gate,) = gates[gates["ne"] == found.ground_ne]
    assert gate["ut1_unix"] <= found.time.timestamp() <= gate["ut2_unix"]
    assert (gate["gfit"], gate["ti"]) == (0, found.ground_ti)
