"""GUISDAP results packed from the documents, with expected values worked by hand."""

import io
import math
from itertools import combinations

import numpy as np
import pytest
from scipy.io import savemat

import ionodb
from ionodb.pipelines.export.run import export
from ionodb.pipelines.selection.terms import Selection
from tests.support.eiscat_files import exported, mat4, mat5, spec_result, word_records, write_mat73
from tests.support.helpers import address, execute, load, rows, scalar, try_load
from tests.support.plain_files import snapshot, write

MISSING, ASSUMED = -32767, -32766


def load_result(database, folder, **changes):
    return load(database, write(folder / "00003600.mat", mat5(spec_result(**changes))))


def variables_of(database):
    return ionodb.open(address(database)).variables(1)


def test_the_five_parameter_form_keeps_every_variable(db, tmp_path):
    load_result(db, tmp_path)
    assert rows(db, "SELECT format, message FROM files") == [("guisdap", None)]
    assert [
        (*row[:4], str(row[4]))
        for row in rows(db, "SELECT record_no, kinst, kindat, n_rows, start_time FROM records ORDER BY 1")
    ] == [
        (0, 72, 6800, 3, "1995-01-01 00:58:59.997600"),
        (1, 72, 6801, 4, "1995-01-01 00:58:59.997600"),
    ]
    names = "version, experiment_name, site, azimuth, elevation, power_w, ion1_mass, ion2_mass, half_scattering_angle"
    assert rows(db, f"SELECT {names}, transmitter_latitude, receiver_altitude_km FROM eiscat_results") == 2 * [
        ("1.7", "cp1k", "T", 225.145, 77.5, 1234567, 30.5, 16, math.pi / 2, 69.583, 0.03)
    ]
    first = {"altitude_km": 100.25, "range_km": 102.5, "ne": 1e11, "ti": 300.5, "te_ti": 1.25, "te": 375.625}
    first |= {"collision_frequency": 1e3, "velocity_toward": 40.5, "velocity_away": -40.5, "velocity_toward_error": 5}
    first |= {"ne_error": 1e10, "collision_frequency_error": 0, "chi_square": 1.5, "chi_square_deviation": 0.1}
    first |= {"ti_apriori": 1, "velocity_toward_apriori_error": 104, "oxygen_fraction": 0, "status": 0, "noise": None}
    # The correlation of parameters m and n was given as 0.mn.
    for (m, one), (n, other) in combinations(enumerate(("ne", "ti", "ratio", "collision", "velocity"), 1), 2):
        first[f"corr_{one}_{other}"] = float(f"0.{m}{n}")
    assert rows(db, f"SELECT {', '.join(first)} FROM eiscat_gates WHERE row_no = 0") == [tuple(first.values())]
    assert scalar(db, "SELECT chi_square FROM eiscat_gates WHERE row_no = 1") == math.inf
    assert rows(db, "SELECT power FROM eiscat_profiles ORDER BY row_no") == [(1e10,), (-1e9,), (0,), (None,)]

    found = rows(db, "SELECT row_no, code, value, error, quality FROM measurements WHERE row_no IN (0, 1)")
    shown = {(row_no, code): tuple(rest) for row_no, code, *rest in found}
    assert shown[0, 520] == (pytest.approx(11), pytest.approx(10), "ok")
    assert shown[0, 580] == (-40.5, 5, "ok")
    assert shown[0, 720] == (pytest.approx(3), None, "assumed")
    assert shown[1, 550] == (800, 9, "bad")
    assert shown[1, 570] == (2, None, "assumed")
    assert shown[1, 500] == (-1e9, None, "ok")
    assert (1, 505) not in shown
    plasma = rows(db, "SELECT ti, vlos, altitude_km FROM plasma WHERE kindat = 6800 AND quality <> 'bad' ORDER BY 1")
    assert plasma == [(300.5, -40.5, 100.25), (1000, 0, 300)]


