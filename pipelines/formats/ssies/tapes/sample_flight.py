"""A made-up flight of DMSP F9: its orbit, the plasma that it meets, and what an imaginary SSIES counts there.

These are forward models, which share nothing with the reductions. The instrument is the one that the fictitious
calibration describes. Times are seconds from the start of 1989-03-13.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .....parsers.core.records import Floats, Integers

CHARGE, BOLTZMANN, ELECTRON_KG, NUCLEON_KG = 1.602e-19, 1.381e-23, 9.109e-31, 1.6605e-27
SPEED_M_S = 7430.0
_PERIOD_S, _SIDEREAL_DAY_S, _INCLINATION = 6114.0, 86164.1, np.radians(98.7)
_NOON_S, _NOON_ANGLE, _NODE, _SIDEREAL_AT_MIDNIGHT = 43200, np.radians(71.4), np.radians(35.3), np.radians(170.6)


@dataclass(frozen=True)
class Place:
    """Angles are in radians."""

    latitude: Floats
    longitude: Floats
    altitude_nm: Floats
    inertial_km: Floats
    orbit_angle: Floats


def place_at(time: NDArray[Any]) -> Place:
    """A nearly circular orbit, northbound near Tromso at noon."""
    angle = _NOON_ANGLE + 2 * np.pi * (time - _NOON_S) / _PERIOD_S
    across, up = np.sin(angle) * np.cos(_INCLINATION), np.sin(angle) * np.sin(_INCLINATION)
    x = np.cos(angle) * np.cos(_NODE) - across * np.sin(_NODE)
    y = np.cos(angle) * np.sin(_NODE) + across * np.cos(_NODE)
    longitude = np.arctan2(y, x) - _SIDEREAL_AT_MIDNIGHT - 2 * np.pi * time / _SIDEREAL_DAY_S
    altitude = 453 + 11 * up**2
    inertial = 7221 * np.stack([x, y, up], axis=-1)
    return Place(np.arcsin(up), longitude % (2 * np.pi), altitude, inertial, angle % (2 * np.pi))


@dataclass(frozen=True)
class Plasma:
    """In SI units."""

    density: Floats
    hydrogen_share: Floats
    ion_temperature: Floats
    electron_temperature: Floats
    ram_drift: Floats
    potential: Floats
    """Of the spacecraft."""


def plasma_at(time: NDArray[Any]) -> Plasma:
    """It changes from one minute to the next, and holds still within one."""
    minute = time // 60 * 60
    latitude = np.degrees(place_at(minute).latitude)
    oval, wave = np.exp(-(((np.abs(latitude) - 68) / 8) ** 2)), np.sin(minute / 1700)
    return Plasma(
        density=10 ** (10.3 + 0.8 * np.cos(np.radians(latitude)) ** 2 - 0.4 * oval + 0.1 * wave),
        hydrogen_share=0.2 + 0.08 * wave,
        ion_temperature=1500 + 900 * oval + 200 * wave,
        electron_temperature=2400 + 1300 * oval - 300 * wave,
        ram_drift=500 * oval * np.sign(latitude) + 80 * wave,
        potential=-0.9 - 0.5 * oval + 0.2 * wave,
    )


def drifts_at(time: Integers) -> tuple[Floats, Floats]:
    """Horizontal and vertical, six a second."""
    moment = time[:, None] + np.arange(6) / 6
    oval = np.exp(-(((np.abs(np.degrees(place_at(moment).latitude)) - 68) / 8) ** 2))
    return (200 + 1500 * oval) * np.sin(moment / 9), (60 + 400 * oval) * np.cos(moment / 2)


def ripple_at(time: Integers) -> Floats:
    """The rms of the density in the nine filters, over the density."""
    return (0.03 + 0.01 * np.sin(time / 50))[:, None] * 0.5 ** np.arange(9)


def _count(value: Floats, lowest: float, step: float) -> Floats:
    return np.clip(np.rint((value - lowest) / step), 0, 511)


def _log_count(value: Floats, lowest: float, step: float) -> Floats:
    return _count(np.log10(np.maximum(value, 1e-30)), lowest, step)


def _split_collector(drift: Floats) -> Floats:
    """The lit widths of the collector's halves, behind an aperture 28 mm wide and 20 mm away."""
    shift = 0.020 * drift / SPEED_M_S
    return _log_count((0.014 + shift) / (0.014 - shift), -0.512, 0.002)


