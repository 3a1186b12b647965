"""Periods, beams, scales, labels and lines against altitude, on files whose right picture is worked out by hand."""

import re
import struct
from datetime import datetime, timedelta
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import ionodb
from ionodb.config.errors import UsageError
from ionodb.config.settings import Settings
from ionodb.pipelines.plots.canvas import Page, write_plot
from ionodb.pipelines.plots.kinds import prepare
from ionodb.pipelines.plots.overview import overview
from ionodb.pipelines.plots.periods import reaching
from ionodb.pipelines.selection import Selection
from tests.pipelines.plots.test_plots import shown_at
from tests.support.helpers import address, load
from tests.support.index_files import madrigal_indices
from tests.support.plain_files import write

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "ignore::ionodb.NoteWarning")
NOON = datetime(1990, 1, 1, 12)
DAY = 1440


def at(minute):
    return NOON + timedelta(minutes=minute)


def record(kinst, first, last, table, codes=(110, 550, -550), beam=(0, 90), scalars=()):
    """An unblocked CEDAR record from one minute after noon to another."""
    times = [w for t in (at(first), at(last)) for w in (t.year, t.month * 100 + t.day, t.hour * 100 + t.minute, 0)]
    one_d = {130: beam[0] * 100, 140: beam[1] * 100, **dict(scalars)}
    words = [1002, kinst, 1, *times, 16, len(one_d), len(codes), len(table), *one_d, *one_d.values(), *codes]
    words += [word for row in table for word in row]
    return struct.pack(f">{len(words) + 1}h", len(words) + 1, *words)


def ti(kelvin):
    return [(km, kelvin + km, 10) for km in (200, 300, 400)]