def test_the_export_is_guisdaps_mapping(db, tmp_path):
    load_result(db, tmp_path)
    report, (fit, profile) = exported(db, tmp_path)
    # 0.29 s is 28.999... centiseconds as a double, which GUISDAP cuts to 28.
    assert fit.prologue == [72, 6800, 1995, 101, 58, 5999, 1995, 101, 100, 28]
    assert fit.scalars == profile.scalars == {130: -13486, 140: 7750, 190: 9000, 482: MISSING, 486: 1235}
    assert fit.codes == [110, 111, 430, 420, 620, 520, 550, 570, 720, 580, -520, -550, -570, -720, -580]
    assert fit.table.tolist() == [
        [100, 2500, 0, 1500, 0, 11000, 301, 1250, 3000, -41, 10000, 20, 100, ASSUMED, 5],
        [200, 10000, 2, MISSING, 500, MISSING, MISSING, 2000, 1000, MISSING, *[MISSING] * 2, *[ASSUMED] * 2, MISSING],
        [300, 0, 0, 900, 1000, 12000, 1000, MISSING, 0, 0, 9000, 1, 1000, 0, 1],
    ]
    assert (profile.prologue[1], profile.codes) == (6801, [120, 121, 505])
    assert profile.table.tolist() == [[90, 5000, 10000], [100, 0, MISSING], [110, 0, MISSING], [120, 0, MISSING]]
    assert report.unfit == 4  # the infinite residual, Te/Ti of 40, and two powers


def test_a_corrected_value_shows_in_the_next_export(sqlite_db, tmp_path):
    load_result(sqlite_db, tmp_path)
    execute(sqlite_db, "UPDATE eiscat_gate_entries SET status = 0, ti = 777 WHERE row_no = 1")
    execute(sqlite_db, "UPDATE record_entries SET end_time = '1995-01-01 01:00:05'")
    fit = exported(sqlite_db, tmp_path)[1][0]
    assert (fit.column(550), fit.column(-550), fit.prologue[-1]) == ([301, 777, 1000], [20, 9, 1], 500)


def test_a_selection_keeps_its_rows_and_parameters(sqlite_db, tmp_path):
    load_result(sqlite_db, tmp_path)
    _, (fit,) = exported(sqlite_db, tmp_path, kindats=[6800], parameters=["ti", "te"], filters=["gdalt=90:150"])
    assert (fit.column(550), fit.column(-550), fit.column(560)) == ([301], [20], [376])
    assert 520 not in fit.codes
    assert exported(sqlite_db, tmp_path, kindats=[6801], filters=["range=95:105"])[0].unfit == 1


def test_every_container_loads_the_same(new_database, tmp_path):
    variables = spec_result(r_gfd={"intper": 60.0})
    plain = spec_result()
    paths = [write_mat73(tmp_path / "73.mat", variables), write(tmp_path / "4.mat", mat4(plain, ">"))]
    paths += [write(tmp_path / "5.mat", mat5(plain, ">", compressed=True)), write(tmp_path / "le.mat", mat5(plain))]
    database = new_database()
    load(database, *paths)
    for view, count in (("eiscat_gates", 3), ("eiscat_profiles", 4), ("eiscat_results", 2)):
        found = [row[1:4] + row[5:] for row in rows(database, f"SELECT * FROM {view}")]
        assert (len(found), len(set(found))) == (4 * count, count)
    assert rows(database, "SELECT value FROM eiscat_variables WHERE name = 'r_gfd.intper'") == [(60,)]


@pytest.mark.parametrize(
    ("masses", "width", "expected"),
    [
        ([30.5, 16], 6, (6, None, None, None, 0.56)),
        ([30.5, 16], 8, (6, None, 7, 8, 0.56)),
        ([30.5, 16, 1], 7, (6, 7, None, None, 0.56)),
        ([30.5, 16, 1], 9, (6, 7, 8, 9, 0.56)),
        ([16], 7, (None, None, 6, 7, None)),
        ([30.5, 16, 4, 1], 10, (6, 7, 9, 10, 0.56)),
        (None, 8, (None, None, None, None, None)),
    ],
)
def test_wider_fits_are_named_by_their_shape_and_ion_masses(sqlite_db, tmp_path, masses, width, expected):
    pairs = [(first, first + step) for step in range(1, width) for first in range(1, width - step + 1)]
    errors = [[*[1.0] * width, *((10 * m + n) / 100 for m, n in pairs)]] * 3
    fits = [np.arange(1.0, width + 1)] * 3
    load_result(sqlite_db, tmp_path, r_m0=masses and [masses], r_param=fits, r_error=errors)
    names = "ion2_fraction, ion3_fraction, noise, dc_spike, corr_velocity_ion2, corr_ne_velocity"
    assert rows(sqlite_db, f"SELECT DISTINCT {names} FROM eiscat_gates") == [(*expected, 0.15)]
    has_unnamed_columns = masses is None or len(masses) > 3
    assert ("r_param" in variables_of(sqlite_db)) == has_unnamed_columns


