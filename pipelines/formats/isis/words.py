"""Ionograms as 16-bit CEDAR records: the header, and on request the frequency markers and the scan lines."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ....config.codes import LOCAL_TABLE, Parameter
from ....config.settings import Settings
from ....models.tables.isis import HEADER_FIELDS
from ....parsers.cedar.mapping import WordColumns, mapped_block, targets
from ....parsers.core.records import Floats, RecordBlock, WordBlock
from .arrays import IonogramArrays, read_ionogram

HEADER_KINDAT, MARKER_KINDAT, LINE_KINDAT = 9000, 9010, 9020
"""Each is followed by one KINDAT for each satellite id."""

_STEPS = 10_000
"""Counts of an increment in one count of its base."""


def _local(code: int, mnemonic: str, description: str, unit: str, scale: float) -> Parameter:
    return Parameter(LOCAL_TABLE, code, mnemonic, description, unit, scale)


L_SHELL = next(field.parameter for field in HEADER_FIELDS if field.name == "l_shell")
LARGE_L_SHELL = _local(30046, "isis_l_shell_large", "McIlwain L, where above 327", "", 10.0)
MARKER_FREQUENCY = _local(30100, "isis_marker_freq", "Frequency of the marker", "MHz", 1e-3)
MARKER_OFFSET = _local(30102, "isis_marker_time", "Marker time after the frame sync", "ms", 10.0)
LINE_NO = _local(30110, "isis_line", "Number of the scan line, from 0", "", 1.0)
LINE_OFFSET = _local(30112, "isis_line_time", "Time of the line after the frame sync", "ms", 10.0)
FREQUENCY = _local(30114, "isis_freq", "Sounder frequency, as stored", "MHz", 1e-3)
CORRECTED_FREQUENCY = _local(30116, "isis_freq_corrected", "Sounder frequency, corrected", "MHz", 1e-3)
DELAY = _local(30120, "isis_delay", "Delay after the pulse", "ms", 1e-2)
RANGE = _local(30122, "isis_range", "Apparent range from the satellite", "km", 1.0)
AMPLITUDE = _local(30124, "isis_amplitude", "Echo amplitude, 0-255 for 0-4.5 V", "", 1.0)

_WITHOUT_INCREMENT = {LINE_NO.code, AMPLITUDE.code} | {
    field.parameter.code for field in HEADER_FIELDS if field.kind is not sa.Double
}
_OWN_CODES = range(30000, 30500)
_LOCAL_CODES = (
    "ISIS and Alouette have no CEDAR codes. KINST 30001, the KINDATs 9001-9024 and the parameter codes 30000-30499 "
    "are ionodb's own. The last digit of the KINDAT is the satellite: 1 Alouette-1, 2 Alouette-2, 3 ISIS-1, 4 ISIS-2."
)
_HEADERS = (
    "Each record is the header of one topside ionogram, and lasts from its frame sync to its last scan line. Position "
    "and local times are those of the frame sync. An undetermined field is missing. Fixed frequency code 1 is "
    "0.12 MHz on ISIS-2 and 0.25 MHz on ISIS-1."
)
_MARKERS = "Each record holds the 22 frequency markers of the ionogram whose header record comes before it."
_LINES = (
    "Each record is one scan line of the ionogram whose header record comes before it; a line whose time is "
    "undetermined has that of the frame sync. Amplitudes include markers, calibration pulses and the AGC trace. The "
    "corrected frequency is 0.12 MHz where ISIS-2's lowest fixed frequency is stored as 0.25 MHz."
)

_Values = Mapping[Parameter, NDArray[Any]]


def _increment(base: Parameter) -> Parameter:
    description, scale = f"Additional increment for code {base.code}", float(f"{(base.scale or 1) / _STEPS:g}")
    return replace(
        base, code=base.code + 1, mnemonic=f"{base.mnemonic}_i", description=description, scale=scale, is_increment=True
    )


def _words(values: _Values) -> WordColumns:
    words = WordColumns()
    for parameter, numbers in values.items():
        if parameter.code not in _OWN_CODES and (target := targets([parameter])[0]):  # one that a selection derived
            words.add(target.parameter, numbers * target.factor)
            continue
        increment = None if parameter.code in _WITHOUT_INCREMENT else _increment(parameter)
        words.add(parameter, numbers.astype(np.float64), increment)
    return words


def _word_block(records: RecordBlock, scalars: _Values, vectors: _Values, comment: str) -> WordBlock:
    return mapped_block(records, _words(scalars), _words(vectors), (_LOCAL_CODES, comment))


def _header_values(block: RecordBlock) -> Iterator[tuple[Parameter, Floats]]:
    for quantity in block.scalars:
        if quantity.parameter.code != L_SHELL.code:
            yield quantity.parameter, quantity.values
            continue
        # Over the poles L reaches 99,999, and no one scale holds that and the decimals of an ordinary L.
        large = quantity.values > 327
        yield quantity.parameter, np.where(large, np.nan, quantity.values)
        yield LARGE_L_SHELL, np.where(large, quantity.values, np.nan)


def _markers(block: RecordBlock, place: int, ionogram: IonogramArrays) -> WordBlock:
    this = slice(place, place + 1)
    vectors = {MARKER_FREQUENCY: ionogram.marker_frequency_mhz, MARKER_OFFSET: ionogram.marker_offset_ms}
    span, n_rows = (block.start[this], block.end[this]), np.array([len(ionogram.marker_offset_ms)])
    kindat = block.kindat - HEADER_KINDAT + MARKER_KINDAT
    return _word_block(
        RecordBlock(block.kinst, kindat, block.record_id[this], *span, n_rows, ()), {}, vectors, _MARKERS
    )


def _scan_lines(block: RecordBlock, place: int, ionogram: IonogramArrays) -> WordBlock:
    n_lines, n_ranges = ionogram.amplitude.shape
    time = np.where(np.isnat(ionogram.time), block.start[place], ionogram.time)
    scalars: _Values = {
        LINE_NO: np.arange(n_lines),
        LINE_OFFSET: ionogram.offset_ms,
        FREQUENCY: ionogram.frequency_mhz,
        CORRECTED_FREQUENCY: ionogram.corrected_frequency_mhz,
    }
    vectors: _Values = {
        DELAY: np.tile(ionogram.delay_ms, n_lines),
        RANGE: np.tile(ionogram.range_km, n_lines),
        AMPLITUDE: ionogram.amplitude.ravel(),
    }
    record_id, n_rows = np.full(n_lines, ionogram.id), np.full(n_lines, n_ranges)
    lines = RecordBlock(block.kinst, block.kindat - HEADER_KINDAT + LINE_KINDAT, record_id, time, time, n_rows, ())
    return _word_block(lines, scalars, vectors, _LINES)


def to_words(connection: sa.Connection, block: RecordBlock, settings: Settings) -> Sequence[WordBlock]:
    made = [_word_block(block, dict(_header_values(block)), {}, _HEADERS)]
    if settings.ionograms.export_scan_lines:
        for place, ionogram_id in enumerate(block.record_id.tolist()):
            ionogram = read_ionogram(connection, ionogram_id)
            made += [_markers(block, place, ionogram), _scan_lines(block, place, ionogram)]
    return made
