"""From counts to plasma parameters, sensor by sensor (chapter 2 of GL-TR-89-0066). Experimental.

Each reduction takes the seconds that may be used, and gives sets under the names of the Phase II fields, in SI units.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.constants import elementary_charge
from scipy.interpolate import make_interp_spline

from ...config import ssies_calibration as constants
from ...parsers.core.records import Floats, Integers, Mask
from ...parsers.ssies.channels import CHANNEL_WORDS, COUNTS_A_SECOND
from ...parsers.ssies.phase2_layout import H_PLUS_FLAG
from ..derive.geodesy import MEAN_RADIUS_KM
from . import langmuir, rpa

Counts = NDArray[np.uint16]

SWEEP_S = 4
_H_PLUS_S = 4
_LEAST_SWEEP_V = 1.0
_EARTH_GM_KM3_S2 = 398_600.4418
_PIECE_SWEEPS = 2000


@dataclass(frozen=True)
class Frames:
    time: Integers
    """Seconds since 1970, rising."""
    counts: Counts
    speed: Floats
    """Of the spacecraft, m/s."""
    h_plus: Mask
    wanted: Mask
    """The sets that begin in these seconds are to be kept; the other seconds only complete them."""

    def take(self, rows: Mask) -> "Frames":
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})

    def channel(self, name: str) -> Counts:
        return self.counts[:, CHANNEL_WORDS[name]]


@dataclass(frozen=True)
class Sets:
    time: Integers
    """The first second of each."""
    values: dict[str, Floats]
    lost: dict[str, int] = field(default_factory=dict)
    """What gave no result, by reason."""


def orbital_speed(altitude_km: Floats) -> Floats:
    """Of a circular orbit, in m/s."""
    return 1000 * np.sqrt(_EARTH_GM_KM3_S2 / (MEAN_RADIUS_KM + altitude_km))


def in_h_plus_mode(times: Integers, counts: Counts) -> Mask:
    """The second whose word 60 is all ones, and the three after it."""
    marked = times[counts[:, CHANNEL_WORDS["hkp"][1]] == H_PLUS_FLAG]
    return np.isin(times, marked[:, None] + np.arange(_H_PLUS_S))


def convert(conversion: constants.Conversion, counts: Counts) -> Floats:
    """NaN for a count that is no measurement."""
    every, (low, high) = np.arange(constants.COUNTS), conversion.valid
    table = np.full(constants.COUNTS, np.nan)
    with np.errstate(all="ignore"):
        values = (
            np.array(conversion.table) if conversion.table else np.polyval(conversion.polynomial[::-1], 1.0 * every)
        )
        table[low : high + 1] = (10.0**values if conversion.log10 else values)[low : high + 1]
    return np.where(np.isfinite(table), table, np.nan)[counts]


def read(reading: constants.Reading, counts: Counts) -> Floats:
    lowest_bit = reading.mask & -reading.mask
    return convert(reading, (counts[:, reading.word - 1] & reading.mask) // lowest_bit)


def flags_hold(flags: Iterable[constants.Flag], counts: Counts) -> Mask:
    holds = np.ones(len(counts), bool)
    for flag in flags:
        holds &= counts[:, flag.word - 1] & flag.mask == flag.value
    return holds


def _in_mode(frames: Frames, sensor: constants.Sensor) -> tuple[Frames, dict[str, int]]:
    proper = flags_hold(sensor.when, frames.counts)
    return frames.take(proper), {"seconds_in_another_mode": int(np.count_nonzero(frames.wanted & ~proper))}


def drift_from_ratio(ratio: Floats, geometry: float, speed: Floats) -> Floats:
    """Ions that arrive at an angle shift the aperture's image on the split collector by depth times its tangent."""
    lit = np.where(ratio >= 0, ratio, np.nan)
    drift: Floats = speed * geometry * (lit - 1) / (lit + 1)
    return drift


