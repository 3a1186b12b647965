"""Phase II: reducing stored telemetry with a user's calibration (sections 4.6 and 4.7 of GL-TR-89-0066)."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...config import VERSION
from ...config.errors import UsageError
from ...config.settings.reader import read_settings
from ...config.settings.ssies_tapes import TapeSettings, flight_number
from ...config.ssies_calibration import Calibration, readings_of
from ...models.engines import Database
from ...models.tables.ssies.tapes import ssies_reductions
from ...parsers.core.records import Floats
from ...parsers.ssies.minutes import EPHEMERIS, Phase2Minutes
from ...parsers.ssies.phase2_layout import EPHEMERIS_FIELDS, OWN_RPA_ID, PRODUCTS, Field
from ..formats.ssies.arrays import satellite_name
from ..formats.ssies.tapes.phase1 import as_times
from ..store.database import reading
from . import sensors
from .derived_files import store
from .seconds import OK, Seconds, Stretch, find_stretches, read_seconds

NEEDS_CALIBRATION = (
    "reducing telemetry needs --calibration FILE. The conversions from counts to currents and volts are not public, so "
    "ionodb has none: the file gives them, with each sensor's area and the driftmeter's geometry. "
    "`ionodb ssies example-calibration` prints a fictitious one as a template. "
    "`ionodb ssies dump` writes the raw counts, and needs none"
)
_REDUCTIONS: dict[str, Callable[[sensors.Frames, Any], sensors.Sets]] = {
    "DM": sensors.reduce_drift,
    "SM": sensors.reduce_scintillation,
    OWN_RPA_ID: sensors.reduce_rpa,
    "ELEC": sensors.reduce_electrons,
    "MICRO": sensors.reduce_microprocessor,
}


@dataclass(frozen=True)
class Reduction:
    """What to reduce, and how."""

    calibration: Calibration
    start: datetime | None = None
    end: datetime | None = None
    rpa: bool = False
    settings: TapeSettings = field(default_factory=TapeSettings)

    def __post_init__(self) -> None:
        if self.rpa and not self.calibration.rpa:
            raise UsageError("--rpa needs an [rpa] section in the calibration")
        if not self.sections():
            raise UsageError("the calibration has only an [rpa] section, which is used on request: give --rpa")

    @property
    def satellite(self) -> str:
        return f"F{flight_number(self.calibration.satellite)}"

    def sections(self) -> dict[str, Any]:
        """The calibration's section for each data id that is to be made."""
        given = {data_id: getattr(self.calibration, PRODUCTS[data_id].name) for data_id in _REDUCTIONS}
        return {data_id: part for data_id, part in given.items() if part and (self.rpa or data_id != OWN_RPA_ID)}


@dataclass
class ReductionReport:
    seconds: Counter[str] = field(default_factory=Counter)
    """By status: `ok`, `after_gap` or `same_cycle`."""
    products: dict[str, Counter[str]] = field(default_factory=dict)
    """For each product, its `sets`, and what gave none by reason."""
    paths: list[str] = field(default_factory=list)
    """The derived files that were made or replaced."""
    notes: list[str] = field(default_factory=list)

    @property
    def n_sets(self) -> int:
        return sum(counts["sets"] for counts in self.products.values())

    def add(self, other: "ReductionReport") -> None:
        self.seconds.update(other.seconds)
        for product, counts in other.products.items():
            self.products.setdefault(product, Counter()).update(counts)
        self.paths += other.paths
        self.notes += [note for note in other.notes if note not in self.notes]


def read_calibration(path: str | Path | None, satellite: str | None = None) -> Calibration:
    """Raises UsageError, which says what is needed if there is no file."""
    if path is None:
        raise UsageError(NEEDS_CALIBRATION)
    calibration = read_settings(Path(path), Calibration)
    if satellite and satellite_name(satellite) != f"F{flight_number(calibration.satellite)}":
        raise UsageError(f"{path} calibrates {calibration.satellite}, not {satellite}: each instrument has its own")
    return calibration


def _frames(seconds: Seconds, stretch: Stretch, calibration: Calibration) -> sensors.Frames:
    speed = sensors.orbital_speed(seconds.ephemeris["altitude_km"][seconds.minute_of(seconds.time)])
    if calibration.speed_m_s:
        speed[:] = calibration.speed_m_s
    h_plus = sensors.in_h_plus_mode(seconds.time, seconds.counts)
    frames = sensors.Frames(seconds.time, seconds.counts, speed, h_plus, stretch.holds(seconds.time))
    return frames.take(seconds.status == OK)


