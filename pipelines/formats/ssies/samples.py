"""A made-up pass of DMSP F8 over northern Scandinavia: a circular orbit, a tilted dipole and a smooth ionosphere."""

from pathlib import Path

import numpy as np

from ....parsers.core.records import Floats, Times
from ....parsers.ssies.channels import CHANNEL_WORDS, COUNTS_A_SECOND
from ....parsers.ssies.minutes import MINUTE, SECOND, Phase1Minutes, Phase2Minutes
from ....parsers.ssies.phase1 import write_phase1
from ....parsers.ssies.phase2 import write_phase2
from ....parsers.ssies.phase2_layout import PRODUCTS
from ....parsers.ssies.words import Form
from ...derive.geodesy import latitude_longitude, unit_vectors, wrap_longitude

FLIGHT = 8
OVERHEAD = np.datetime64("1989-03-13T12:00", "us")

_FILE_NAMES = {"DM": "dm", "SM": "sm", "RPATEX": "rp", "ELEC": "ep", "MICRO": "mp"}
_PERIOD_S, _SIDEREAL_DAY_S, _INCLINATION = 6114, 86_164, np.radians(98.8)
_PASS_LATITUDE, _PASS_LONGITUDE = 69.6, 20.0
_SIDEREAL_AT_PASS = 351.0  # degrees
_RADIUS_KM, _ALTITUDE_KM = 6371, 850
_POLE = unit_vectors(79.1, -71.1)