def reduce_drift(frames: Frames, meter: constants.Driftmeter) -> Sets:
    frames, lost = _in_mode(frames.take(frames.wanted), meter)
    words, housekeeping = frames.channel("drift"), frames.channel("hkp")[:, 1]
    drifts = drift_from_ratio(convert(meter.ratio, words), meter.geometry, frames.speed[:, None])
    drifts[frames.h_plus, 2:] = np.nan
    values = {"housekeeping": housekeeping.astype(np.float64)}
    for axis, sign in (("horizontal", meter.horizontal_sign), ("vertical", meter.vertical_sign)):
        columns = range(int(axis != meter.first), words.shape[1], 2)
        values |= {f"{axis}_{sample}": sign * drifts[:, column] for sample, column in enumerate(columns)}
        for sample, column in enumerate(columns[1:], 1):
            values[f"{axis}_raw_{sample}"] = np.where(housekeeping == H_PLUS_FLAG, words[:, column], np.nan)
    if meter.aperture_volts:
        values["aperture_potential"] = read(meter.aperture_volts, frames.counts)
    return Sets(frames.time, values, lost)


def ram_density(amperes: Floats, area_m2: float, speed: Floats) -> Floats:
    """The density of the ions that a trap sweeps up."""
    density: Floats = amperes / (elementary_charge * area_m2 * speed)
    return density


def reduce_scintillation(frames: Frames, meter: constants.ScintillationMeter) -> Sets:
    """A second with a sample off the scale has no density: the mean of the rest would be biased."""
    frames, lost = _in_mode(frames.take(frames.wanted), meter)
    factor = read(meter.range_factor, frames.counts) if meter.range_factor else np.ones(len(frames.time))
    per_ampere = ram_density(factor, meter.area_m2, frames.speed)
    samples = convert(meter.amperes, frames.channel("scin")) * per_ampere[:, None]
    values = {"density": samples.mean(axis=1), "rms": samples.std(axis=1)}
    filters = meter.filter_amperes * 9 if len(meter.filter_amperes) == 1 else meter.filter_amperes
    for number, conversion in enumerate(filters, 1):
        values[f"power_{number}"] = convert(conversion, frames.channel("smfilt")[:, number - 1]) * per_ampere
    return Sets(frames.time, values, lost)


def find_sweeps(times: Integers, monitor_volts: Floats) -> Integers:
    """The first second of each run of exactly four in which the grid's voltage moves one way."""
    way = np.sign(monitor_volts[:, -1] - monitor_volts[:, 0])
    steady = (way != 0) & (np.diff(monitor_volts, axis=1) * way[:, None] >= 0).all(axis=1)
    goes_on = steady[1:] & steady[:-1] & (np.diff(times) == 1) & (way[1:] == way[:-1])
    goes_on &= (monitor_volts[1:, 0] - monitor_volts[:-1, -1]) * way[1:] >= 0
    edges = np.flatnonzero(np.r_[True, ~goes_on, True])
    firsts = edges[:-1][np.diff(edges) == SWEEP_S]
    found: Integers = firsts[
        np.abs(monitor_volts[firsts + SWEEP_S - 1, -1] - monitor_volts[firsts, 0]) > _LEAST_SWEEP_V
    ]
    return found


@dataclass(frozen=True)
class _Sweeps:
    time: Integers
    speed: Floats
    volts: Floats
    """(sweeps, 96), rising."""
    amperes: Floats
    lost: dict[str, int]


def _sweeps(frames: Frames, sensor: constants.SweptCollector, channel: str) -> _Sweeps:
    """The grid's voltage at each current sample is interpolated by the words' places in the frame."""
    frames, lost = _in_mode(frames, sensor)
    monitor_words = np.array(CHANNEL_WORDS["swpmon"])[np.array(sensor.monitors) - 1]
    monitors = convert(sensor.volts, frames.counts[:, monitor_words])
    rows = find_sweeps(frames.time, monitors)[:, None] + np.arange(SWEEP_S)
    lost["seconds_in_no_whole_sweep"] = int(frames.wanted.sum() - frames.wanted[rows].sum())
    rows = rows[frames.wanted[rows[:, 0]]]
    known, sampled = (
        (COUNTS_A_SECOND * np.arange(SWEEP_S)[:, None] + words).ravel()
        for words in (monitor_words, CHANNEL_WORDS[channel])
    )
    weights = make_interp_spline(known, np.eye(len(known)), k=1)(sampled)
    volts = monitors[rows].reshape(-1, len(known)) @ weights.T
    amperes = convert(sensor.amperes, frames.channel(channel)[rows]).reshape(volts.shape)
    falling = volts[:, :1] > volts[:, -1:]
    volts, amperes = (np.where(falling, values[:, ::-1], values) for values in (volts, amperes))
    return _Sweeps(frames.time[rows[:, 0]], frames.speed[rows[:, 0]], volts, amperes, lost)


