"""The models, against Madrigal's answers, the libraries called plainly, and cases worked by hand."""

from datetime import datetime

import aacgmv2
import numpy as np
import pandas as pd
import pytest

import ionodb
from ionodb.notices import NoteWarning
from ionodb.pipelines.derive.catalogue import STEPS, at_points
from ionodb.pipelines.derive.geodesy import arc_km, unit_vectors
from ionodb.pipelines.derive.names import look_up
from ionodb.pipelines.derive.repeats import Remembered
from ionodb.pipelines.derive.resolver import Resolver, Step, Steps
from tests.support.blocks import block, neutrals, plasma
from tests.support.helpers import address

NANOTESLA = 1e-9
# The tolerance of each column, and how many of the 200 points have an answer.
EXPECTED = {
    "szen": (0.02, 200),
    "slt": (2 / 3600, 200),
    **dict.fromkeys(("bmag", "bn", "be", "bd"), (10 * NANOTESLA, 200)),
    **dict.fromkeys(("binc", "diplat"), (0.03, 200)),
    "bdec": (0.2, 200),
    **dict.fromkeys(("aacgm_lat", "aacgm_long"), (0.02, 197)),
    "mlt": (0.01, 197),
    **dict.fromkeys(("kp", "ap3", "ap"), (0, 176)),
    **dict.fromkeys(("f10.7", "fbar"), (1e-34, 176)),
    "tnm": (2, 176),
    **dict.fromkeys(("mol", "nn2l", "no2l", "nol", "nhel", "nhl", "narl"), (0.01, 176)),
}
TURNS = {"slt": 24, "mlt": 24, "aacgm_long": 360, "magconjlon": 360}


def apart(ours, theirs, turn=None):
    return abs((ours - theirs + turn / 2) % turn - turn / 2 if turn else ours - theirs)


@pytest.fixture(scope="module")
def points(real_data, new_loaded):
    """The right answers, and ours."""
    right = pd.read_csv(real_data / "derived-expected/points.csv", parse_dates=["time"])
    db = ionodb.open(address(new_loaded("sqlite", real_data / "madrigal/geo500101g.002.hdf5")))
    with pytest.warns(NoteWarning, match=r"mlt \(3\)") as caught:
        ours = db.derive(right.time, right.gdlat, right.glon, right.gdalt, right.columns[4:])
    assert len(caught) == 1
    return right, ours


def test_every_column_is_compared(points):
    assert set(points[0].columns[4:]) == {*EXPECTED, "sdwht", "magconjlat", "magconjlon", "szenc"}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_column_is_within_its_tolerance_and_missing_where_it_has_no_answer(points, name):
    right, ours = (frame[name] for frame in points)
    tolerance, count = EXPECTED[name]
    assert (apart(ours, right, TURNS.get(name)) <= tolerance).sum() == ours.count() == right.count() == count


def test_the_shadow_height(points):
    right, ours = points
    twilight = right.szen.between(90, 91)  # Madrigal says 0 there
    assert ((apart(ours.sdwht, right.sdwht) <= 0.02 * right.sdwht)[~twilight]).sum() == 197
    assert ours.sdwht[twilight].between(0.01, 1).sum() == 3


def test_the_conjugate_point(points):
    right, ours = points
    inner = ~(np.cos(np.radians(right.aacgm_lat)) ** -2 >= 10)  # L under 10: Madrigal errs near the poles
    for name in ("magconjlat", "magconjlon", "szenc"):
        off = apart(ours[name], right[name], TURNS.get(name))[inner].dropna()
        assert (len(off), off.median() < 0.04, off.quantile(0.95) < 0.93) == (156, True, True)
    # AACGM's fitted coefficients put three of these 1.6 to 8 degrees astray.
    low = right.aacgm_lat.abs() < 30
    km = arc_km(*(unit_vectors(frame.magconjlat[low], frame.magconjlon[low]) for frame in points))
    assert (np.count_nonzero(km < 60), np.count_nonzero(km >= 60)) == (48, 0)


@pytest.mark.parametrize(
    ("name", "count", "far"), [("dms_20170318_15s4.002.hdf5", 21_600, 345), ("dms_ut_20011016_12.002.hdf5", 12_296, 28)]
)
def test_our_mlt_is_near_dmsps_own_and_is_the_one_that_is_stored(real_data, new_loaded, name, count, far):
    db = ionodb.open(address(new_loaded("sqlite", real_data / "madrigal" / name)))
    held = db.select(parameters="time,gdlat,glon,gdalt,mlt").dropna(subset="mlt")
    held["ours"] = db.derive(held.time, held.gdlat, held.glon, held.gdalt, "mlt").mlt
    hours = apart(held.ours, held.mlt, 24)
    assert (hours.count(), (hours > 1).sum()) == (count, far)
    assert hours.median() < 0.06
    assert hours.quantile(0.95) < 0.3
    stored = db.query("SELECT time, mlt_hours FROM plasma").merge(held, on="time")
    assert (apart(stored.mlt_hours, stored.ours, 24) < 0.00051).sum() == len(stored) > 12_000
    by_file, by_model = (db.select(parameters="time,gdlat", filter=f"{n}=23:1").time for n in ("mlt", "mlt_hours"))
    assert by_file.tolist() == held.time[~held.mlt.between(1, 23, "neither")].tolist()
    assert by_model.tolist() == held.time[~held.ours.between(1, 23, "neither")].tolist() != by_file.tolist()


