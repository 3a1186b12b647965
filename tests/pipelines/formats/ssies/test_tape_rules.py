"""Each rule of Phase I and Phase II, on cases worked by hand."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest

from ionodb.config.settings.ssies_tapes import TapeSettings
from ionodb.parsers.ssies.tapes.labels import Label, Moment
from ionodb.parsers.ssies.tapes.tape import Playback
from ionodb.pipelines.formats.ssies.tapes import checks, editing, orbit
from ionodb.pipelines.formats.ssies.tapes.verdicts import Verdict
from ionodb.pipelines.reduce import seconds

LABEL = Label(
    1, "WX9543", 1, 0, 0, 13, 3, 1989, 0, 0, 0, 1, Moment(72, 13, 0, 0), Moment(72, 12, 0, 0), 2, 1, "", 1, 0, 0, 0
)


def at(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def verdict(settings=None, is_ssies=True, n_records=1, **changes):
    playback = Playback(replace(LABEL, **changes), 0, is_ssies, np.zeros(n_records, np.int64))
    return checks.select_playback(playback, TapeSettings(**settings or {}))


def test_selection_by_satellite():
    assert verdict() is verdict({"satellites": ("f08", "F10")}) is Verdict.ACCEPTED
    assert verdict({"satellites": ("F9",)}) is Verdict.SATELLITE_NOT_SELECTED
    assert verdict(satellite_id="WX7777") is Verdict.UNKNOWN_SATELLITE
    assert verdict({"satellite_ids": {"wx7777": "F10"}}, satellite_id="WX7777") is Verdict.ACCEPTED
    assert [TapeSettings().flight_of(name) for name in ("WX9543", "WX0542", "WX1544", "F9", "9")] == [8, 9, 10, 9, None]


def test_selection_by_day():
    assert verdict({"first_day": date(1989, 3, 13), "last_day": date(1989, 3, 13)}) is Verdict.ACCEPTED
    assert verdict({"first_day": date(1989, 3, 14)}) is Verdict.DAY_NOT_SELECTED
    assert verdict({"last_day": date(1989, 3, 12)}) is Verdict.DAY_NOT_SELECTED
    assert verdict({"first_day": date(1989, 3, 14)}, first=Moment(73, 0, 30, 0)) is Verdict.ACCEPTED
    assert verdict({"first_day": date(1989, 3, 14)}, first=Moment(0, 0, 0, 0)) is Verdict.ACCEPTED  # its seconds decide


def test_playbacks_that_cannot_be_used():
    assert verdict(is_ssies=False) is Verdict.OTHER_EXPERIMENT
    assert verdict(n_records=0) is Verdict.NO_RECORDS
    assert verdict(node_year=0) is Verdict.BAD_YEAR
    assert verdict({"year": 1989}, node_year=0) is Verdict.ACCEPTED


def test_the_year_in_any_form():
    stored = {1989: 1989, 89: 1989, 39: 1989, 101: 2001, 1: 2001, 0: None, 20: None, 500: None, 2014: None}
    assert {year: checks.full_year(year) for year in stored} == stored


def test_a_playback_may_span_new_year():
    december, january = replace(LABEL, node_month=12, node_day=31), replace(LABEL, node_month=1, node_day=1)
    both = [at(1988, 12, 31), at(1989, 1, 1)]
    assert checks.start_of_day([366, 1], december, 1988).tolist() == both
    assert checks.start_of_day([366, 1], january, 1989).tolist() == both


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ((72, 43200, 72, 43140), (at(1989, 3, 13, 12), at(1989, 3, 13, 11, 59))),
        ((72, 86400, 72, 86340), (at(1989, 3, 14), at(1989, 3, 13, 23, 59))),
        *(
            ((72, 30, *earlier), (at(1989, 3, 13, 0, 0, 30), at(1989, 3, 12, 23, 59, 30)))
            for earlier in [(71, 86370), (72, -30), (72, 86370)]
        ),
        *(
            (bad, (np.nan, np.nan))
            for bad in [
                (72, -1, 72, -61),
                (72, 86401, 72, 86341),
                (72, 500, 72, 90000),
                (0, 500, 0, 440),
                (366, 500, 366, 440),
                (200, 500, 200, 440),
                (73, 500, 72, 440),
                (72, 9000, 72, 440),
            ]
        ),
    ],
)
def test_ephemeris_time_checks(stored, expected):
    words = dict(zip(("day_1", "time_1", "day_2", "time_2"), np.array(stored, float)[:, None], strict=True))
    np.testing.assert_array_equal(checks.ephemeris_times(words, LABEL, 1989), [expected])


def test_impossible_positions_are_not_used():
    words = {
        f"{name}_{point}": np.full(5, value)
        for point in (1, 2)
        for name, value in (("latitude", 1.0), ("longitude", -6.0), ("altitude", 450.0))
    }
    words["latitude_2"][1], words["longitude_1"][2], words["altitude_1"][3] = 1.6, 7, 0
    times = np.array([[60, 0]] * 4 + [[60, 60]], float)
    assert checks.sound_positions(words, times).tolist() == [True, False, False, False, False]


def test_the_sync_is_the_commonest_value():
    assert editing.commonest_sync(np.array([9, 7, 9, 3])) == 9
    assert editing.commonest_sync(np.array([9, 7])) == editing.commonest_sync(np.array([7, 9])) == 7


def test_a_clock_that_was_not_reset_rolls_over():
    assert editing.roll_clock_over(np.array([0, 86399, 86400, 86410, 131071])).tolist() == [0, 86399, 0, 10, 44671]


def test_each_second_gets_the_day_nearest_its_record():
    midnight = 7011 * 86400
    for record in (midnight - 20, midnight + 20):
        assert (editing.assign_day(np.array([86399, 0, 1]), np.array(record)) - midnight).tolist() == [-1, 0, 1]


def test_the_direction_is_each_records_own():
    times, record = np.array([60, 61, 62, 2, 1, 0, 500, 40, 41, 42]), np.array([0, 0, 0, 1, 1, 1, 2, 3, 3, 3])
    assert editing.directions(times, record).tolist() == [1, 1, 1, -1, -1, -1, 1, 1, 1, 1]


def outlying(times, place=None, direction=1):
    times = np.array(times)
    place = np.arange(len(times)) if place is None else np.array(place)
    return times[editing.outliers(times, place, np.full(len(times), direction), 5)].tolist()


def test_a_time_that_is_not_near_its_neighbours_is_dropped():
    assert outlying([*range(10), 5000, *range(11, 20)]) == [5000]
    assert outlying([*range(10), 16, *range(11, 30)]) == [16]
    assert outlying([900, *range(19, 0, -1), 901], direction=-1) == [900, 901]
    assert outlying([*range(10), 700, 701, 702, *range(13, 20)]) == [700, 701, 702]
    assert outlying([5, 6, 4000]) == [4000]


def test_gaps_and_rejected_frames_make_no_outliers():
    assert outlying([*range(10), *range(500, 504), *range(900, 910)]) == []
    assert outlying([0, 17, 31, 59], place=[0, 17, 31, 59]) == []
    assert outlying([77]) == []


def test_a_time_far_from_its_record_and_those_beside_it_is_dropped():
    record_times, times = np.array([9000, 5000, np.nan, 100]), np.array([8990, 5030, 7000, 110, 9000])
    far = editing.far_from_record(times, np.array([0, 0, 0, 3, 3]), record_times, 600)
    assert far.tolist() == [False, False, True, False, True]


def shifted(times, content=None, fewest=2, direction=1):
    count = len(times)
    content = np.arange(count) if content is None else np.array(content)
    moved, lost = editing.shift_repeats(np.array(times), np.arange(count), np.full(count, direction), content, fewest)
    return [None if gone else time for time, gone in zip(moved.tolist(), lost, strict=True)]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([10, 11, 11, 11, 14], [10, 11, 12, 13, 14]),
        ([10, 12, 12, 12, 14], [10, 11, 12, 13, 14]),
        ([10, 13, 13, 13, 14], [10, 11, 12, 13, 14]),
        ([10, 11, 11, 13], [10, 11, 12, 13]),
        ([10, 11, 14, 13, 14, 15], [10, 11, 12, 13, 14, 15]),
        ([10, 11, 11, 500], [10, 11, 12, 500]),
        ([10, 11, 11, 11, 13], [10, 11, 12, None, 13]),
        ([10, 11, 11, 11, 12], [10, 11, None, None, 12]),
        ([5, 5, 5], [5, None, None]),
    ],
)
def test_repeated_times_are_shifted_to_vacant_slots(times, expected):
    assert shifted(times) == expected
    assert shifted([-time for time in times], direction=-1) == [time and -time for time in expected]


def test_repeats_that_are_left_to_the_rule_for_duplicates():
    assert shifted([10, 11, 11, 13], content=[1, 2, 2, 3]) == [10, 11, 11, 13]
    assert shifted([10, 11, 11, 13], content=[1, 1, 1, 1]) == [10, 11, 12, 13]
    assert shifted([10, 11, 11, 13], fewest=3) == [10, 11, 11, 13]
    beyond_the_window = [*range(12), 0, 13]
    assert shifted(beyond_the_window) == beyond_the_window


def test_duplicates_are_settled_by_content_in_any_order():
    copies = [(1, 9, False), (1, 9, False), (1, 4, False), (2, 8, False), (2, 6, False), (3, 1, True), (3, 7, False)]
    for order in np.random.default_rng(0).permuted(np.tile(np.arange(7), (20, 1)), axis=1):
        times, content, doubtful = map(np.array, zip(*(copies[index] for index in order), strict=True))
        kept = editing.choose_copies(times, content, doubtful)
        assert len(set(kept)) == 3
        assert dict(zip(times.tolist(), content[kept].tolist(), strict=True)) == {1: 9, 2: 6, 3: 7}


def test_the_mapping_word_and_minutes_without_telemetry():
    minutes, present = editing.map_minutes(np.array([*range(66, 120), 240, 299]))
    assert minutes.tolist() == [60, 240]
    words = [f"{int(''.join(map(str, row)), 2):020o}" for row in present.astype(int)]
    assert words == ["00777777777777777777", "40000000000000000001"]


def test_a_minute_must_be_bound_by_near_and_unequal_times():
    known, wanted = np.array([30, 90, 180, 1000, 1060]), np.array([0, 60, 120, 180, 240, 960, 1020])
    found = orbit.bracket(known, wanted, 180)
    assert found.found.tolist() == [False, True, True, True, False, False, True]
    assert found.linear(known * 2.0)[found.found].tolist() == pytest.approx([120, 240, 360, 2040])
    assert orbit.bracket(known, wanted, 180, beyond=40).found.tolist() == [True, True, True, True, False, True, True]
    assert orbit.bracket(known[:1], np.array([30]), 180).found.tolist() == [False]
    assert orbit.whole_minutes(known, 180).tolist() == [60, 120, 180, 1020]


@pytest.mark.parametrize(
    ("latitudes", "longitudes", "expected"),
    [
        ((0, 0), (179, -177), (0, -179)),
        ((0, 0), (359, 3), (0, 1)),
        ((88, 89), (10, 190), (89.5, 10)),
        ((45, 45), (0, 90), (54.7356, 45)),
    ],
)
def test_positions_are_interpolated_by_unit_vectors(latitudes, longitudes, expected):
    middle = orbit.bracket(np.array([30, 90]), np.array([60]), 180)
    found = orbit.interpolate_position(middle, np.array(latitudes), np.array(longitudes))
    assert np.ravel(found) == pytest.approx(expected, abs=1e-4)


def test_the_inertial_position_and_the_orbit_angle():
    middle = orbit.bracket(np.array([30, 90]), np.array([60]), 180)
    assert orbit.interpolate_direction(middle, np.array([[6e3, 0, 0], [0, 8e3, 0]]))[0] == pytest.approx([0.6, 0.8, 0])
    assert np.isnan(orbit.interpolate_direction(middle, np.array([[6e3, 0, 0], [0, 0, 0]]))).all()
    for angles in (np.array([359.0, 3]), np.radians([359, 3])):
        assert orbit.interpolate_angle(middle, orbit.in_degrees(angles)) == pytest.approx([1])


def test_the_second_after_a_gap_is_eliminated():
    assert seconds.follows_gap(np.array([5, 6, 8, 9])).tolist() == [True, False, True, False]


def test_the_later_of_two_seconds_with_one_cycle_bit_is_eliminated():
    times, word = np.array([0, 1, 2, 3, 5]), np.array([1, 257, 256, 0, 0], np.uint16)
    assert seconds.repeats_cycle(times, word, 256).tolist() == [False, False, True, False, False]
    assert seconds.repeats_cycle(times, word, 1).tolist() == [False, True, False, True, False]


@pytest.mark.parametrize(
    "wrong",
    [
        {"satellites": ("F15",)},
        {"satellite_ids": {"A": "B"}},
        {"year": 89},
        {"cycle_mask": 3},
        {"sync_word": -1},
        {"first_day": date(1989, 1, 2), "last_day": date(1989, 1, 1)},
    ],
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))} must"):
        TapeSettings(**wrong)