@pytest.mark.parametrize(
    ("site", "year", "kinds", "velocity"),
    [
        ("V", 1995, [(74, 6800), (74, 6801)], 580),
        ("L", 1995, [(95, 6800), (95, 6801)], 580),
        ("Q", 2020, [(100, 8800), (100, 8801)], 580),
        ("K", 2012, [(71, 6800)], 590),
        ("K", 2013, [(75, 6800)], 590),
        ("S", 2012, [(73, 6800)], 590),
        ("S", 2013, [(76, 6800)], 590),
        ("P", 2013, [(-25502, MISSING)], 580),
    ],
)
def test_each_site_exports_under_its_codes(sqlite_db, tmp_path, site, year, kinds, velocity):
    times = [[year, 1, 1, 0, 59, 0], [year, 1, 1, 1, 0, 0]]
    load_result(sqlite_db, tmp_path, name_site=site, r_time=times, r_w=np.ones((3, 3)))
    records = exported(sqlite_db, tmp_path)[1]
    assert [tuple(record.prologue[:2]) for record in records] == kinds
    assert records[0].column(velocity)[0] == -41
    assert (115 in records[0].codes) == (len(kinds) == 2)
    assert scalar(sqlite_db, "SELECT count(*) FROM eiscat_profiles") == 4


def test_a_remote_sites_one_gate_lies_on_the_receivers_beam(sqlite_db, tmp_path):
    whole = spec_result()
    gate = {
        name: np.atleast_2d(np.asarray(whole[name], float)[0]) for name in whole if np.shape(whole[name])[:1] == (3,)
    }
    gate |= {"r_h": 200.0, "r_range": 278.0, "r_pp": None, "r_pprange": None, "r_w": [1.0, 2, 3], "r_SCangle": 1.2}
    load_result(sqlite_db, tmp_path, **gate, name_site="K", r_RECloc=[[67.863, 20.44, 0.412]], r_az=0.0, r_el=45.0)
    # 278 km at 45 degrees is 196.6 km north, which at a radius of 6,590 km is 1.71 degrees.
    place = (pytest.approx(67.863 + 1.71, abs=0.02), pytest.approx(20.44), 200, -40.5)
    assert rows(sqlite_db, "SELECT latitude, longitude, altitude_km, vlos FROM plasma") == [place]
    assert rows(sqlite_db, "SELECT width_total_km FROM eiscat_gates") == [(3,)]


def test_pointing_past_the_zenith_and_values_that_overflow(sqlite_db, tmp_path):
    load_result(sqlite_db, tmp_path, r_az=526.72, r_el=100.0, r_Tsys=[1e5, 2e5, 7.0], r_Pt=-4e7)
    report, (fit, _) = exported(sqlite_db, tmp_path)
    assert fit.scalars == {130: -1328, 140: 8000, 190: 9000, 482: MISSING, 486: MISSING}
    assert report.unfit == 4 + 2 * 2


def test_a_profile_with_errors_and_no_widths_exports_as_guisdap_has_it(sqlite_db, tmp_path):
    load_result(sqlite_db, tmp_path, r_pperr=[1e9] * 4)
    assert exported(sqlite_db, tmp_path)[1][1].codes == [120, 121, 505]
    assert scalar(sqlite_db, "SELECT count(error) FROM measurements WHERE code = 505") == 4


def test_a_record_too_long_for_the_format_is_split(sqlite_db, tmp_path):
    ranges = np.arange(6000.0)
    load_result(sqlite_db, tmp_path, r_pprange=ranges, r_pp=ranges + 1, r_pperr=ranges + 1, r_ppw=np.ones(6000))
    pieces = exported(sqlite_db, tmp_path, kindats=[6801])[1]
    assert len(pieces) == 2
    assert [km for piece in pieces for km in piece.column(120)] == list(range(6000))


def test_generated_headers_state_the_conventions(new_database, sqlite_db, tmp_path):
    load_result(sqlite_db, tmp_path)
    export(sqlite_db, tmp_path / "out.unb", Selection())
    assert len(word_records((tmp_path / "out.unb").read_bytes())) == 2
    again = new_database()
    load(again, tmp_path / "out.unb")
    assert sorted(rows(again, "SELECT kind FROM headers")) == [("catalogue",), ("header",), ("header",)]
    cards = rows(again, "SELECT text FROM header_cards ORDER BY header_id, card_no")
    assert "positive away" in " ".join(word for (text,) in cards for word in text.split()[1:])


