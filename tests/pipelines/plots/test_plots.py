"""What the plots draw, read back from their figures."""

import csv
import gzip
import io
import struct
from datetime import datetime, timedelta

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.colors import LogNorm

from ionodb.config.errors import IonodbError, UsageError
from ionodb.pipelines.formats.ssies import samples as ssies
from ionodb.pipelines.plots.canvas import write_plot
from ionodb.pipelines.plots.cells import altitude_edges, paint
from ionodb.pipelines.plots.coverage import plot_coverage
from ionodb.pipelines.plots.ionogram import plot_ionogram
from ionodb.pipelines.plots.profiles import plot_profiles
from ionodb.pipelines.plots.series import plot_series
from ionodb.pipelines.plots.ssies import SURVEYS, plot_ssies
from ionodb.pipelines.selection.terms import EmptySelection, Selection
from ionodb.pipelines.store.database import reading
from tests.support import isis_files
from tests.support.helpers import execute, invoke, load, rows, scalar
from tests.support.plain_files import write

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:XDG_RUNTIME_DIR", "error::RuntimeWarning")

MISSING, ASSUMED, BAD = -32767, -32766, 32767
RADAR = Selection(instruments=[72])


def at(minute):
    return datetime(1990, 1, 1, 12) + timedelta(minutes=minute)


def record(first, last, codes, table, kinst=72, kindat=1):
    """An unblocked CEDAR record from one minute after noon to another, looking straight up."""
    times = [word for t in (at(first), at(last)) for word in (1990, 100 + t.day, t.hour * 100 + t.minute, 0)]
    words = [1002, kinst, kindat, *times, 16, 2, len(codes), len(table), 130, 140, 0, 9000, *codes]
    words += [word for row in table for word in row]
    return struct.pack(f">{len(words) + 1}h", len(words) + 1, *words)


def profile(first, **options):
    """Ten minutes; Ne 1e11, Te/Ti 2, Ti 1000 + altitude + minute. 240 km is missing; 260 km's Ti bad, 200's assumed."""
    marks = {200: ASSUMED, 260: BAD}
    table = [(km, 11000, 1000 + km + first, marks.get(km, 10), 2000, km - 250) for km in range(200, 301, 20)]
    table[2] = (240, *[MISSING] * 5)
    return record(first, first + 10, (110, 520, 550, -550, 570, 580), table, **options)


