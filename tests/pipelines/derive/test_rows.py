"""Expected values are worked by hand from the CEDAR format's section V and Table 8."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from ionodb.config.codes import Parameter, unknown_parameter
from ionodb.parsers.core.records import ASSUMED, BAD, OK
from tests.support.blocks import NAN, block, derived_rows, neutrals, plasma

EQUATOR = {153: 0, 156: 0, 157: 0}
A = 6378.137


def test_the_error_of_a_logarithm_is_the_logarithm_of_the_error():
    found = plasma({}, {520: ([11, 12], [9, -1]), 505: ([10, NAN], [8, 3])})
    assert found["ne"] == approx([1e11, 1e12])
    assert found["ne_error"] == approx([1e9, 0.1])
    assert found["ne_uncorrected"] == [1e10, None]
    assert found["ne_uncorrected_error"] == [1e8, None]


def test_each_row_takes_the_first_code_that_it_has_with_that_codes_error():
    found = plasma({}, {520: ([11, 12, NAN], [9, 10, NAN]), 510: ([5e10, NAN, NAN], [NAN, 7, 7])})
    assert (found["row_no"], found["ne"], found["ne_error"]) == ([0, 1], [5e10, 1e12], [None, 1e10])


@pytest.mark.parametrize(
    ("table", "code", "column"),
    [
        ("spec", 552, "ti"),
        ("madrigal2", 552, None),
        ("madrigal3", 552, None),
        ("ncar", 511, "ne"),
        ("madrigal3", 511, None),
        ("ncar", 502, "ne_uncorrected"),
        ("spec", 512, "ne"),
        ("madrigal3", 518, "ne"),
        ("ncar", 590, "vlos"),
        ("ncar", 585, None),
        ("ncar", 530, None),
        ("ncar", unknown_parameter(550), None),
        ("ncar", Parameter("site", 550, "ti", "A site's own meaning", "eV"), None),
    ],
)
def test_a_code_counts_only_in_the_tables_where_it_has_that_meaning(table, code, column):
    found = plasma({}, {code: [7]}, table=table)
    assert [name for name in ("ne", "ne_uncorrected", "ti", "te", "vlos") if name in found] == [column] * bool(column)


def test_an_increment_alone_is_a_value_in_its_own_unit_but_never_stands_in_for_its_base():
    assert plasma({}, {111: [2500], 550: [1]})["altitude_km"] == [2.5]
    assert plasma({}, {111: [2.5], 550: [1]}, table="madrigal2")["altitude_km"] == [2.5]
    assert neutrals({}, {1410: [NAN, 3], 1411: [0.5, 0.5]}, table="madrigal2")["wind_east"] == [3]
    assert neutrals({}, {1410: [NAN, 3], 1411: [0.5, 0.5]}, table="spec")["wind_east"] == [0.5, 3]


def test_te_comes_from_the_ratio_with_the_error_propagated():
    found = plasma({}, {550: ([1000, 1000], [30, 30]), 570: ([2, 2], [0.08, NAN], [OK, ASSUMED])})
    assert (found["te"], found["te_error"], found["quality"]) == ([2000, 2000], [100, None], ["ok", "assumed"])
    found = plasma({}, {560: ([2000, 2000], [60, 60]), 570: ([2, 0], [0.08, 1])})
    assert (found["ti"], found["ti_error"]) == ([1000, None], [50, None])
    assert plasma({}, {550: [1000], 570: [2], 560: [1900]})["te"] == [1900]


@pytest.mark.parametrize("alpha2", [1e-6, 0.25, 1, 40, 1e5])
def test_the_correction_solves_the_formula(alpha2):
    """Worked backwards: choose N and alpha^2, and the formula gives the frequency and the uncorrected density."""
    true, ti, ratio = 2e10, 1200, 2.5
    wavelength = math.sqrt(7.654e5 * ti * ratio / (alpha2 * true))
    raw = 2 * true / ((1 + alpha2 + ratio) * (1 + alpha2))
    found = plasma({490: 299792458 / wavelength}, {500: [raw], 550: [ti], 570: [ratio]})
    assert found["ne"] == approx([true], rel=1e-12)
    assert found["ne_uncorrected"] == [raw]


def test_the_error_of_a_corrected_density_follows_its_sensitivity_to_each_input():
    def ne(raw=1e10, te=3000.0, ratio=2.0, errors=(0, 0, 0)):
        given = {500: ([raw], [errors[0]]), 560: ([te], [errors[1]]), 570: ([ratio], [errors[2]])}
        found = plasma({490: 9.3e8}, given)
        return found["ne"][0], found["ne_error"][0]

    shifts = [ne(raw=1e10 + 1e4)[0], ne(te=3000.01)[0], ne(ratio=2.00001)[0]]
    assert ne(errors=(1e4, 0.01, 0.00001))[1] == approx(math.dist(shifts, [ne()[0]] * 3), rel=1e-4)


def test_a_density_is_not_corrected_without_all_that_it_needs():
    assert "ne" not in plasma({}, {500: [1e11], 550: [1000], 570: [2]})
    found = plasma({490: 5e7}, {500: [1e11, 1e11, -1e9], 550: [1000, NAN, 1000], 570: [3, 3, 3]})
    assert found["ne"] == [approx(2e11, rel=2e-3), None, None]
    assert found["ne_uncorrected"] == [1e11, 1e11, -1e9]


def test_quality_is_the_worst_among_the_values_shown():
    unshown = {720: ([1] * 4, [NAN] * 4, [BAD] * 4), 570: ([2] * 4, [NAN] * 4, [BAD] * 4), 560: [900] * 4}
    found = plasma(
        {},
        {520: ([11, 11, 11, NAN], [NAN] * 4, [OK, ASSUMED, BAD, BAD]), 550: ([800] * 4, [5] * 4), **unshown},
    )
    assert found["quality"] == ["ok", "assumed", "bad", "ok"]
    assert found["ne"] == [1e11, 1e11, 1e11, None]
    assert plasma({}, {510: [1e11]}, kinst=310)["quality"] == ["assumed"]


def test_a_fit_status_means_something_only_in_guisdap_results():
    given = {510: ([1e11] * 3, [1e9] * 3), 550: ([900] * 3, [9, 9, 0]), 430: [0, 3, 0]}
    found = plasma({}, given, table="madrigal3", kinst=72, kindat=6400)
    assert (found["quality"], found["ti_error"]) == (["ok", "bad", "assumed"], [9, 9, None])
    assert plasma({}, given, table="madrigal3", kinst=31, kindat=3410)["quality"] == ["ok"] * 3
    assert plasma({}, given, table="ncar", kinst=72, kindat=6402)["quality"] == ["ok"] * 3


@pytest.mark.parametrize(
    ("angle", "east", "north", "errors"),
    [(0, 30, 40, (3, 4)), (90, 40, -30, (4, 3)), (-90, -40, 30, (4, 3)), (180, -30, -40, (3, 4)),
     (30, 15 * 3**0.5 + 20, 20 * 3**0.5 - 15, (10.75**0.5, 14.25**0.5))],
)  # fmt: skip
def test_winds_are_turned_by_code_1010(angle, east, north, errors):
    found = neutrals({1010: angle}, {1410: ([30], [3]), 1420: ([40], [4])})
    assert [found[name][0] for name in ("wind_east", "wind_north")] == approx([east, north])
    assert [found[f"{name}_error"][0] for name in ("wind_east", "wind_north")] == approx(errors)


def test_one_component_is_enough_only_where_it_lies_along_an_axis():
    found = neutrals({}, {1010: [0, 90, 15], 1410: [30, 30, 30], 1420: [NAN] * 3})
    assert (found["wind_east"], found["wind_north"]) == ([30, None, None], [None, -30, None])
    assert neutrals({}, {1410: [30]})["wind_east"] == [30]


@pytest.mark.parametrize("angle", [NAN, -327.01, -327.02, -327.03, -327.04, -32701])
def test_winds_are_null_where_the_rotation_is_unknown(angle):
    found = neutrals({1010: angle}, {1410: [30, 30], 1420: [40, 40], 810: [900, NAN]})
    assert found["tn"] == [900, None]
    assert not {"wind_east", "wind_north"} & set(found)


def test_local_magnetic_axes_are_turned_by_the_files_declination():
    assert neutrals({1010: -327.02, 213: 90}, {1410: [30], 1420: [40]})["wind_east"] == [40]
    assert "wind_east" not in neutrals({1010: -327.01, 213: 90}, {1410: [30], 1420: [40]})


def place(found):
    return [found.get(name, [None])[0] for name in ("latitude", "longitude", "altitude_km")]


def test_position_along_a_beam_in_the_plane_of_the_equator():
    """There the Earth is a circle. 1000 km at 30 degrees is 866.03 km east and 500 km up."""
    east, up = 1000 * 3**0.5 / 2, A + 500
    expected = [0, math.degrees(math.atan2(east, up)), math.hypot(east, up) - A]
    beam = {**EQUATOR, 130: 90, 140: 30}
    assert place(plasma(beam, {120: [1000], 550: [1]}, table="madrigal3")) == approx(expected, abs=5e-4)
    assert place(plasma(beam, {110: [expected[2]], 550: [1]}, table="madrigal3")) == approx(expected, abs=1e-5)
    over = {**EQUATOR, 130: 270, 140: 150}
    assert place(plasma(over, {120: [1000], 550: [1]}, table="madrigal3")) == approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("moving", "still"),
    [
        ({132: 350, 133: 10, 142: 40, 143: 50}, (0, 45)),
        ({132: -170, 133: 170, 140: 45}, (180, 45)),
        ({132: 324.8, 133: -7.2, 142: 45, 143: NAN}, (338.8, 45)),
        ({132: 0, 133: 180, 142: 70, 143: 80}, (0, 85)),
        ({130: NAN, 140: 90}, (12, 90)),
    ],
)
def test_a_moving_antenna_points_half_way(moving, still):
    gate = {120: [400], 550: [1]}
    expected = place(plasma(dict(zip((130, 140), still, strict=True)), gate))
    assert place(plasma(moving, gate)) == approx(expected)
    assert place(plasma({}, {code: [value] for code, value in moving.items()} | gate)) == approx(expected)


def test_a_bistatic_sample_is_placed_by_its_altitude_whatever_its_range_counts():
    beam = {130: 346, 140: 55}
    expected = place(plasma(beam, {110: [280], 590: [5]}, kinst=71))
    assert place(plasma(beam, {110: [280], 120: [620], 590: [5]}, kinst=71)) == expected
    assert 69.3 < expected[0] < 69.7


@pytest.mark.parametrize(
    ("scalars", "vectors", "kinst", "expected"),
    [
        ({130: 0, 140: 10}, {160: [1.23456789], 170: [288.51], 110: [300], 120: [999]}, 31, [1.23456789, -71.49, 300]),
        ({}, {110: [300]}, 31, [42.619, -71.49, 300]),
        ({153: -35, 156: 200}, {106: [80], 108: [84]}, 31, [-35, -160, 82]),
        ({130: 90, 140: 30}, {}, 31, [42.619, -71.49, None]),
        ({}, {120: [301], 110: [300]}, 31, [42.619, -71.49, 300]),
        ({}, {120: [900], 110: [300]}, 31, [None, None, 300]),
        ({}, {120: [900]}, 31, [None, None, None]),
        ({130: NAN, 140: NAN}, {110: [300]}, 31, [None, None, 300]),
        ({}, {160: [NAN], 170: [NAN], 110: [300]}, 31, [None, None, 300]),
        ({}, {160: [91], 170: [5], 110: [300]}, 31, [None, 5, 300]),
        ({}, {110: [840]}, 8100, [None, None, 840]),
        ({130: 0, 140: 45}, {120: [300]}, 8000, [None, None, None]),
        ({130: 0, 140: 45}, {120: [300]}, 29999, [None, None, None]),
    ],
)
def test_a_position_is_given_or_derived_or_null_but_never_guessed(scalars, vectors, kinst, expected):
    assert place(plasma(scalars, vectors | {550: [1]}, kinst=kinst)) == expected


NIGHT = ("1991-12-31T22:00", "1992-01-01T03:00")
OVER_MIDNIGHT = ["1991-12-31 23:30:00", "1992-01-01 00:15:00"]


@pytest.mark.parametrize(
    ("scalars", "vectors"),
    [
        ({}, {10: [1991, 1992], 21: [365, 1], 34: [23.5, 0.25]}),
        ({}, {10: [91, 92], 20: [1231, 101], 30: [2330, 15]}),
        ({}, {21: [365, 1], 36: [84600, 900]}),
        ({}, {34: [23.5, 0.25]}),
        ({}, {34: [23.5, 24.25]}),
        ({}, {10: [1991, 1992], 21: [365, 1], 34: [23.5, 24.25]}),
        ({10: 1991, 21: 365}, {34: [23.5, 24.25]}),
        ({10: 1991, 21: 365}, {34: [23.5, 0.25]}),
        ({10: 1991}, {21: [365, 1], 34: [23.5, 0.25]}),
        ({}, {30: [2329, 14], 31: [60, 60], 34: [23.501, 0.251]}),
        ({}, {11: [694222140, 694224840], 12: [694222260, 694224960]}),
        ({}, {5: [23, 0], 6: [30, 15], 7: [0, 0]}),
    ],
)
def test_rows_have_their_own_times_across_a_new_year(scalars, vectors):
    assert neutrals(scalars, vectors | {810: [1, 1]}, table="madrigal2", span=NIGHT)["time"] == OVER_MIDNIGHT


def test_other_times():
    middle = "1989-03-13 12:01:00"
    assert plasma({34: 5}, {550: [1]})["time"] == [middle]
    assert plasma({}, {34: [NAN, 1e300], 30: [1275, NAN], 550: [1, 1]})["time"] == [middle] * 2
    assert plasma({66: 20}, {550: [1, NAN, 1]})["time"] == ["1989-03-13 12:00:00", "1989-03-13 12:00:40"]
    days = plasma({}, {34: [18, NAN, 3, 22, 6], 550: [1] * 5}, span=("1989-03-13T17:00", "1989-03-15T07:00"))["time"]
    assert [day[8:13] for day in days] == ["13 18", "14 12", "14 03", "14 22", "15 06"]


def test_one_dimensional_values_are_a_sample_of_their_own_unless_rows_have_values_too():
    found = plasma({510: 1e10, 160: 5, 170: 6}, {110: [1, 2], 420: [1, 1]})
    assert (found["row_no"], found["latitude"], "altitude_km" in found) == ([-1], [5], False)
    assert plasma({560: 2000}, {510: [1, 2]})["te"] == [2000, 2000]
    assert plasma({560: 2000}, {510: []})["row_no"] == [-1]


def test_satellites_are_named():
    assert plasma({510: 1}, kinst=8100, kindat=10242)["satellite"] == ["F12"]
    assert plasma({510: 1, 4200: 8}, table="madrigal3", kinst=8100, kindat=7)["satellite"] == ["F8"]
    assert "satellite" not in plasma({510: 1})


CODES = [10, 20, 21, 30, 34, 36, 66, 106, 108, 110, 120, 130, 132, 133, 140, 142, 143, 153, 156, 160, 170, 213]
CODES += [11, 430, 490, 500, 505, 520, 550, 560, 570, 580, 590, 810, 1010, 1410, 1420, 4200]


@settings(max_examples=150)
@given(st.data())
def test_any_numbers_give_finite_rows_and_the_same_ones_however_records_are_batched(data):
    number = st.one_of(st.floats(), st.sampled_from([0, 1, 45, 300, NAN]))
    codes = data.draw(st.lists(st.sampled_from(CODES), unique=True, min_size=8))
    cut = data.draw(st.integers(0, len(codes) - 1))
    pairs = {code: (data.draw(st.lists(number, min_size=2, max_size=2)),) * 2 for code in codes}
    one = block(dict(list(pairs.items())[:cut]), dict(list(pairs.items())[cut:]), table="madrigal3")
    both = replace(
        one, record_id=np.arange(2), n_rows=np.array([1, 1]), start=one.start.repeat(2), end=one.end.repeat(2)
    )

    def cells(made):
        return {
            (table, columns["record_id"][place], name): array[place]
            for table, columns in derived_rows(made)
            for name, array in columns.items()
            for place in np.flatnonzero(pd.notna(array))
        }

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        together = cells(both)
    assert together == cells(both.keep(np.array([True, False]))) | cells(both.keep(np.array([False, True])))
    assert all(math.isfinite(cell) for cell in together.values() if isinstance(cell, float))