def test_many_repeated_points_agree_with_the_library_called_for_each():
    random = np.random.default_rng(1)
    gates = np.c_[random.uniform(40, 85, 150), random.uniform(-180, 180, 150), random.uniform(90, 900, 150)]
    place = gates[random.integers(150, size=3000)].T
    times = np.datetime64("1999-12-20", "us") + random.integers(30 * 86400, size=3000) * np.timedelta64(1, "s")
    for part in (slice(0, 1500), slice(1000, 3000)):  # the second is partly remembered
        ours = at_points(times[part], *place[:, part])
        theirs = [
            aacgmv2.get_aacgm_coord(*p, t) for p, t in zip(place.T[part][::20], times[part][::20].tolist(), strict=True)
        ]
        for name, right, tolerance in zip(
            ("aacgm_lat", "aacgm_long", "mlt"), np.transpose(theirs), (0.005, 0.05, 0.005), strict=True
        ):
            assert apart(ours[name][::20], right, TURNS.get(name)).max() < tolerance


def test_a_point_is_computed_once():
    asked = []
    doubled = Remembered(lambda points: asked.append(points.shape[1]) or 2 * points[:1], few=0)
    assert doubled(np.array([[1.0, 2, 1, 1], [5, 5, 5, 6]])).tolist() == [[2, 4, 2, 2]]
    assert doubled(np.array([[3.0, 2, 1], [5, 5, 6]])).tolist() == [[6, 4, 2]]
    assert asked == [3, 1]


def test_only_what_is_asked_for_is_computed_and_what_is_given_wins():
    steps = Steps(
        [
            Step(("half", "twice"), ("x",), lambda x: (x / 2, 2 * x)),
            Step(("sum",), ("half", "twice"), lambda a, b: a + b),
            Step(("fault",), ("x",), lambda x: x / 0),
        ]
    )
    assert Resolver(steps, {"x": 4})["sum"] == 10
    assert Resolver(steps, {"x": 4, "twice": 1})["sum"] == 3
    assert Resolver(steps, {"x": None})["sum"] is None
    with pytest.raises(ValueError, match="declared twice"):
        Steps([STEPS["mlt"], Step(("mlt",), (), float)])


def test_outside_a_model_a_value_is_missing_and_the_library_is_silent(sqlite_db, capfd):
    times = ["1899-12-31", "2030-01-01", None, "2029-12-31 23:59", "2020-01-01", "2020-01-01", "2020-01-01"]
    with pytest.warns(NoteWarning, match=r"szen \(1\), bmag \(4\), mlt \(6\)$"):
        found = ionodb.open(address(sqlite_db)).derive(
            times, 0, -70, [300, 300, 300, 300, 1999, 2500, 1e5], "szen,bmag,mlt"
        )
    assert found.notna().sum(axis=1).tolist() == [1, 1, 0, 3, 2, 2, 1]
    assert capfd.readouterr() == ("", "")


def test_tromsos_field_aligned_beam_is_against_the_field():
    def aspect(azimuth, elevation):
        beam = block({130: azimuth, 140: elevation}, {120: [300]}, kinst=72, span=("2015-01-01", "2015-01-01T00:01"))
        return look_up(beam, "aspect").values[0]

    assert aspect(186, 77.5) == pytest.approx(180, abs=1)
    assert aspect(0, 90) == pytest.approx(90 + 78, abs=1)


def test_the_stored_columns():
    when = datetime(1989, 3, 13, 12, 1)
    found = plasma({140: 90}, {110: [300, 2500], 550: [900, 900]})
    latitude, _, hours = aacgmv2.get_aacgm_coord(found["latitude"][0], found["longitude"][0], 300, when)
    assert found["magnetic_latitude"] == [pytest.approx(latitude, abs=0.006), None]
    assert found["mlt_hours"] == [pytest.approx(hours, abs=0.001), None]
    # The Sun is at 2.85 S, and the sundial is 9.5 minutes slow: at 12:01 it stands 2.12 degrees east of Greenwich.
    hour_angle = 71.49 + 2.12
    cosine = np.cos(np.radians([42.62, 2.85, hour_angle])).prod() - np.sin(np.radians([42.62, 2.85])).prod()
    assert found["solar_zenith"] == [pytest.approx(np.degrees(np.arccos(cosine)), abs=0.05)] * 2


def test_no_altitude_is_assumed():
    found = neutrals({810: 900}, kinst=5340)
    assert ("solar_zenith" in found, "mlt_hours" in found) == (True, False)