@pytest.fixture(scope="module")
def archive(new_database, engine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots")
    write(folder / "radar.unb", b"".join(profile(minute) for minute in (0, 10, 20, 50)))
    write(folder / "power.unb", record(0, 60, (120, 505), [(200, 10000), (300, 11000), (400, 10500)], kinst=74))
    night = [(12000 + 250 * n, 900 + n, 20) for n in (0, 1, 2, 3, 9, 10)]  # hours and thousandths
    write(folder / "night.unb", record(0, 180, (34, 810, -810), night, kinst=5340))
    write(folder / "first.bin", isis_files.os2bin())
    write(folder / "second.bin", isis_files.os2bin(min=47, frequencies=[-1e31] * 5))
    (folder / "ssies").mkdir()
    ssies.write_samples(folder / "ssies")
    database = new_database(engine)
    load(database, folder)
    return database


def drawn(database, plot, selection=None, **choices):
    with reading(database) as connection:
        return plot(connection, selection or Selection(), **choices)


def images(plot):
    return [image for axes in plot.figure.axes for image in axes.images]


def shown_at(image, time, altitude):
    left, right, bottom, top = image.get_extent()
    pixels = image.get_array().filled(np.nan)
    across = (dates.date2num(time) - left) / (right - left)
    return pixels[int((altitude - bottom) / (top - bottom) * len(pixels)), int(across * pixels.shape[1])]


def titled(plot, title):
    (axes,) = [axes for axes in plot.figure.axes if axes.get_title("left").startswith(title)]
    return axes


def points(line):
    x, y = line.get_data()
    return [(dates.num2date(t).replace(tzinfo=None), v) for t, v in zip(x, y, strict=True) if not np.isnan(v)]


def test_profiles_put_each_value_at_its_time_and_altitude(archive):
    plot = drawn(archive, plot_profiles, RADAR)
    ne, te, ti, vlos = images(plot)
    for first in (0, 10, 20, 50):
        for km in (220, 280, 300):
            for minute, altitude in ((first + 0.2, km - 9), (first + 9.8, km + 9)):
                found = [shown_at(image, at(minute), altitude) for image in (ne, te, ti, vlos)]
                assert found == pytest.approx([1e11, 2 * (1000 + km + first), 1000 + km + first, km - 250])
    assert ti.get_extent() == pytest.approx([*dates.date2num([at(0), at(60)]), 190, 310])


def test_profiles_leave_gaps_and_doubtful_values_blank(archive):
    plot = drawn(archive, plot_profiles, RADAR)
    ne, te, ti, _ = images(plot)
    for image in images(plot):
        assert np.isnan([shown_at(image, at(m), km) for m, km in ((30.2, 220), (49.8, 220), (5, 231), (5, 249))]).all()
    assert np.isnan([shown_at(image, at(5), km) for image in (te, ti) for km in (200, 260)]).all()
    assert shown_at(ne, at(5), 260) == pytest.approx(1e11), "only the temperatures are in doubt there"
    assert plot.notes == ["16 assumed or known-bad values are left blank; --all-qualities draws them"]
    assert shown_at(images(drawn(archive, plot_profiles, RADAR, all_qualities=True))[2], at(5), 260) == 1260


def test_profiles_have_units_a_ut_axis_and_fitting_scales(archive):
    plot = drawn(archive, plot_profiles, RADAR, limits={"ti": (None, 1500)})
    ne, _, ti, vlos = images(plot)
    labels = [image.colorbar.ax.get_ylabel() for image in images(plot)]
    assert labels == ["Ne (m⁻³)", "Te (K)", "Ti (K)", "Ion velocity, away (m/s)"]
    assert (plot.figure.get_suptitle(), ne.axes.get_title()) == ("EISCAT Tromsø UHF IS radar", "zenith")
    assert ne.axes.get_ylabel() == "Altitude (km)"
    assert vlos.axes.get_xlabel() == "UT, 1990-01-01"
    assert [label.get_text() for label in vlos.axes.get_xticklabels()][::6] == ["12:00", "12:30", "13:00"]
    assert isinstance(ne.norm, LogNorm)
    assert ne.norm.vmin < 1e11 < ne.norm.vmax
    assert (vlos.get_clim(), ti.get_clim()[1]) == ((-50, 50), 1500)
    assert plot.figure.get_supxlabel().endswith("from radar.unb")


def test_profiles_take_a_period_an_altitude_range_and_filters(archive):
    selection = Selection(instruments=["tro"], start=at(15), end=at(25), filters=["vo=40:"])
    ti = images(drawn(archive, plot_profiles, selection, altitude=(250, 400)))[2]
    assert ti.get_extent() == pytest.approx([*dates.date2num([at(15), at(25)]), 250, 400])
    assert shown_at(ti, at(16), 300) == 1310, "its record began before the period"
    assert np.isnan(shown_at(ti, at(16), 280))


def test_each_radar_has_a_column_and_uncorrected_density_says_so(archive):
    found = images(drawn(archive, plot_profiles))
    assert [image.axes.get_title().split()[2] for image in found[:2]] == ["UHF", "VHF"]
    assert [[text.get_text()[:11] for text in image.axes.texts] for image in found[:2]] == [[], ["uncorrected"]]
    assert shown_at(found[1], at(30), 400) == pytest.approx(10**10.5)
    assert found[0].norm is found[1].norm
    (alone,) = images(drawn(archive, plot_profiles, Selection(instruments=[74])))
    assert alone.colorbar.ax.get_ylabel().startswith("Uncorrected Ne")


def test_noise_does_not_stretch_a_scale_and_overlap_is_told(sqlite_db, tmp_path):
    table = [(200 + 10 * n, 1000 + n, 10) for n in range(20)] + [(400 + 10 * n, 2400, 2000) for n in range(10)]
    coarse = [(200 + 100 * n, 900, 10) for n in range(5)]
    data = record(0, 10, (110, 550, -550), table) + record(0, 10, (110, 550, -550), coarse, kindat=2)
    load(sqlite_db, write(tmp_path / "a.unb", data))
    plot = drawn(sqlite_db, plot_profiles)
    (ti,) = images(plot)
    assert 1018 < ti.get_clim()[1] <= 1019
    assert [shown_at(ti, at(5), km) for km in (300, 600)] == [1010, 900]
    assert "overlap" in plot.notes[0]


def test_a_real_file_is_drawn_as_madrigal_reads_it(sqlite_db, real_data):
    load(sqlite_db, real_data / "cedar" / "jro840626a.cbf")
    with gzip.open(real_data / "cedar-expected" / "jro840626a.tsv.gz", "rt") as stream:
        lines = list(csv.reader(stream, delimiter="\t"))[1:]
    expected = {tuple(map(int, line[:3])): line[3] for line in lines}
    (ne,) = images(drawn(sqlite_db, plot_profiles, Selection(end=datetime(1984, 6, 27, 3))))
    chosen = "SELECT record_no, n_rows, start_time, end_time FROM records WHERE end_time <= '1984-06-27 03:00'"
    compared = 0
    for number, n_rows, *ends in rows(sqlite_db, chosen):
        start, end = map(datetime.fromisoformat, ends)
        for row in range(n_rows):
            if (logarithm := expected[number, row, 520])[0].isdigit():
                shown = shown_at(ne, start + (end - start) / 2, float(expected[number, row, 120]))  # near zenith
                assert shown == pytest.approx(10 ** float(logarithm))
                compared += 1
    assert compared == 646


@pytest.mark.parametrize(
    ("altitude", "bottom", "top"),
    [
        ([100, 110, 130, 160], [95, 105, 120, 145], [105, 120, 145, 175]),
        ([120, 100, 110, 110, 200, 210], [115, 95, 105, 105, 195, 205], [125, 105, 115, 115, 205, 215]),
        ([300], [295], [305]),
    ],
)
def test_gates_meet_half_way_but_not_across_a_gap(altitude, bottom, top):
    profiles = np.array([0] * len(altitude) + [1, 1])
    found = altitude_edges(profiles, np.array([*altitude, 100, 500], float))
    assert [edges.tolist() for edges in found] == [[*bottom, -100, 300], [*top, 300, 700]]


def test_a_cell_smaller_than_a_pixel_still_shows():
    x, y = (np.array([5.1, 20]), np.array([5.2, 21])), (np.array([0.0, 0]), np.array([1.0, 1]))
    image = paint(x, y, np.array([7.0, 8]), (0, 10, 0, 2), (2, 10))
    assert (np.argwhere(~np.isnan(image)).tolist(), image[0, 5]) == ([[0, 5]], 7)


def test_a_series_breaks_at_gaps_and_shows_errors(archive):
    plot = drawn(archive, plot_series, Selection(parameters=["TN", "dtn"], start=at(10)))
    values, errors = plot.figure.axes
    assert points(values.lines[0]) == [(at(15 * n), 900 + n) for n in (1, 2, 3, 9, 10)], "the rows' own times"
    assert np.isnan(values.lines[0].get_ydata()).tolist() == [False] * 3 + [True] + [False] * 2
    assert values.collections[0].get_segments()[0][:, 1].tolist() == [881, 921]
    assert (values.get_ylabel(), errors.get_ylabel()) == ("Tn (K)", "Error of Tn (K)")
    assert [value for _, value in points(errors.lines[0])] == [20] * 5


def test_a_series_may_be_derived_and_is_coloured_by_altitude(archive):
    plot = drawn(archive, plot_series, Selection(instruments=[72], parameters=["te"], end=at(10)))
    (dots,) = plot.figure.axes[0].collections
    assert dots.get_offsets().tolist() == [[dates.date2num(at(5)), te] for te in (2440, 2560, 2600)]
    assert (dots.get_array().tolist(), dots.colorbar.ax.get_ylabel()) == ([220, 280, 300], "Altitude (km)")
    assert plot.notes[0].startswith("2 assumed or known-bad")

    one_gate = Selection(instruments=[72], parameters=["ti"], filters=["gdalt=215:225"])
    plot = drawn(archive, plot_series, one_gate, limits={"ti": (1200, 1250)})
    assert points(plot.figure.axes[0].lines[0]) == [(at(m + 5), 1220 + m) for m in (0, 10, 20, 50)]
    assert plot.notes == ["values of ti beyond the axis: 1. --limits sets it"]


def test_the_error_of_a_logarithm_is_the_logarithm_of_the_error(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a.unb", record(0, 10, (110, 520, -520), [(300, 11000, 10000)])))
    axes = drawn(sqlite_db, plot_series, Selection(parameters=["nel"])).figure.axes[0]
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx([11 - 0.0434294, 11 + 0.0434294])
    assert axes.get_ylabel() == "Ne (log₁₀ m⁻³)"


def test_an_ionogram_has_range_downwards_and_frequency_ticks(archive):
    plot = drawn(archive, plot_ionogram)
    axes = plot.figure.axes[0]
    np.testing.assert_array_equal(axes.collections[0].get_array(), isis_files.raster().T)
    assert (axes.get_ylim(), axes.get_ylabel()) == ((3337.5, -7.5), "Apparent range (km)")
    ticks = dict(zip((label.get_text() for label in axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert [ticks[name] for name in ("fixed at 0.12", "0.1", "0.25", "0.75")] == [1, 3, 5, 5.4]
    assert plot.figure.get_suptitle().startswith(
        "ISIS-2, 1972-03-01 02:46:07 UT, station 43\nlatitude 74.69°, longitude -94.89°"
    )
    assert "the first of 2" in plot.notes[0]


def test_an_ionogram_without_frequencies_is_drawn_by_scan_line(archive):
    by_id = drawn(archive, plot_ionogram, ionogram_id=scalar(archive, "SELECT id FROM ionograms WHERE n_lines = 5"))
    for plot in (by_id, drawn(archive, plot_ionogram, Selection(start=datetime(1972, 3, 1, 2, 47)))):
        assert plot.figure.axes[0].get_xlabel() == "Scan line (the frequencies are undetermined)"
        assert plot.notes == []


@pytest.fixture(scope="module")
def survey(archive):
    period = Selection(start=datetime(1989, 3, 13, 11, 59, 30), end=datetime(1989, 3, 13, 12, 1))
    return drawn(archive, plot_ssies, period, satellite="f08")


@pytest.mark.parametrize(
    ("title", "label", "view", "column"),
    [
        ("Driftmeter: horizontal", "horizontal", "ssies_drift", "horizontal"),
        ("Driftmeter: vertical", "vertical", "ssies_drift", "vertical"),
        ("Scintillation meter: total", "ions", "ssies_scintillation", "density"),
        ("Scintillation meter: rms", "filter 7", "ssies_scintillation", "power_7"),
        ("Langmuir probe: electron density", "Ne", "ssies_electrons", "density"),
        ("Langmuir probe: electron temperature", "Te", "ssies_electrons", "temperature"),
        ("Spacecraft potential", "probe", "ssies_electrons", "potential"),
        ("Spacecraft potential", "RPA", "ssies_rpa", "potential"),
        ("Aperture potential", "aperture", "ssies_drift", 'CASE WHEN "sample" = 0 THEN aperture_potential END'),
        ("Microprocessor: densities", "H+", "ssies_microprocessor", "hydrogen_density"),
        ("Microprocessor: temperatures", "O+", "ssies_microprocessor", "oxygen_temperature"),
        ("Microprocessor: downrange", "ram", "ssies_microprocessor", "ram_velocity"),
        ("Microprocessor: plasma potential", "to RPA", "ssies_microprocessor", "rpa_potential"),
        ("RPA: ion densities", "total", "ssies_rpa", "total_density"),
        ("RPA: ion densities", "O+", "ssies_rpa", "CASE 16 WHEN mass_1 THEN density_1 WHEN mass_2 THEN density_2 END"),
        ("RPA: ion temperature", "Ti", "ssies_rpa", "temperature"),
        ("RPA: downrange", "ram", "ssies_rpa", "ram_velocity"),
    ],
)
def test_each_ssies_trace_is_its_column(archive, survey, title, label, view, column):
    period = "satellite = 'F8' AND time >= '1989-03-13 11:59:30' AND time < '1989-03-13 12:01:00'"
    order = 'time, "sample"' if view == "ssies_drift" else "time"
    expected = rows(
        archive, f"SELECT time, {column} FROM {view} WHERE {period} AND {column} IS NOT NULL ORDER BY {order}"
    )
    (line,) = [line for line in titled(survey, title).lines if line.get_label() == label]
    assert [(str(time.replace(microsecond=0)), value) for time, value in points(line)] == [
        (str(t), v) for t, v in expected
    ]
    assert len(expected) >= 15


def test_ssies_surveys_can_be_chosen(archive, survey):
    assert len(survey.figure.axes) == len({panel for panels in SURVEYS.values() for panel in panels}) + 2
    plot = drawn(archive, plot_ssies, satellite="F8", surveys=["density"])
    assert [axes.get_yscale() for axes in plot.figure.axes] == ["log", "log", "linear", "linear"]
    assert [axes.get_ylabel() for axes in plot.figure.axes[1:]] == ["Density (m⁻³)", "Latitude (°)", "MLT (h)"]


def test_ssies_keeps_raw_words_satellites_and_origins_apart(sqlite_db, tmp_path):
    load(sqlite_db, *ssies.write_samples(tmp_path))
    execute(sqlite_db, "UPDATE ssies_drift_sets SET after_h_plus = 1, horizontal_0 = 100, horizontal_1 = 2990")
    execute(sqlite_db, "UPDATE ssies_minutes SET origin = 'ionodb' WHERE time >= '1989-03-13 12:00'")
    execute(sqlite_db, "UPDATE ssies_minutes SET satellite = 'F10' WHERE product = 'SM'")
    with pytest.raises(UsageError, match="Choose with --satellite: F10, F8"):
        drawn(sqlite_db, plot_ssies)
    plot = drawn(sqlite_db, plot_ssies, satellite="8", surveys=["drifts", "density"])
    lines = titled(plot, "Driftmeter: horizontal").lines
    assert [line.get_label() for line in lines] == ["horizontal", "horizontal (ionodb)"]
    assert {value for line in lines for _, value in points(line)} == {100}
    assert plot.notes[0].startswith("no values for: Scintillation meter")


def bars(plot):
    (axes,) = plot.figure.axes
    return {
        label.get_text(): [
            tuple(dates.num2date(x).replace(tzinfo=None) for x in path.get_extents().intervalx)
            for path in row.get_paths()
        ]
        for label, row in zip(axes.get_yticklabels(), axes.collections, strict=True)
    }


def test_coverage_shows_gaps_within_a_file_and_each_satellite(archive):
    assert bars(drawn(archive, plot_coverage, Selection(start=at(25)))) == {
        "EISCAT Tromsø UHF IS radar (72)": [(at(20), at(30)), (at(50), at(60))],
        "EISCAT Tromso VHF IS radar (74)": [(at(0), at(60))],
        "Millstone Hill Fabry-Perot (5340)": [(at(0), at(180))],
    }
    satellites = [label.split(":")[0] for label in bars(drawn(archive, plot_coverage, Selection(end=at(0))))]
    assert (satellites[0], satellites[-1]) == ("F8", "ISIS-2")
    assert all(len(name) < 7 for name in satellites)


@pytest.mark.parametrize(
    ("plot", "selection", "choices", "error", "message"),
    [
        (plot_profiles, Selection(instruments=[5340]), {}, EmptySelection, "by altitude.*plot series.* tn$"),
        (plot_profiles, RADAR, {"altitude": (900, None)}, EmptySelection, "no plasma values by altitude"),
        (plot_profiles, RADAR, {"limits": {"tn": (0, 1)}}, UsageError, "Choose from ne, te, ti, vlos"),
        (plot_profiles, RADAR, {"limits": {"ne": (0, 1e12)}}, UsageError, "must be above 0"),
        (plot_series, RADAR, {}, UsageError, "name 1 to 12 parameters"),
        (plot_series, Selection(parameters=["tii"]), {}, UsageError, "no parameter 'tii'.*Did you mean"),
        (plot_series, Selection(parameters=["tn"], start=at(170)), {}, EmptySelection, "no numbers for tn"),
        (plot_ionogram, RADAR, {}, EmptySelection, "no ionograms"),
        (plot_ssies, Selection(), {"satellite": "F15"}, EmptySelection, "only of F8"),
        (plot_ssies, Selection(), {"surveys": ["wind"]}, UsageError, "Choose from drifts"),
        (plot_ssies, Selection(start=at(0)), {}, EmptySelection, "no SSIES Phase II data"),
        (
            plot_coverage,
            Selection(instruments=[72], start=at(35), end=at(45)),
            {},
            EmptySelection,
            "matches no records",
        ),
    ],
)
def test_what_cannot_be_drawn_says_why(archive, plot, selection, choices, error, message):
    with pytest.raises(error, match=message):
        drawn(archive, plot, selection, **choices)


def test_text_from_files_stays_text(sqlite_db, tmp_path):
    odd = "$\\nosuch{x$ \\$ 雷\t"
    load(sqlite_db, write(tmp_path / "$\\frac$.unb", profile(0)), write(tmp_path / "a.bin", isis_files.os2bin()))
    execute(sqlite_db, "UPDATE instruments SET name = :text", text=odd)
    execute(sqlite_db, "UPDATE parameters SET description = :text, unit = :text WHERE code = 130", text=odd)
    execute(sqlite_db, "UPDATE ionogram_headers SET station_name = :text", text=odd)
    for plot in (plot_profiles, plot_series, plot_ionogram, plot_coverage):
        out = tmp_path / f"{plot.__name__}.png"
        write_plot(sqlite_db, out, lambda connection, plot=plot: plot(connection, Selection(parameters=["azm"])))
        assert out.read_bytes().startswith(b"\x89PNG")
    figure = drawn(sqlite_db, plot_profiles).figure
    figure.axes[0].set_title(odd)
    with pytest.raises(ValueError, match="nosuch"):  # without its care, the same text does fail
        figure.savefig(io.BytesIO())


def test_a_failed_plot_leaves_the_old_file(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "in" / "a.unb", profile(0)))
    out = write(tmp_path / "out" / "old.png", b"old")
    with pytest.raises(IonodbError, match="--overwrite"):
        write_plot(sqlite_db, out, lambda connection: plot_profiles(connection, Selection()))
    with pytest.raises(EmptySelection):
        write_plot(sqlite_db, out, lambda connection: plot_ionogram(connection, Selection()), overwrite=True)
    assert [(path, path.read_bytes()) for path in out.parent.iterdir()] == [(out, b"old")]


def test_the_commands(archive, engine, tmp_path):
    commands = [
        ("profiles", "a.png", "--instrument", "tro", "--altitude", "200:", "--limits", "ne=1e10:1e12,ti=:2000"),
        ("series", "b.PDF", "--parameters", "ti,vo", "--altitude", "210:230", "--start", "1990-001"),
        ("ionogram", "c.pdf", "--source", "first.bin"),
        ("ssies", "d.png", "--satellite", "F8", "--survey", "Drifts"),
        ("coverage", "e.png"),
        ("altitude", "f.png", "--time", "1990-01-01 12:05", "--parameters", "ti", "--size", "9x9cm", "--title", "A"),
    ]
    for kind, name, *options in commands if engine == "sqlite" else commands[:1]:
        done = invoke("plot", kind, tmp_path / name, *options, db=archive)
        assert (done.returncode, done.stdout) == (0, f"Wrote {tmp_path / name}\n"), done.stderr
        assert all(line.startswith("note: ") for line in done.stderr.splitlines())
        assert (tmp_path / name).read_bytes()[:4] == (b"\x89PNG" if name.endswith("png") else b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("coverage", "a.jpg"), "end the name in .png, .pdf or .svg"),
        (("coverage", "a.png", "--size", "1500x900"), "2 to 40 inches"),
        (("profiles", "a.png", "--altitude", "500:100"), "from low to high"),
        (("profiles", "a.png", "--limits", "ti=nan:"), "such as ti=500:2000"),
        (("ionogram", "a.png", "--id", "1", "--start", "1972-001"), "without the options that select"),
    ],
)
def test_wrong_usage(tmp_path, arguments, message):
    done = invoke("plot", *arguments, cwd=tmp_path)
    assert (done.returncode, message in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