def reduce_electrons(frames: Frames, probe: constants.LangmuirProbe) -> Sets:
    sweeps = _sweeps(frames, probe, "elec")
    pieces = [slice(first, first + _PIECE_SWEEPS) for first in range(0, len(sweeps.time) + 1, _PIECE_SWEEPS)]
    fits = [langmuir.fit_sweeps(sweeps.volts[piece], sweeps.amperes[piece], probe.area_m2) for piece in pieces]
    values = {name: np.concatenate([vars(fit)[name] for fit in fits]) for name in vars(fits[0])}
    fitted = np.isfinite(values["density"])
    values |= {"set_type": np.full(len(fitted), ord("S")), "mode": np.full(len(fitted), ord(probe.mode))}
    lost = sweeps.lost | {"sweeps_not_fitted": int(np.count_nonzero(~fitted))}
    return Sets(sweeps.time[fitted], {name: column[fitted] for name, column in values.items()}, lost)


def reduce_rpa(frames: Frames, analyzer: constants.Rpa) -> Sets:
    """A sweep that cannot be fitted keeps the density from its saturation current."""
    sweeps = _sweeps(frames, analyzer, "rpa")
    densities = ram_density(sweeps.amperes, analyzer.area_m2, sweeps.speed[:, None])
    species = (f"{name}_{number}" for name in ("mass", "density") for number in range(1, 5))
    names = ("temperature", "ram_velocity", "potential", "fit_error", *species)
    values = {name: np.full(len(sweeps.time), np.nan) for name in names} | {"n_species": np.zeros(len(sweeps.time))}
    for row, speed in enumerate(sweeps.speed.tolist()):
        if fit := rpa.fit_sweep(sweeps.volts[row], densities[row], analyzer.masses, speed):
            found = {"temperature": fit.temperature, "ram_velocity": fit.ram_velocity, "potential": fit.potential}
            found |= {"fit_error": fit.error, "n_species": len(fit.densities)}
            for number, (mass, density) in enumerate(sorted(fit.densities.items()), 1):
                found |= {f"mass_{number}": mass, f"density_{number}": density}
            for name, value in found.items():
                values[name][row] = value
    still_air = sweeps.speed / (sweeps.speed + np.nan_to_num(values["ram_velocity"]))
    saturated = densities[:, : rpa.SATURATION_POINTS] * still_air[:, None]
    values |= {"total_density": saturated.mean(axis=1), "total_density_sd": saturated.std(axis=1, ddof=1)}
    return Sets(sweeps.time, values, sweeps.lost | {"sweeps_not_fitted": int(np.isnan(values["temperature"]).sum())})


def reduce_microprocessor(frames: Frames, processor: constants.Microprocessor) -> Sets:
    """A set is a second that `when` marks, and the three unmarked ones that follow."""
    marked = flags_hold(processor.when, frames.counts)
    firsts = np.flatnonzero(marked & frames.wanted)
    rows = np.minimum(firsts[:, None] + np.arange(SWEEP_S), len(marked) - 1)
    whole = (np.diff(frames.time[rows], axis=1) == 1).all(axis=1) & ~marked[rows[:, 1:]].any(axis=1)
    values = {
        name: read(reading, frames.counts[rows[whole, getattr(reading, "second", 0)]])
        for name, reading in constants.readings_of(processor).items()
    }
    return Sets(frames.time[firsts[whole]], values, {"sets_not_whole": int(np.count_nonzero(~whole))})