def _probe_amperes(volts: Floats, plasma: Plasma) -> Floats:
    """Boltzmann's factor below the plasma's potential, a slow rise above it, and a floor of photoelectrons."""
    energy = (BOLTZMANN * plasma.electron_temperature)[:, None]
    mean_speed = np.sqrt(8 * energy / (np.pi * ELECTRON_KG))
    above = volts + plasma.potential[:, None]
    collected = np.where(above < 0, np.exp(CHARGE * np.minimum(above, 0) / energy), 1 + 0.04 * above)
    amperes: Floats = 2e-3 * CHARGE * plasma.density[:, None] * mean_speed / 4 * collected + 2e-10
    return amperes


def _rpa_amperes(volts: Floats, plasma: Plasma) -> Floats:
    """The flux of the ions that are fast enough to pass the grid, summed over their speeds."""
    flux = np.zeros((len(plasma.density), len(volts)))
    spreads = np.linspace(-6, 6, 601)
    for row in range(len(flux)):
        for mass, share in ((1, plasma.hydrogen_share[row]), (16, 1 - plasma.hydrogen_share[row])):
            kg = mass * NUCLEON_KG
            speeds = SPEED_M_S + plasma.ram_drift[row] + spreads * np.sqrt(BOLTZMANN * plasma.ion_temperature[row] / kg)
            each = speeds * np.exp(-(spreads**2) / 2) * 0.02 / np.sqrt(2 * np.pi)
            faster = np.cumsum(each[::-1])[::-1] - each / 2
            needed = np.sqrt(2 * CHARGE * np.maximum(volts + plasma.potential[row], 0) / kg)
            flux[row] += share * np.interp(needed, speeds, faster)
    amperes: Floats = 3e-4 * CHARGE * plasma.density[:, None] * flux
    return amperes


def _rpa_volts(moment: Floats) -> Floats:
    """Up in four seconds, and back at once."""
    return -1.5 + 12 * (moment % 4) / 4


def _probe_volts(moment: Floats) -> Floats:
    """Down in four seconds, and up in the next four."""
    volts: Floats = -4 + 2 * np.abs(moment % 8 - 4)
    return volts


def telemetry_at(time: Integers) -> NDArray[np.uint16]:
    """The 120 words of each second, laid out as twelve lines of ten."""
    frame = np.zeros((len(time), 120))
    moment, plasma = time[:, None] + np.arange(120) / 120, plasma_at(time)

    ion_amperes = 2e-4 * CHARGE * SPEED_M_S * plasma.density[:, None]
    meter_range = (ion_amperes > 6e-9).astype(int) + (ion_amperes > 6e-8)
    wobble = 1 + 0.1 * np.sin(2 * np.pi * 3 * moment[:, 1::5])
    frame[:, 1::5] = _log_count(ion_amperes * wobble / 10.0**meter_range, -10, 0.004)
    filters = _log_count(ion_amperes * ripple_at(time) / 10.0**meter_range, -14, 0.01)
    frame[:, [9, 10, 19, 20, 29, 30, 39, 40, 49, 50]] = np.hstack([filters, meter_range])

    minutes, minute = np.unique(time // 60, return_inverse=True)
    sweep = (np.arange(4)[:, None] + np.arange(2, 120, 5) / 120).ravel()
    curves = _rpa_amperes(_rpa_volts(sweep), plasma_at(minutes * 60)).reshape(len(minutes), 4, 24)
    frame[:, 2::5] = _log_count(curves[minute, time % 4], -11, 0.01)
    frame[:, 3::5] = _log_count(_probe_amperes(_probe_volts(moment[:, 3::5]), plasma), -10.5, 0.012)
    frame[:, 4::20] = _count(_rpa_volts(moment[:, 4::20]), -3, 0.03)
    frame[:, 14::20] = _count(_probe_volts(moment[:, 14::20]), -5.12, 0.02)
    frame[:, 5::20], frame[:, 15::20] = map(_split_collector, drifts_at(time))

    frame[:, 0] = 256 * (time % 2) + time % 4
    frame[:, 59], frame[:, 60], frame[:, 69] = 250, 3, _count(-plasma.potential, -10, 0.04)
    on_board = [
        _count(plasma.ram_drift, -2560, 10),
        _count(plasma.ion_temperature, 0, 20),
        _log_count(plasma.density * (1 - plasma.hydrogen_share), 7, 0.01),
        np.zeros(len(time)),
    ]
    frame[:, 70] = np.choose(time % 4, on_board)
    return frame.astype(np.uint16)
