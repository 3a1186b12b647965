"""The reductions' arithmetic on values worked by hand, and the fits on noisy and hopeless sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from ionodb.config.ssies_calibration import Conversion, Reading
from ionodb.pipelines.formats.ssies.tapes.sample_flight import plasma_at, telemetry_at
from ionodb.pipelines.reduce import langmuir, rpa, sensors
from tests.support.ssies_tapes import CALIBRATION

pytestmark = pytest.mark.filterwarnings("error")


def frames(times, counts=None):
    counts = telemetry_at(times) if counts is None else counts
    h_plus = sensors.in_h_plus_mode(times, counts)
    return sensors.Frames(times, counts, np.full(len(times), 7430.0), h_plus, np.ones(len(times), bool))


def test_conversions():
    counts = np.array([0, 2, 3, 511], np.uint16)
    assert sensors.convert(Conversion(polynomial=(1, 2, 3)), counts).tolist() == [1, 17, 34, 784_386]
    logarithmic = Conversion(polynomial=(-1, 1), log10=True, valid=(1, 511))
    np.testing.assert_array_equal(sensors.convert(logarithmic, counts), [np.nan, 10, 100, np.nan])
    bits = Reading(word=2, mask=0b110, table=(5, 6, 7, 8), valid=(0, 3))
    assert sensors.read(bits, np.array([[0, 0b1101], [511, 0b0001]], np.uint16)).tolist() == [7, 5]


def test_drift_from_the_ratio_of_currents():
    # Halves lit 3 to 1: the image is off by a quarter of the aperture's width.
    assert sensors.drift_from_ratio(np.array([3, 1, 1 / 3]), 0.5, np.array(8000.0)) == pytest.approx([2000, 0, -2000])


def test_density_from_the_ram_current():
    assert sensors.ram_density(np.array(1.2e-8), 1e-4, np.array(7490.0)) == pytest.approx(1e11, rel=1e-4)
    assert sensors.orbital_speed(np.array(840.0)) == pytest.approx(7435, abs=1)


def test_the_drifts_axes_and_signs_are_the_calibrations():
    usual = sensors.reduce_drift(frames(np.arange(4)), CALIBRATION.drift).values
    other = sensors.reduce_drift(frames(np.arange(4)), replace(CALIBRATION.drift, first="vertical", vertical_sign=-1))
    assert other.values["vertical_3"].tolist() == (-usual["horizontal_3"]).tolist() != usual["vertical_3"].tolist()


def test_in_h_plus_mode_only_the_first_drifts_count():
    counts = telemetry_at(np.arange(8))
    counts[2, 59] = 511
    values = sensors.reduce_drift(frames(np.arange(8), counts), CALIBRATION.drift).values
    assert np.flatnonzero(np.isnan(values["vertical_1"])).tolist() == [2, 3, 4, 5]
    assert np.isfinite([values["vertical_0"], values["horizontal_0"]]).all()
    assert values["vertical_raw_1"][2] == counts[2, 35]


def test_seconds_in_another_mode_are_left_out():
    counts = telemetry_at(np.arange(4))
    counts[1, 60] = 2
    sets = sensors.reduce_drift(frames(np.arange(4), counts), CALIBRATION.drift)
    assert (sets.time.tolist(), sets.lost) == ([0, 2, 3], {"seconds_in_another_mode": 1})


def test_a_sample_off_the_scale_leaves_no_density():
    counts = telemetry_at(np.arange(2))
    counts[0, 6] = 511
    density = sensors.reduce_scintillation(frames(np.arange(2), counts), CALIBRATION.scintillation).values["density"]
    assert np.isnan(density).tolist() == [True, False]


def test_sweeps_are_found_from_the_grids_voltage():
    up = np.arange(8.0).reshape(4, 2)
    volts = np.vstack([up[2:], up, up[::-1, ::-1], np.full((4, 2), 3), up, up, up / 100])
    times = np.r_[0:20, 21:27]  # a gap in the fourth sweep
    assert sensors.find_sweeps(times, volts).tolist() == [2, 6, 14]


def test_two_exact_lines():
    volts = np.linspace(-2, 4, 96)
    # kT/e is 0.2 V at 2,320.9 K, where 1e11 electrons per m3 give 1.1988 mA to a square metre.
    fit = langmuir.fit_sweeps(volts[None], 1.1988e-3 * np.exp(np.minimum(volts - 1.5, 0) / 0.2)[None], 1.0)
    assert [fit.density[0], fit.temperature[0], fit.potential[0]] == pytest.approx([1e11, 2320.9, -1.5], rel=1e-4)


def test_hopeless_sweeps_give_no_numbers():
    volts, noise = np.linspace(-2, 10, 96), np.random.default_rng(1).lognormal(size=(40, 96))
    curves = np.vstack([np.ones(96), np.exp(volts), np.full(96, np.nan), np.zeros(96), noise])
    assert np.isnan(langmuir.fit_sweeps(np.tile(volts, (len(curves), 1)), 1e-8 * curves, 1.0).temperature).all()
    assert [rpa.fit_sweep(volts, 1e10 * curve, (1, 16), 7430) for curve in curves] == [None] * 44


def test_the_fits_bear_a_count_of_noise():
    times = (np.arange(0, 6000, 120)[:, None] + np.arange(4)).ravel()
    counts, chance = telemetry_at(times), np.random.default_rng(2)
    for words in (counts[:, 2::5], counts[:, 3::5]):
        words[:] = np.where(words > 1, words + np.rint(chance.normal(size=words.shape)), words)
    electrons = sensors.reduce_electrons(frames(times, counts), CALIBRATION.electrons).values
    ions, plasma = sensors.reduce_rpa(frames(times, counts), CALIBRATION.rpa).values, plasma_at(times[::4])
    assert len(ions["temperature"]) == 50
    np.testing.assert_allclose(electrons["temperature"], plasma.electron_temperature, rtol=0.05)
    np.testing.assert_allclose(electrons["density"], plasma.density, rtol=0.05)
    np.testing.assert_allclose(ions["temperature"], plasma.ion_temperature, rtol=0.1)
    np.testing.assert_allclose(ions["total_density"], plasma.density, rtol=0.05)


def test_one_kind_of_ion_does_not_settle_the_drift():
    volts, speeds = np.linspace(-1, 10, 96), np.random.default_rng(3).normal(7430, 882.9, 400_000)  # O+ at 1,500 K
    passing = [speeds[8.2914e-8 * speeds**2 > volt - 1].sum() for volt in volts]
    fit = rpa.fit_sweep(volts, 1e11 * np.array(passing) / speeds.sum(), (1, 16), 7430)
    assert fit.temperature == pytest.approx(1500, rel=0.05)
    assert fit.densities == {16: pytest.approx(1e11, rel=0.05)}
    assert np.isnan([fit.ram_velocity, fit.potential]).all()


@pytest.mark.parametrize("hydrogen", [0.3, 0.5, 0.7])
def test_any_mixture_of_ions_is_found(hydrogen):
    volts, spreads = np.linspace(-1.5, 10.4, 96), np.random.default_rng(4).normal(size=200_000)
    flux = np.zeros(96)
    for mass, share in ((1, hydrogen), (16, 1 - hydrogen)):
        speeds = 7430 - 600 + spreads * 5766.9 / np.sqrt(mass)  # at 4,000 K
        flux += [share * speeds[speeds > np.sqrt(max(v - 1, 0) / (5.1821e-9 * mass))].sum() for v in volts]
    fit = rpa.fit_sweep(volts, 1e11 * flux / (7430 * len(spreads)), (1, 16), 7430)
    assert fit.densities == pytest.approx({1: 1e11 * hydrogen, 16: 1e11 * (1 - hydrogen)}, rel=0.05)
    assert (fit.temperature, fit.ram_velocity) == (pytest.approx(4000, rel=0.05), pytest.approx(-600, abs=100))