def test_other_variables_come_back_as_they_were(db, tmp_path):
    spectra = np.arange(120.0).reshape(3, 40) / 7
    others = {"r_spec": spectra, "r_acf": np.array([[1 + 2j]]), "r_Tsys": [[0.1], [np.nan]], "r_note": "it's 100%"}
    others |= {"r_code": np.array([[1, 2]], "u1"), "r_gfd": {"extra": "a=1;", "t1": [[1.0, 2.0]]}}
    stream = io.BytesIO()
    savemat(stream, spec_result() | others, oned_as="column")
    load(db, write(tmp_path / "a.mat", stream.getvalue()))
    (tmp_path / "a.mat").unlink()
    expected = others | {"r_ver": [[1.7]]} | {f"r_gfd.{name}": value for name, value in others["r_gfd"].items()}
    del expected["r_gfd"]
    found = variables_of(db)
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_array_equal(found[name], value, strict=True)


def test_oddities_are_kept_and_named(sqlite_db, tmp_path):
    load_result(sqlite_db, tmp_path, r_pp=[1e10, 2j, 3, 4], r_dp=[0.5] * 7, r_iter=[5, 6, 7, 99])
    assert scalar(sqlite_db, "SELECT message FROM files") == (
        "variable r_dp: expected 3 rows, as r_param has, found the shape 7 x 1; it is kept in eiscat_variables alone; "
        "r_pp has complex numbers, which are NULL in the tables and kept in eiscat_variables"
    )
    assert rows(sqlite_db, "SELECT iterations, oxygen_fraction FROM eiscat_gates") == [(5, None), (6, None), (7, None)]
    assert rows(sqlite_db, "SELECT power FROM eiscat_profiles") == [(1e10,), (None,), (3,), (4,)]
    assert {"r_dp", "r_pp", "r_iter"} <= variables_of(sqlite_db).keys()


def test_variables_may_be_absent(sqlite_db, tmp_path):
    load_result(
        sqlite_db, tmp_path, **dict.fromkeys(("r_apriori", "r_dp", "r_res", "r_Pt", "r_pp", "r_pprange", "r_m0"))
    )
    (fit,) = exported(sqlite_db, tmp_path)[1]
    assert (fit.scalars[486], fit.column(620), fit.column(550)[0]) == (MISSING, [MISSING] * 3, 301)


def test_a_bare_profile_is_not_taken_for_a_cut_file(sqlite_db, tmp_path):
    variables = {name: spec_result()[name] for name in ("name_site", "r_time", "r_pp", "r_pprange")}
    load(sqlite_db, write(tmp_path / "a.mat", mat5(variables)))
    (profile,) = exported(sqlite_db, tmp_path)[1]
    assert (set(profile.scalars.values()), profile.column(505)[0]) == ({MISSING}, 10000)


def test_a_settings_file_is_skipped_even_when_the_format_is_forced(sqlite_db, tmp_path):
    write(tmp_path / ".gup", mat5({"name_expr": "cp1k", "siteid": 3.0}))
    write(tmp_path / "a.mat", mat5(spec_result()))
    assert load(sqlite_db, tmp_path, format="guisdap").counts()["skipped"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"r_error": np.ones((3, 14))},
            "variable r_error: expected 15 columns for 5 parameters, found the shape 3 x 14",
        ),
        ({"r_h": [1.0, 2.0]}, "variable r_h: expected 3 rows, as r_param has, found the shape 2 x 1"),
        ({"r_param": np.ones((3, 4))}, "variable r_param: expected a column for each of 5 or more"),
        ({"r_param": "text"}, "variable r_param: expected a matrix of numbers, found text"),
        ({"r_status": [0, 0.5, 0]}, "gate 2: expected a whole number as its status, found 0.5"),
        ({"r_pp": [1.0, 2.0]}, "variable r_pp: expected 4 rows, as r_pprange has"),
        ({"r_pprange": None}, "variable r_pprange: expected the ranges of r_pp"),
        ({"r_time": np.zeros((2, 6))}, "variable r_time, row 1: expected a year"),
        ({"r_time": np.ones((1, 6))}, "variable r_time: expected the shape 2 x 6"),
        ({"r_time": None}, "expected a GUISDAP result's r_time"),
    ],
)
def test_a_malformed_result_is_rejected_with_its_cause(sqlite_db, tmp_path, changes, message):
    (outcome,) = try_load(sqlite_db, write(tmp_path / "a.mat", mat5(spec_result(**changes)))).rejected
    assert message in outcome.message


