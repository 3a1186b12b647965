"""What derived parameters cost: the three stored columns in ingestion, and four names for a million radar samples."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import ionodb
from ionodb.models.columns import Columns, take
from ionodb.pipelines.derive.rows import surroundings

from . import millstone
from .harness import Result, real_data

_NAMES = "szen,mlt,bmag,kp"
_VALUES = 16_600_000  # which make a million samples
_BLOCK = 10_000  # about the samples that ingestion derives at a time


def _stored_columns(samples: Columns) -> float:
    """CPU seconds."""
    began = time.process_time()
    for first in range(0, len(samples["time"]), _BLOCK):
        surroundings(take(samples, slice(first, first + _BLOCK)))
    return time.process_time() - began


def _satellite_day() -> Columns:
    """A sun-synchronous orbit of 101 minutes, on which no position repeats."""
    seconds = np.arange(86_400)
    angle, tilt = 2 * np.pi * seconds / 6060, np.radians(98.8)
    east = np.degrees(np.arctan2(np.sin(angle) * np.cos(tilt), np.cos(angle))) - seconds / 240
    return {
        "time": np.datetime64("2017-03-18", "us") + seconds * np.timedelta64(1, "s"),
        "latitude": np.degrees(np.arcsin(np.sin(angle) * np.sin(tilt))),
        "longitude": east % 360 - 180,
        "altitude_km": 850 + 10 * np.cos(2 * angle),
    }


def run(folder: Path) -> Iterator[Result]:
    # DuckDB loads fastest, so the columns' share is largest there.
    source = millstone.one_file(folder / "radar.unb", millstone.repeats_for(_VALUES)[0])
    archive, began = ionodb.open(folder / "radar.duckdb"), time.process_time()
    archive.ingest(source)
    whole = time.process_time() - began
    gates: pd.DataFrame = archive.query("SELECT time, latitude, longitude, altitude_km FROM plasma ORDER BY time")
    # Years on, so that nothing is remembered from the ingestion.
    later = {name: gates[name].to_numpy() for name in gates}
    own = _stored_columns(later | {"time": later["time"] + np.timedelta64(3650, "D")})
    detail = f"{own:.2f} of {whole:.1f} CPU seconds, for {len(gates):,} samples"
    yield Result(
        "What three stored columns add to radar ingestion, DuckDB",
        100 * own / (whole - own),
        "%",
        at_most=15,
        detail=detail,
    )
    yield Result("What they add to a satellite-day of seconds", _stored_columns(_satellite_day()), "s", at_most=2)

    with warnings.catch_warnings(action="ignore", category=ionodb.IonodbWarning):  # of the forecasts in it
        archive.ingest(real_data() / "indices" / "SW-All.txt.gz")
    began = time.perf_counter()
    found = archive.derive(gates.time, gates.latitude, gates.longitude, gates.altitude_km, _NAMES)
    seconds = time.perf_counter() - began
    if found.isna().any(axis=None):
        raise RuntimeError(f"values are missing: {found.count().to_dict()} of {len(found)}")
    yield Result(f"{_NAMES} for radar samples", seconds, "s", at_most=5, detail=f"{len(found):,} samples")
