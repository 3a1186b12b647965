"""A simulated day, from damaged tapes to plasma parameters."""

import numpy as np
import pytest

from ionodb.pipelines.export.run import export
from ionodb.pipelines.formats.ssies.tapes import sample_flight as truth
from ionodb.pipelines.formats.ssies.tapes.samples import data_records, integer_words, playback
from ionodb.pipelines.reduce.run import Reduction, reduce_telemetry
from ionodb.pipelines.selection.terms import Selection
from tests.support.helpers import ENGINES, load, scalar
from tests.support.ssies_tapes import CALIBRATION, NOON, columns, counts, frames_of, moment, telemetry, write_tape

DROPOUT = np.arange(20_000, 20_640)
DRIFT_COUNT = truth.SPEED_M_S * 0.7 * np.tanh(0.002 * np.log(10) / 2)
"""One count of the driftmeter, where it is largest: 12 m/s."""


def damaged_playback(number, times, chance):
    """Its blocks, its undamaged seconds, and the minutes that its ephemeris bounds."""
    records, lost = data_records(times), []
    frames = frames_of(records)
    for record, fault in zip(
        chance.choice(np.arange(1, 60), 15, replace=False), ["sync", "wild", "stuck"] * 5, strict=True
    ):
        frame = chance.integers(5, 50)
        if fault == "stuck":
            frames[record, frame : frame + 3, 1] = frames[record, frame + chance.integers(3), 1]
        else:
            frames[record, frame, int(fault == "wild")] ^= 1 << chance.integers(14, 25)
            lost.append(times[60 * record + frame])
    if number % 3 == 0:
        records[70, 4] = integer_words((-5, 86401)[number % 2])
        lost += [*times[4200:4260]]
    if times.max() >= 86400:  # the clock is not reset at midnight
        frames[:, :, 1] += 86400 * 1024 * ((frames[:, :, 1] < 300 * 1024) & (frames[:, :, 0] > 0))
    blocks = playback(times, records)
    if number == 4:
        blocks = np.delete(blocks, 1 + 9 * 16, axis=0)  # the first part of record 80
        lost += [*times[4800:4860]]
    return blocks, np.setdiff1d(times, lost), np.r_[times[::60] // 60, (times[::60] - 1) // 60]


@pytest.fixture(scope="module")
def day(new_database, tmp_path_factory):
    """The database and the seconds that it should have: the day, and five minutes on either side."""
    chance, folder = np.random.default_rng(1989), tmp_path_factory.mktemp("tapes")
    edges = np.r_[-300, 6100 + 6113 * np.arange(13), 86_700]
    made = []
    for number in range(14):
        times = np.setdiff1d(np.arange(max(edges[number] - 290, -300), edges[number + 1]), DROPOUT)
        made.append(damaged_playback(number, times if number == 6 else times[::-1], chance))
    some = np.arange(NOON + 119, NOON - 1, -1)
    others = [playback(some, satellite_id=name) for name in ("WX9543", "WX7777")] + [playback(some, name="J4PREP")]
    expected = []
    for name, numbers in (("one", (9, 2, 13, 4, 0, 7, 11, 5)), ("two", (5, 1, 12, 3, 8, 6, 10))):
        blocks, seconds, minutes = zip(*(made[number] for number in numbers), strict=True)
        first = name == "one"
        write_tape(folder / name, *blocks, *others * first, header=first, characters=not first)
        seconds = np.concatenate(seconds)
        expected.append(seconds[np.isin(seconds // 60, np.concatenate(minutes))])
    database = new_database("duckdb" if "duckdb" in ENGINES else ENGINES[0])
    load(database, folder)
    return database, np.union1d(*expected)


@pytest.fixture(scope="module")
def reduced(day):
    database, expected = day
    reduce_telemetry(database, Reduction(CALIBRATION))
    reduce_telemetry(database, Reduction(CALIBRATION, moment(NOON - 3060), moment(NOON + 3060), rpa=True))
    return database, expected[np.isin(expected - 1, expected)]


def whole_sweeps(seconds):
    return seconds[(seconds % 4 == 0) & np.isin(seconds[:, None] + np.arange(4), seconds).all(axis=1)]


def test_exactly_the_expected_seconds_come_back_word_for_word(day):
    database, expected = day
    seconds, words = telemetry(database)
    assert 85_500 < len(expected) < 87_000 - len(DROPOUT)
    np.testing.assert_array_equal(seconds, expected)
    np.testing.assert_array_equal(words, truth.telemetry_at(expected))
    assert len(telemetry(database, "F8")[0]) == 120


def test_the_account_of_the_tapes(day):
    database, _ = day
    assert counts(database, "playbacks") == {"accepted": 16, "unknown_satellite": 1, "other_experiment": 1}
    found = counts(database, "seconds")
    assert {name: found[name] for name in ("bad_sync", "outlier", "bad_ephemeris_time", "unknown_satellite")} == {
        "bad_sync": 75,
        "outlier": 75,
        "bad_ephemeris_time": 300,
        "unknown_satellite": 120,
    }
    assert found["accepted"] + found["shifted"] == scalar(database, "SELECT count(*) FROM ssies_telemetry_frames")
    assert scalar(database, "SELECT count(*) FROM ssies_telemetry WHERE satellite = 'F9'") == len(day[1])
    assert counts(database, "records")["not_on_tape"] == 1


def test_positions_are_within_a_tenth_of_a_degree(day):
    database, expected = day
    names = "latitude, longitude, altitude_km, position_x, position_y, position_z"
    time, latitude, longitude, altitude, *inertial = columns(database, names, "satellite_minutes")
    np.testing.assert_array_equal(time, np.unique(expected // 60 * 60))
    place = truth.place_at(time)
    assert np.abs(latitude - np.degrees(place.latitude)).max() < 0.1
    assert np.abs((longitude - np.degrees(place.longitude) + 180) % 360 - 180).max() < 0.1
    assert np.abs(altitude - 1.852 * place.altitude_nm).max() < 1.852
    assert np.abs(np.transpose(inertial) - place.inertial_km / 7221).max() < 1e-4


def test_drifts_are_within_a_count(reduced):
    database, usable = reduced
    time, horizontal, vertical = columns(database, "horizontal, vertical", "ssies_drift", 'time, "sample"')
    np.testing.assert_array_equal(time, np.repeat(usable, 6))
    for found, expected in zip((horizontal, vertical), truth.drifts_at(usable), strict=True):
        assert np.abs(found - expected.ravel()).max() <= DRIFT_COUNT


def test_the_scintillation_meter_is_within_5_percent(reduced):
    database, usable = reduced
    names = "density, rms, " + ", ".join(f"power_{number}" for number in range(1, 10))
    time, density, rms, *powers = columns(database, names, "ssies_scintillation")
    np.testing.assert_array_equal(time, usable)
    expected = truth.plasma_at(time).density
    np.testing.assert_allclose(density, expected, rtol=0.05)
    np.testing.assert_allclose(rms, expected * 0.1 / np.sqrt(2), rtol=0.05)
    np.testing.assert_allclose(np.transpose(powers), expected[:, None] * truth.ripple_at(time), rtol=0.05)


def test_the_langmuir_probe_is_within_5_percent(reduced):
    database, usable = reduced
    time, density, temperature, potential = columns(database, "density, temperature, potential", "ssies_electrons")
    np.testing.assert_array_equal(time, whole_sweeps(usable))
    plasma = truth.plasma_at(time)
    np.testing.assert_allclose(density, plasma.density, rtol=0.05)
    np.testing.assert_allclose(temperature, plasma.electron_temperature, rtol=0.05)
    np.testing.assert_allclose(potential, plasma.potential, atol=0.1)


def test_the_rpa_is_within_5_percent_over_an_orbit(reduced):
    database, usable = reduced
    names = "temperature, total_density, density_1, density_2, ram_velocity, potential"
    time, temperature, total, hydrogen, oxygen, ram, potential = columns(database, names, "ssies_rpa")
    sweeps = whole_sweeps(usable)
    np.testing.assert_array_equal(time, sweeps[(sweeps >= NOON - 3060) & (sweeps < NOON + 3060)])
    plasma = truth.plasma_at(time)
    np.testing.assert_allclose(temperature, plasma.ion_temperature, rtol=0.05)
    np.testing.assert_allclose(total, plasma.density, rtol=0.05)
    # The minor ion is a small step on the curve, and one count is 2.3% of the whole current.
    np.testing.assert_allclose(hydrogen / plasma.density, plasma.hydrogen_share, atol=0.023)
    np.testing.assert_allclose(oxygen, plasma.density * (1 - plasma.hydrogen_share), rtol=0.05)
    np.testing.assert_allclose(ram, plasma.ram_drift, atol=100)
    np.testing.assert_allclose(potential, plasma.potential, atol=0.1)


def test_the_microprocessors_words_are_mapped(reduced):
    database, usable = reduced
    names = "ram_velocity, oxygen_temperature, oxygen_density, hydrogen_density"
    time, ram, temperature, density, unmapped = columns(database, names, "ssies_microprocessor")
    np.testing.assert_array_equal(time, whole_sweeps(usable))
    plasma = truth.plasma_at(time)
    np.testing.assert_allclose(ram, plasma.ram_drift, atol=5)
    np.testing.assert_allclose(temperature, plasma.ion_temperature, atol=10)
    np.testing.assert_allclose(density, plasma.density * (1 - plasma.hydrogen_share), rtol=0.012)
    assert np.isnan(unmapped).all()


def test_the_day_exports_as_one_phase_1_file(day, tmp_path):
    database, expected = day
    of_f9 = "SELECT MAX(r.kindat) FROM records r JOIN files f ON f.id = r.file_id WHERE f.reader = 'ssies-agency'"
    selection = Selection(start=moment(0), end=moment(86_400), kindats=(scalar(database, of_f9),))
    export(database, tmp_path / "day", selection, format="ssies-phase1")
    n_minutes = len(np.unique(expected[(expected >= 0) & (expected < 86_400)] // 60))
    assert (tmp_path / "day").stat().st_size == -(-n_minutes // 3) * 24_480
