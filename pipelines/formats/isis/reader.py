"""ISIS and Alouette topside ionograms: one file is one ionogram, and one record."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....models.tables.isis import HEADER_FIELDS, SOURCES, pack_raster
from ....parsers.core.content import Content
from ....parsers.core.errors import check_array_size
from ....parsers.core.records import Quantity, RecordBlock
from ....parsers.isis.cdf import read_cdf
from ....parsers.isis.cdf_structure import MAGIC_NUMBERS
from ....parsers.isis.header import LAUNCHES
from ....parsers.isis.ionogram import Ionogram, station_letters
from ....parsers.isis.os2bin import find_layout, read_os2bin
from ..contract import Exactness, Format, Item, Note, ReadOptions, Records, Rows, Segment
from .words import HEADER_KINDAT, to_words

KINST = 30001
OS2BIN, CDF = "isis-os2bin", "isis-cdf"
_HEADERS_ALONE = "scan lines are written only in the five CEDAR flavours, so these are headers alone"
PASS_GAP_S = 1800.0
"""Longer than a pause within a pass, and shorter than the hour or more that a satellite takes to come round."""


def detect(content: Content) -> str | None:
    if content.head.startswith(MAGIC_NUMBERS):
        return CDF
    return OS2BIN if find_layout(content.head) else None


def _header_row(ionogram: Ionogram, file_name: str) -> dict[str, Any]:
    header, (n_lines, n_ranges) = ionogram.header, ionogram.amplitude.shape
    start = np.datetime64(header.time, "us")
    odd = {name: value if math.isfinite(value) else str(value) for name, value in header.undetermined.items()}
    return {
        **header.fields,
        "time": start,
        "end_time": np.nanmax(np.r_[ionogram.line_times(), start]),
        "station_name": station_letters(file_name),
        "resolution": ionogram.resolution,
        "n_fixed_lines": ionogram.fixed_lines(),
        "n_lines": n_lines,
        "n_ranges": n_ranges,
        "n_lines_declared": ionogram.declared_lines,
        "undetermined": json.dumps(odd, sort_keys=True) if odd else None,
    }


def _pass(row: Mapping[str, Any]) -> Segment:
    number, letters = row.get("station"), row["station_name"]
    station = number or letters or "unknown"
    named = f"{letters} ({number})" if number and letters else station
    name = f"{row['satellite']} pass, station {named}, {row['time'].item():%Y-%m-%d %H:%M}"
    return Segment(0, KINST, name, f"ionograms {row['satellite']} {station}", PASS_GAP_S)


def _block(row: Mapping[str, Any], satellite_id: int) -> RecordBlock:
    scalars = []
    for field in HEADER_FIELDS:
        if field.name in row:
            number = field.numbers.get(row[field.name]) if field.numbers else row[field.name]
            scalars.append(Quantity(field.parameter, np.array([number], np.float64)))
    zero = np.zeros(1, np.int64)
    start, end = np.array([row["time"]]), np.array([row["end_time"]])
    return RecordBlock(KINST, HEADER_KINDAT + satellite_id, zero, start, end, zero, scalars)


def _numbered(table: str, counter: str, **columns: Any) -> Rows:
    count = len(next(iter(columns.values())))
    return Rows(table, {"record_id": np.zeros(count, np.int64), counter: np.arange(count), **columns})


def _warnings(ionogram: Ionogram) -> Iterator[str]:
    yield from ionogram.warnings
    header = ionogram.header
    if header.time.date() < LAUNCHES[header.satellite_id]:
        yield f"its date, {header.time:%Y-%m-%d}, is before {header.fields['satellite']} was launched"
    for what, values in (("frequency", ionogram.frequency_mhz), ("time", ionogram.offset_ms)):
        if np.isnan(values).all():
            yield f"no scan line has a valid {what}"


def normalise(content: Content, format_name: str, options: ReadOptions) -> Iterator[Item]:
    limits = options.settings.limits
    check_array_size("byte 0", content.size, limits)
    ionogram = read_cdf(content.read(), limits) if format_name == CDF else read_os2bin(content.read())
    row = _header_row(ionogram, content.name)
    yield _pass(row)
    yield Records(_block(row, ionogram.header.satellite_id))
    yield Rows("ionogram_headers", {"record_id": [0]} | {name: [value] for name, value in row.items()})
    yield _numbered(
        "ionogram_markers",
        "marker_no",
        frequency_mhz=ionogram.marker_frequency_mhz,
        offset_ms=ionogram.marker_offset_ms,
    )
    yield _numbered("ionogram_ranges", "range_no", delay_ms=ionogram.delay_ms, range_km=ionogram.range_km)
    yield _numbered(
        "ionogram_lines",
        "line_no",
        time=ionogram.line_times(),
        offset_ms=ionogram.offset_ms,
        frequency_mhz=ionogram.frequency_mhz,
        corrected_frequency_mhz=ionogram.corrected_frequency_mhz(),
    )
    yield Rows("ionogram_rasters", {"record_id": [0], "amplitudes": [pack_raster(ionogram.amplitude)]})
    yield from map(Note, _warnings(ionogram))
    if ionogram.damage:
        raise ionogram.damage


FORMAT = Format(
    name="ionograms",
    cells_per_record=lambda settings: 150_000 * settings.ionograms.export_scan_lines,
    version=1,
    formats=(OS2BIN, CDF),
    maturity="the format document and NASA's list of variables alone; no real file was at hand",
    detect=detect,
    normalise=normalise,
    sources=SOURCES,
    to_words=to_words,
    exactness=lambda _: Exactness.ORIGINAL,
    left_out=lambda settings: _HEADERS_ALONE if settings.ionograms.export_scan_lines else None,
)