def _orbit(seconds: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude, northbound at the time of the pass."""
    at_pass = np.arcsin(np.sin(np.radians(_PASS_LATITUDE)) / np.sin(_INCLINATION))
    angle = np.append(at_pass + 2 * np.pi * seconds / _PERIOD_S, at_pass)
    latitude = np.degrees(np.arcsin(np.sin(angle) * np.sin(_INCLINATION)))
    from_node = np.degrees(np.arctan2(np.sin(angle) * np.cos(_INCLINATION), np.cos(angle)))
    longitude = _PASS_LONGITUDE + from_node[:-1] - from_node[-1] - 360 * seconds / _SIDEREAL_DAY_S
    return latitude[:-1], wrap_longitude(longitude)


def _dipole_axes() -> Floats:
    east = np.cross([0, 0, 1], _POLE)
    east /= np.linalg.norm(east)
    return np.array([np.cross(east, _POLE), east, _POLE])


def _magnetic(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    return latitude_longitude(unit_vectors(latitude, longitude) @ _dipole_axes().T)


def _along_field(magnetic_latitude: Floats, altitude_km: float) -> Floats:
    shrink = np.sqrt((_RADIUS_KM + altitude_km) / (_RADIUS_KM + _ALTITUDE_KM))
    moved: Floats = np.degrees(np.arccos(np.cos(np.radians(magnetic_latitude)) * shrink))
    return np.copysign(moved, magnetic_latitude)


def ephemeris(time: Times) -> dict[str, Floats]:
    seconds = (time - OVERHEAD) / SECOND
    latitude, longitude = _orbit(seconds)
    magnetic = _magnetic(latitude, longitude)
    foot = (_along_field(magnetic[0], 110), magnetic[1])
    sun = (np.full(len(time), -2.9), wrap_longitude(2.4 - seconds / 240))
    up, north = unit_vectors(latitude, longitude), unit_vectors(latitude + 90, longitude)
    field = 30_300 * (_RADIUS_KM / (_RADIUS_KM + _ALTITUDE_KM)) ** 3 * (_POLE - 3 * (up @ _POLE)[:, None] * up)
    inertial = unit_vectors(latitude, longitude + _SIDEREAL_AT_PASS + 360 * seconds / _SIDEREAL_DAY_S)
    places = {
        "": (latitude, longitude),
        "magnetic_": magnetic,
        "footpoint_magnetic_": foot,
        "footpoint_": latitude_longitude(unit_vectors(*foot) @ _dipole_axes()),
        "subsolar_": sun,
    }
    steady = {"altitude_km": _ALTITUDE_KM, "end_altitude_km": _ALTITUDE_KM, "potential_control": 1}
    steady |= {"bias_potential": 12, "ion_array_potential": -1, "repeller_status": 0, "filter_range": 2}
    return (
        {f"{name}latitude": place[0] for name, place in places.items()}
        | {f"{name}longitude": place[1] for name, place in places.items()}
        | {
            f"b{a}_nt": (field * way).sum(axis=1)
            for a, way in zip("xyz", (north, np.cross(north, up), -up), strict=True)
        }
        | {f"position_{axis}": inertial[:, n] for n, axis in enumerate("xyz")}
        | {"invariant_latitude": abs(_along_field(magnetic[0], 0))}
        | {"mlt_hours": (12 + (magnetic[1] - _magnetic(*sun)[1]) / 15) % 24}
        | {name: np.full(len(time), float(value)) for name, value in steady.items()}
    )


def _sets(data_id: str, seconds: Floats) -> dict[str, Floats]:
    """A density trough, with hot plasma and fast flow in it, where the satellite crosses the auroral oval."""
    noise = np.random.default_rng(list(data_id.encode()))
    oval = np.exp(-(((abs(_magnetic(*_orbit(seconds))[0]) - 66) / 5) ** 2))

    def about(level: float | Floats, scatter: float = 0.03) -> Floats:
        return level * (1 + scatter * noise.standard_normal(len(seconds)))

    def same(value: float) -> Floats:
        return np.full(len(seconds), float(value))

    density, ti, te, ram = 6e10 * (1 - 0.7 * oval), 1700 + 900 * oval, 2900 + 1400 * oval, 40 + 350 * oval
    if data_id == "DM":
        sets = {f"vertical_{n}": about(30 + 250 * oval, 0.2) for n in range(6)}
        sets |= {f"horizontal_{n}": about(-120 + 1400 * oval, 0.08) for n in range(6)}
        return sets | {"housekeeping": same(260), "aperture_potential": about(-0.8)}
    if data_id == "SM":
        sets = {f"power_{n}": about(density * (0.002 + 0.03 * oval) / n**1.5, 0.1) for n in range(1, 10)}
        return sets | {"density": about(density, 0.01), "rms": about(density * (0.004 + 0.04 * oval), 0.1)}
    if data_id == "ELEC":
        sets = {"set_type": same(ord("S")), "mode": same(ord("A")), "potential": about(-12 - 3 * oval)}
        return sets | {"density": about(density), "temperature": about(te)}
    if data_id == "MICRO":
        sets = {"oxygen_temperature": about(ti), "hydrogen_temperature": about(1.2 * ti), "ram_velocity": about(ram)}
        sets |= {"oxygen_density": about(0.95 * density), "hydrogen_density": about(0.05 * density)}
        sets |= {"electron_temperature": about(te), "electron_density": about(density)}
        return sets | {"rpa_potential": about(0.8), "plasma_potential": about(12 + 3 * oval)}
    sets = {"temperature": about(ti), "ram_velocity": about(ram), "potential": about(-0.8), "n_species": same(2)}
    sets |= {"mass_1": same(16), "density_1": about(0.95 * density), "mass_2": same(1)}
    sets |= {"density_2": about(0.05 * density), "fit_error": about(0.02 * density)}
    return sets | {"total_density": about(density), "total_density_sd": about(0.01 * density)}


def phase2_minutes(data_id: str, time: Times) -> Phase2Minutes:
    """Minutes with as many sets as the product holds."""
    second = np.arange(0, 60, 60 // PRODUCTS[data_id].most_sets, dtype=np.float64)
    seconds = (((time - OVERHEAD) / SECOND)[:, None] + second).ravel()
    sets = _sets(data_id, seconds) | {"second": np.tile(second, len(time))}
    return Phase2Minutes(FLIGHT, time, ephemeris(time), data_id, np.full(len(time), len(second)), sets)


def phase1_minutes(time: Times) -> Phase1Minutes:
    """A ramp on each channel, since the real conversions to counts are not public; and a dropout of six seconds."""
    present = np.ones((len(time), 60), bool)
    present[1:2, 20:26] = False
    second = np.nonzero(present)[1]
    counts = np.zeros((len(second), COUNTS_A_SECOND), np.uint16)
    for number, words in enumerate(CHANNEL_WORDS.values()):
        counts[:, words] = 40 * number + 2 * (second[:, None] % 4 * len(words) + np.arange(len(words)))
    counts[:, 0] |= (second % 2 << 8).astype(np.uint16)  # the cycle bit
    return Phase1Minutes(FLIGHT, time, ephemeris(time), present, counts)


def write_samples(folder: Path) -> list[Path]:
    def minutes(first: int, last: int) -> Times:
        return OVERHEAD + np.arange(first, last) * MINUTE

    contents = {
        f"synthetic_f08{name}89mar13.dat": write_phase2(phase2_minutes(data_id, minutes(-9, 9)))
        for data_id, name in _FILE_NAMES.items()
    }
    contents["synthetic_f08_phase1.dat"] = write_phase1(phase1_minutes(minutes(-2, 3)))
    contents["synthetic_f08_phase1_characters.dat"] = write_phase1(phase1_minutes(minutes(3, 5)), Form.CHARACTERS)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in contents]