@pytest.mark.parametrize(
    ("name", "warns"), [("00003600.mat", False), ("00003601.mat", True), ("00003539.mat", True), ("3601.mat", False)]
)
def test_a_name_that_disagrees_with_the_time_is_a_warning(sqlite_db, tmp_path, name, warns):
    load(sqlite_db, write(tmp_path / name, mat5(spec_result())))
    message = scalar(sqlite_db, "SELECT message FROM files")
    inside = "it ends at 1995-01-01 01:00:00, second 00003600 of the year"
    assert message == (
        f"the name {name[:8]} disagrees with the time inside, which is used: {inside}" if warns else None
    )


def test_a_vector_file(sqlite_db, tmp_path):
    noon = 738224.5  # 2021-03-09
    variables = {
        "Vdate": [[noon, noon + 1 / 360, noon], [noon + 1 / 360, noon + 2 / 360, noon + 1 / 360]],
        "Vpos": [[69.5, 19.1, 110.6], [69.6, 350.0, 120], [69.7, 19.3, 250]],
        "Vg": [[100.5, -200, 3], [1, 2, 3], [4, 5, 6]],
        "Vgv": [[4, 9, 16, -1, -2, -3]] * 3,
        "name_ant": "esa",
    }
    load(sqlite_db, write(tmp_path / "v.mat", mat5(variables)))
    first, second = exported(sqlite_db, tmp_path)[1]
    assert (first.prologue, first.scalars) == ([70, 6800, 2021, 309, 1200, 0, 2021, 309, 1204, 0], {})
    assert first.codes == [160, 170, 110, 1210, 1220, 1230, -1210, -1220, -1230]
    assert first.table.tolist() == [[6950, 1910, 111, 101, -200, 3, 2, 3, 4], [6970, 1930, 250, 4, 5, 6, 2, 3, 4]]
    assert second.column(170) == [-1000]
    assert rows(sqlite_db, "SELECT DISTINCT north_up_covariance FROM eiscat_vectors") == [(-2,)]


def run_of(folder, minutes, step=1, **changes):
    """Files that end at some minutes past 1995-01-01 00:00."""
    for minute in minutes:
        times = [[1995, 1, 1, *divmod(when, 60), 0] for when in (minute - step, minute)]
        signature = f"host user 02-Jan-1995 10:{minute % 60:02d}:00"
        variables = spec_result(r_time=times, name_sig=signature) | changes
        yield write(folder / f"{minute * 60:08d}.mat", mat5(variables))


def experiments(database):
    counted = (
        "SELECT e.name, count(*) FROM experiments e JOIN segments s ON s.experiment_id = e.id GROUP BY e.id, e.name"
    )
    return sorted(rows(database, counted))


@pytest.mark.parametrize(
    "changes",
    [{"name_site": "V"}, {"name_ant": "uhfa"}, {"name_expr": "cp2"}, {"r_ver": 8.7}, {"r_Magic_const": 1.2}],
    ids=lambda changes: next(iter(changes)),
)
def test_what_makes_another_experiment(sqlite_db, tmp_path, changes):
    load(sqlite_db, *run_of(tmp_path, (1, 3)), *run_of(tmp_path, (2, 4), **changes))
    assert [count for _, count in experiments(sqlite_db)] == [2, 2]


def test_grouping_is_the_same_in_any_order_and_batches(new_database, tmp_path):
    paths = [*run_of(tmp_path / "a", (1, 2)), *run_of(tmp_path / "a2", (3, 4, 300)), *run_of(tmp_path / "a", (700,))]
    paths += run_of(tmp_path / "b", (2, 4), step=2)
    at_once, piecemeal = new_database(), new_database()
    load(at_once, tmp_path)
    for path in np.random.default_rng(1).permutation(paths):
        load(piecemeal, path)
    assert experiments(at_once) == [
        ("1995-01-01_cp1k_120@T", 2),
        ("1995-01-01_cp1k_60@T", 1),
        ("1995-01-01_cp1k_60@T", 5),
    ]
    assert snapshot(piecemeal) == snapshot(at_once)