@pytest.fixture(scope="module")
def database(new_database, tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    years = [record(72, day * DAY, day * DAY + 60, ti(kelvin)) for day, kelvin in ((0, 700), (900, 800))]
    many = [record(74, day * DAY, day * DAY + 60, ti(700)) for day in range(0, 600, 100)]
    # Two beams take turns every ten minutes, with a pause from 13:00 to 15:00.
    starts = [*range(0, 60, 10), *range(180, 240, 10)]
    turns = [record(80, m, m + 2, ti(1000 + m)) + record(80, m + 5, m + 7, ti(2000), beam=(90, 45)) for m in starts]
    # The upper gates are noise that claims small errors, and one profile is a satellite's echo.
    noise = np.random.default_rng(1).integers(-4000, 4000, (40, 10))
    echo = [
        record(
            20,
            m,
            m + 1,
            [
                (200 + 20 * n, 14000 if m < 2 else 11000 + 50 * n, noise[m, n - 10] if n >= 10 else 20 + m, 5)
                for n in range(20)
            ],
            (110, 520, 580, -580),
        )
        for m in range(40)
    ]
    drifts = record(840, 0, 10, [(150, 30), (160, -20)], (110, 1210))
    turned = record(5340, 0, 10, [(30, 40)], (1410, 1420), scalars={1010: 9000})
    for name, data in {"years": years, "many": many, "turns": turns, "echo": echo, "more": [drifts, turned]}.items():
        write(folder / f"{name}.unb", b"".join(data))
    write(folder / "dull.unb", record(25, 0, 10, [], ()))
    madrigal_indices(folder / "geo.hdf5", kp=4.3, **{"f10.7": 1.5e-20})
    load(found := new_database("sqlite"), folder)
    return found


@pytest.fixture(scope="module")
def db(database):
    return ionodb.open(address(database))


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


def test_periods_far_apart_get_a_column_each(db):
    with pytest.warns(ionodb.NoteWarning, match="mostly gaps"):
        first, second = images(db.plot("profiles", instrument=72))
    assert (shown_at(first, at(30), 300), shown_at(second, at(900 * DAY + 30), 300)) == (1000, 1100)
    assert [np.ptp(image.get_extent()[:2]) * 24 for image in (first, second)] == pytest.approx([1, 1])
    (alone,) = images(db.plot("profiles", instrument=72, start="1989-01-01", end="1991-01-01"))
    assert np.ptp(alone.get_extent()[:2]) * 24 == pytest.approx(1), "an hour would be a hairline in two years"


@pytest.mark.parametrize("kind", ["profiles", "altitude"])
def test_too_many_periods_are_refused_with_options_that_work(db, kind):
    with pytest.raises(UsageError, match="mostly gaps, with 6 periods") as refusal:
        db.plot(kind, instrument=74)
    offered = re.findall(r"--instrument (\S+) --start (\S+) --end (\S+)", str(refusal.value))
    assert (len(offered), offered[1]) == (6, ("74", "1990-04-11T12:00", "1990-04-11T13:01"))
    assert db.plot(kind, **dict(zip(("instrument", "start", "end"), offered[1], strict=True))).axes


def test_beams_that_take_turns_are_apart_and_whole_but_a_pause_is_blank(db):
    east, zenith = images(db.plot("profiles", instrument=80))
    assert [image.axes.get_title() for image in (east, zenith)] == ["looking east (az 90°), el 45°", "zenith"]
    assert [shown_at(zenith, at(m), 300) for m in (5.5, 6.5, 51.5, 180.5)] == [1300, 1310, 1350, 1480]
    assert shown_at(east, at(11), 300) == 2300
    assert np.isnan([shown_at(zenith, at(m), 300) for m in (53, 120, 179)]).all()


@pytest.mark.parametrize(
    ("starts", "gaps"),
    [
        ([0, 1, 20, 21, 40, 41, 60, 61, 130], [68]),  # bursts that recur, then a pause
        ([0, 30], [29]),  # too few to have a cadence
        ([0, 1440, 2880, 4320, 5760], [1439] * 4),  # a minute a day is not a day
    ],
)
def test_only_usual_steps_are_bridged(starts, gaps):
    first = np.datetime64(NOON, "us") + np.array(starts, "timedelta64[m]")
    start, end = reaching(first, first + np.timedelta64(1, "m"))
    assert [gap for gap in (start[1:] - end[:-1]) / np.timedelta64(1, "m") if gap] == gaps


def test_an_echo_and_confident_noise_do_not_set_the_scales(db):
    ne, velocity = images(db.plot("profiles", instrument=20))
    assert ne.get_clim() == pytest.approx((1e11, 10**11.95))
    assert shown_at(ne, at(0.5), 300) == pytest.approx(1e14), "it is still drawn"
    assert 59 <= velocity.get_clim()[1] <= 200


def test_profiles_of_any_parameter(db):
    drift, sun = images(db.plot("profiles", instrument=840, parameters=[1210, "szen"], limits={"1210": "-50:50"}))
    assert [image.colorbar.ax.get_ylabel() for image in (drift, sun)] == [
        "Ion drift, east (m/s)",
        "Solar zenith angle (°)",
    ]
    assert ([shown_at(drift, at(5), km) for km in (150, 160)], drift.get_clim()) == ([30, -20], (-50, 50))
    assert shown_at(sun, at(5), 150) == pytest.approx(73.1, abs=0.2), "12° south, declination -23°, hour angle 76.5°"
    with pytest.raises(ionodb.EmptySelection, match="Try --parameters vi1"):
        db.plot("profiles", instrument=840)


def test_altitude_at_a_time_has_the_nearest_profile_of_each_beam_with_errors(db):
    (axes,) = db.plot("altitude", instrument=80, time=at(21)).axes
    east, zenith = axes.lines
    assert np.array(zenith.get_data()).tolist() == [[1220, 1320, 1420], [200, 300, 400]]
    assert east.get_xdata().tolist() == [2200, 2300, 2400]
    assert axes.collections[1].get_segments()[0].tolist() == [[1210, 200], [1230, 200]]
    assert axes.get_legend().get_texts()[1].get_text() == "zenith, 1990-01-01 12:20 to 12:22 UT"
    with pytest.raises(
        ionodb.EmptySelection, match=r"before: 80 .* to 1990-01-01 12:57.*\n  after: 80 .*: 1990-01-01 15:00"
    ):
        db.plot("altitude", instrument=80, time=at(120))


def test_altitude_over_a_period_has_medians_and_quartiles(db):
    figure = db.plot("altitude", instrument=80, end=at(50), filter="elm=80:")
    (axes,) = figure.axes
    assert axes.lines[0].get_xdata().tolist() == [1220, 1320, 1420]
    assert {x for x, km in axes.collections[1].get_paths()[0].vertices if km == 200} == {1210, 1230}
    assert figure.get_suptitle().endswith("12:00 to 12:42 UT, 5 profiles")


@pytest.mark.parametrize("ends", [(1e11, 3e11), (2e10, 7e11), (1e10, 9e11), (1e8, 1e13)])
def test_the_labels_of_a_density_axis_do_not_collide(db, ends):
    figure = db.plot("altitude", instrument=20, parameters="ne,vo,dvo", limits={"ne": ends})
    figure.draw_without_rendering()
    labels = [text for text in figure.axes[0].get_xticklabels(which="both") if text.get_text()]
    boxes = [text.get_window_extent() for text in labels if ends[0] <= text.get_position()[0] <= ends[1]]
    assert (len(boxes) >= 2, [box.count_overlaps(boxes) for box in boxes]) == (True, [1] * len(boxes))


def test_labels_have_names_and_customary_units(db):
    figure = db.plot("series", source="geo.hdf5", parameters="f10.7")
    (axes,) = figure.axes
    assert (figure.get_suptitle(), axes.get_ylabel()) == ("Geophysical Indices", "F10.7 (sfu)")
    assert axes.lines[0].get_ydata() == pytest.approx([150] * 8)
    for ends in ((50, 300), (5e-21, 3e-20)):
        limited = db.plot("series", source="geo.hdf5", parameters="f10.7", limits={"f10.7": ends})
        assert limited.axes[0].get_ylim() == pytest.approx((50, 300))


def test_a_wind_along_turned_axes_is_not_called_eastward(db):
    stored, geographic = db.plot("series", instrument=5340, parameters=[1410, "wind_east"]).axes
    assert ("east" in stored.get_ylabel(), "turned" in stored.get_ylabel()) == (False, True)
    assert (geographic.get_ylabel(), geographic.lines[0].get_ydata().tolist()) == ("Eastward wind (m/s)", [40])


def test_title_size_and_svg(database, tmp_path):
    title = "Storm <b> & $x^$"
    write_plot(
        database, tmp_path / "a.svg", prepare("profiles", Selection(instruments=[20]), Page.of(title, "18x12cm"))
    )
    root = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert [float(root.get(side)[:-2]) / 72 * 2.54 for side in ("width", "height")] == pytest.approx([18, 12])
    assert title in root.itertext()
    with pytest.raises(UsageError, match="larger --size"):
        write_plot(
            database, tmp_path / "b.png", prepare("profiles", Selection(instruments=[72, 80]), Page.of("", "2x2"))
        )


@pytest.mark.parametrize(
    ("kind", "choices", "message"),
    [
        ("pie", {}, "Choose from profiles, altitude"),
        ("profiles", {"time": NOON}, "takes no time"),
        ("coverage", {"filter": "ti=:"}, "takes no filters"),
        ("altitude", {"time": NOON, "start": NOON}, "either --time"),
        ("profiles", {"size": (7,)}, "a width and a height"),
        ("profiles", {"altitude": 300}, "from low to high"),
        ("profiles", {"limits": (1, 2)}, "a range for each name"),
    ],
)
def test_wrong_choices(db, kind, choices, message):
    with pytest.raises(UsageError, match=message):
        db.plot(kind, **choices)


@pytest.mark.parametrize(
    ("instrument", "label"),
    [(74, "Ti (K)"), (840, "Ion drift, east (m/s)"), (5340, "Eastward wind (m/s)"), (210, "Kp")],
)
def test_the_overview_finds_something_to_draw_and_leaves_no_trace(database, instrument, label):
    before = repr(matplotlib.rcParams)
    figure = overview(database, Selection(instruments=[instrument]), Settings())
    assert label in [axes.get_ylabel() for axes in figure.axes]
    assert (figure.canvas.manager, repr(matplotlib.rcParams)) == (None, before)


def test_the_overview_of_nothing_to_draw(database):
    with pytest.raises(ionodb.EmptySelection, match="nothing that can be drawn"):
        overview(database, Selection(instruments=[25]), Settings())


def test_real_scales(new_loaded, real_data):
    names = ("mlh980120g.002.hdf5", "MAD6400_2021-03-10_beata_ant@uhfa.hdf5")
    archives = (ionodb.open(address(new_loaded("sqlite", real_data / "madrigal" / name))) for name in names)
    millstone, tromso = (images(archive.plot("profiles")) for archive in archives)
    assert 5e11 < millstone[0].get_clim()[1] < 2e12, "a winter day's F peak, and not the echoes of 1e14"
    assert (1000 < tromso[12].get_clim()[1] < 2500, tromso[-1].get_clim()[1] < 1000) == (True, True)