def _within_ranges(values: dict[str, Floats], fields: Iterable[Field]) -> int:
    """Section 4.7: a value outside its field's expected range is missing. Gives how many were."""
    count = 0
    for entry in fields:
        if entry.name in values:
            stored, unfit = entry.scale.encode(values[entry.name])
            outside = unfit | entry.scale.outside(stored)
            values[entry.name] = np.where(outside, np.nan, values[entry.name])
            count += int(np.count_nonzero(outside))
    return count


def _as_minutes(
    data_id: str, sets: sensors.Sets, seconds: Seconds, frames: sensors.Frames, calibration: Calibration
) -> tuple[Phase2Minutes, int]:
    """Only the minutes that have sets; and how many values were out of range."""
    minutes, n_sets = np.unique(sets.time // 60 * 60, return_counts=True)
    first_frames = frames.counts[np.searchsorted(frames.time, minutes)]
    status = {name: sensors.read(entry, first_frames) for name, entry in readings_of(calibration.status).items()}
    values = {**sets.values, "second": (sets.time % 60).astype(np.float64)}
    outside = _within_ranges(values, PRODUCTS[data_id].fields) + _within_ranges(status, EPHEMERIS_FIELDS)
    ephemeris = {name: seconds.ephemeris[name][seconds.minute_of(minutes)] for name in EPHEMERIS}
    flight = flight_number(calibration.satellite)
    return Phase2Minutes(flight, as_times(minutes), ephemeris | status, data_id, n_sets, values), outside


def _left_standing(connection: sa.Connection, stretch: Stretch, made: Iterable[str], text: str) -> list[str]:
    earlier = ssies_reductions.c
    statement = sa.select(earlier.product, earlier.calibration_name).distinct()
    statement = statement.where(earlier.satellite == stretch.satellite, earlier.calibration != text)
    statement = statement.where(earlier.start_time < stretch.end, earlier.end_time > stretch.start)
    return [
        f"the {product} results of an earlier calibration, {name!r}, still stand: this run made none"
        for product, name in sorted(connection.execute(statement.where(earlier.product.not_in(made))).all())
    ]


def plan(database: Database, reduction: Reduction) -> list[Stretch]:
    with reading(database) as connection:
        return find_stretches(connection, reduction.satellite, reduction.start, reduction.end)


def reduce_stretch(database: Database, reduction: Reduction, stretch: Stretch) -> ReductionReport:
    """Reduce and store one day's part of the interval. It is safe to run twice."""
    calibration, sections = reduction.calibration, reduction.sections()
    text = json.dumps(json.loads(json.dumps(asdict(calibration)), parse_constant=lambda _: None))  # JSON has no NaN
    with reading(database) as connection:
        seconds = read_seconds(connection, stretch, reduction.settings.cycle_mask)
        notes = _left_standing(connection, stretch, [PRODUCTS[data_id].name for data_id in sections], text)
    report = ReductionReport(Counter(seconds.status[stretch.holds(seconds.time)].tolist()), notes=notes)
    frames, results = _frames(seconds, stretch, calibration), []
    for data_id, section in sections.items():
        sets = _REDUCTIONS[data_id](frames, section)
        minutes, outside = _as_minutes(data_id, sets, seconds, frames, calibration)
        results.append(minutes)
        lost = Counter(sets.lost) + Counter(values_out_of_range=outside)
        report.products[PRODUCTS[data_id].name] = Counter({"sets": len(sets.time), **lost})
    made_by = {"calibration_name": calibration.name, "fictitious": calibration.fictitious, "calibration": text}
    report.paths = store(database, stretch, results, made_by | {"ionodb_version": VERSION})
    return report


def gather(reduction: Reduction, reports: Iterable[ReductionReport]) -> ReductionReport:
    total = ReductionReport()
    if reduction.calibration.fictitious:
        total.notes.append("the calibration is FICTITIOUS, and so are these results")
    for report in reports:
        total.add(report)
    if total.seconds["same_cycle"] > total.seconds[OK]:
        total.notes.append("the cycle bit seldom alternates: tapes.cycle_mask may name the wrong bit")
    return total


def reduce_telemetry(database: Database, reduction: Reduction) -> ReductionReport:
    """Fill the Phase II tables for an interval. Each day is one transaction."""
    return gather(reduction, (reduce_stretch(database, reduction, stretch) for stretch in plan(database, reduction)))
