"""Topside ionograms of the ISIS and Alouette satellites."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...config.codes import LOCAL_TABLE, Parameter
from ..base import Cell, UtcTime, View, ViewColumn, WideSource, column, file_id, record_id, shown, table


@dataclass(frozen=True)
class HeaderField:
    """A column of `ionogram_headers` that is also a CEDAR parameter."""

    name: str
    kind: Any
    parameter: Parameter
    description: str
    numbers: Mapping[str, int] | None = None
    """For text: the number that stands for each value."""

    def sql(self) -> str:
        if self.numbers:
            cases = " ".join(f"WHEN '{text}' THEN {number}" for text, number in self.numbers.items())
            return f'CASE w."{self.name}" {cases} END'
        if self.kind is sa.Boolean:
            return f'CASE WHEN w."{self.name}" THEN 1 WHEN NOT w."{self.name}" THEN 0 END'
        return f'w."{self.name}"'


# A parameter's description must fit the 38 columns of a header card. The code after a real's is its increment.
def _field(
    code: int, name: str, kind: Any, mnemonic: str, short: str, unit: str = "", scale: float = 1, more: str = ""
) -> HeaderField:
    parameter = Parameter(LOCAL_TABLE, code, mnemonic, short, unit, float(scale))
    return HeaderField(name, kind, parameter, f"{short}. {more}" if more else short)


def _switch(code: int, name: str, what: str, more: str = "") -> HeaderField:
    parameter = Parameter(LOCAL_TABLE, code, f"isis_{name}", f"{what} (1 yes)", "", 1.0)
    return HeaderField(name, sa.Boolean, parameter, f"{what}. {more}" if more else what)


def _choice(code: int, name: str, short: str, *values: str) -> HeaderField:
    parameter = Parameter(LOCAL_TABLE, code, f"isis_{name}", short, "", 1.0)
    described = " or ".join(f"`{value}`" for value in values)
    return HeaderField(name, sa.Text, parameter, described, {value: n for n, value in enumerate(values, 1)})


_WHOLE, _REAL = sa.Integer, sa.Double
_ONLY_2, _NOT_2 = "ISIS-2 only", "Not on ISIS-2"
_EAST = "From -180 to 180"

HEADER_FIELDS = (
    _choice(
        30000, "satellite", "Satellite: 1 AL1, 2 AL2, 3 IS1, 4 IS2", "Alouette-1", "Alouette-2", "ISIS-1", "ISIS-2"
    ),
    _field(30001, "station", _WHOLE, "isis_station", "Number of the telemetry station", more="Numbers were reused"),
    _choice(30002, "transmitter", "Transmitter: 1 primary, 2 secondary", "primary", "secondary"),
    _switch(30003, "sounder_on", "Sounder and receiver on"),
    _switch(30004, "extended_sweep", "Sweep over the extended range", _ONLY_2),
    _field(30005, "pulses_per_second", _WHOLE, "isis_pulse_rate", "Sounder pulse rate", "s-1", more=_NOT_2),
    _switch(30006, "d_mode", "Sounder in D mode"),
    _switch(30007, "g_mode", "Sounder in G mode"),
    _switch(30008, "mixed_mode", "Sounder in mixed mode"),
    _switch(30009, "ait_mode", "Sounder in AIT mode", _ONLY_2),
    _field(30010, "fixed_frequency_code", _WHOLE, "isis_fixed_code", "Code of the fixed frequency, 0 for off"),
    _field(30011, "fixed_frequency_mhz", _REAL, "isis_fixed_freq", "Fixed frequency", "MHz", 1e-3, "NULL when off"),
    _field(30020, "year", _WHOLE, "isis_year", "Year of the frame sync", "yr"),
    _field(30021, "day_of_year", _WHOLE, "isis_day", "Day of the year of the frame sync", "day"),
    _field(30022, "hour", _WHOLE, "isis_hour", "UT hour of the frame sync", "hour"),
    _field(30023, "minute", _WHOLE, "isis_minute", "UT minute of the frame sync", "min"),
    _field(30024, "second", _REAL, "isis_second", "UT second of the frame sync", "s", 1e-2),
    _field(30026, "local_hour", _WHOLE, "isis_lmt_hour", "Local mean time, hour", "hour"),
    _field(30027, "local_minute", _WHOLE, "isis_lmt_minute", "Local mean time, minute", "min"),
    _field(30028, "magnetic_local_hour", _WHOLE, "isis_mlt_hour", "Geomagnetic local time, hour", "hour"),
    _field(30029, "magnetic_local_minute", _WHOLE, "isis_mlt_minute", "Geomagnetic local time, minute", "min"),
    _field(30030, "latitude", _REAL, "gdlat", "Geographic latitude of the satellite", "deg", 1e-2),
    _field(30032, "longitude", _REAL, "glon", "East longitude of the satellite", "deg", 1e-2, _EAST),
    _field(30034, "altitude_km", _REAL, "gdalt", "Altitude of the satellite", "km", 1),
    _field(30036, "magnetic_latitude", _REAL, "isis_gmlat", "Geomagnetic latitude", "deg", 1e-2),
    _field(30038, "magnetic_longitude", _REAL, "isis_gmlon", "Geomagnetic east longitude", "deg", 1e-2, _EAST),
    _field(30040, "gyrofrequency_mhz", _REAL, "isis_gyrofreq", "Local electron gyrofrequency", "MHz", 1e-3),
    _field(30042, "invariant_latitude", _REAL, "isis_invlat", "Invariant latitude", "deg", 1e-2),
    _field(30044, "l_shell", _REAL, "isis_l_shell", "McIlwain L", "", 1e-2),
    _field(30048, "dip", _WHOLE, "isis_dip", "Magnetic dip angle", "deg"),
    _field(30049, "solar_zenith_angle", _WHOLE, "isis_chi", "Solar zenith angle", "deg"),
    _switch(30050, "sunlit", "Satellite in sunlight"),
    _switch(30060, "cep_on", "Electrostatic probe (CEP) on"),
    _switch(30061, "vlf_on", "VLF receiver on"),
    _switch(30062, "rpa_on", "Ion energy analyser (RPA) on", _ONLY_2),
    _switch(30063, "ims_on", "Ion mass spectrometer on", _ONLY_2),
    _switch(30064, "sps_on", "Soft particle spectrometer on"),
    _switch(30065, "epd_on", "Energetic particle detector on"),
    _switch(30066, "rlp_on", "Red line photometer on", _ONLY_2),
    _switch(30067, "asp_on", "Auroral scanning photometer on", _ONLY_2),
    _switch(30068, "sea_on", "Spherical analyser (SEA) on", _NOT_2),
    _switch(30069, "ims1_on", "Ion mass spectrometer 1 on", _NOT_2),
    _switch(30070, "ims2_on", "Ion mass spectrometer 2 on", _NOT_2),
    _field(30080, "swept_start", _WHOLE, "isis_swept_start", "First swept scan line, as stored"),
    _field(30081, "n_fixed_lines", _WHOLE, "isis_fixed_lines", "Scan lines before the sweep starts"),
    _field(30082, "n_lines", _WHOLE, "isis_lines", "Number of scan lines"),
    _field(30083, "n_ranges", _WHOLE, "isis_ranges", "Number of amplitudes in a scan line"),
)

ionogram_headers = table(
    "ionogram_headers",
    "The header of each ionogram. Query `ionograms`; correct a value here.",
    record_id(),
    file_id(),
    column("time", UtcTime, "The frame sync, at which the ionogram starts and its position holds"),
    column("end_time", UtcTime, "The last scan line"),
    column("station_name", sa.Text, "The station's three letters, where the file's name has them"),
    column("resolution", sa.Text, "`full` or `average`, by the number of ranges"),
    *(column(f.name, f.kind, f.description, f.parameter.unit) for f in HEADER_FIELDS),
    column("n_lines_declared", sa.Integer, "Scan lines that the file announces: more than n_lines if it was cut short"),
    column("undetermined", sa.Text, "The stored values of the fields that are NULL for being out of range, as JSON"),
    indexes=[["time"]],
)

_OFFSET = "Time after the frame sync"

ionogram_markers = table(
    "ionogram_markers",
    "The 22 frequency markers of each ionogram, between which its frequencies were interpolated.",
    record_id(),
    column("marker_no", sa.SmallInteger, "Number of the marker, from 0", key=True),
    column("frequency_mhz", sa.Double, "Its frequency", "MHz"),
    column("offset_ms", sa.Double, _OFFSET, "ms"),
)

ionogram_ranges = table(
    "ionogram_ranges",
    "The delay and range axes of each ionogram.",
    record_id(),
    column("range_no", sa.Integer, "Place in a scan line, from 0", key=True),
    column("delay_ms", sa.Double, "Delay after the pulse", "ms"),
    column("range_km", sa.Double, "Apparent range from the satellite", "km"),
)

ionogram_lines = table(
    "ionogram_lines",
    "The time and frequency of each scan line.",
    record_id(),
    column("line_no", sa.Integer, "Number of the scan line, from 0", key=True),
    column("time", UtcTime, "Its time"),
    column("offset_ms", sa.Double, _OFFSET, "ms"),
    column("frequency_mhz", sa.Double, "Sounder frequency, as stored", "MHz"),
    column(
        "corrected_frequency_mhz", sa.Double, "The same, but 0.12 where ISIS-2's fixed 0.12 is stored as 0.25", "MHz"
    ),
)

ionogram_rasters = table(
    "ionogram_rasters",
    "The amplitudes of each ionogram.",
    record_id(),
    column(
        "amplitudes", sa.LargeBinary, "Unsigned bytes, scan line after scan line, compressed with zlib. 255 is 4.5 V"
    ),
    clustered=False,
)


def pack_raster(amplitude: NDArray[np.uint8]) -> bytes:
    return zlib.compress(amplitude.tobytes())


def unpack_raster(packed: bytes, n_lines: int, n_ranges: int) -> NDArray[np.uint8]:
    return np.frombuffer(bytearray(zlib.decompress(packed)), np.uint8).reshape(n_lines, n_ranges)


def _hours(prefix: str) -> str:
    return f"h.{prefix}_hour + CAST(h.{prefix}_minute AS DOUBLE PRECISION) / 60"


_FIRST = ("file_id", "satellite", "station", "time", "latitude", "longitude", "altitude_km", "n_lines", "n_ranges")

VIEWS = [
    View(
        "ionograms",
        "One row a topside ionogram. A field that is out of its range in the file is undetermined, and NULL here.",
        [
            ViewColumn("id", "h.record_id", "Identifies the ionogram: `records.id`, and `record_id` in its tables"),
            *shown("h", ionogram_headers, *_FIRST),
            ViewColumn("experiment_id", "s.experiment_id", "The station pass (`experiments.id`)"),
            *(c for c in shown("h", ionogram_headers) if c.name not in ("record_id", *_FIRST)),
            ViewColumn("local_time_hours", _hours("local"), "Local mean time", "hour"),
            ViewColumn("mlt_hours", _hours("magnetic_local"), "Geomagnetic local time", "hour"),
            ViewColumn(
                "position_suspect", "h.latitude = 0", "The latitude is exactly 0, so it may never have been set"
            ),
        ],
        "ionogram_headers h LEFT JOIN segments s ON s.file_id = h.file_id AND s.segment_no = 0",
    )
]
SOURCES = [WideSource("ionogram_headers", {f.parameter.code: Cell(f.sql()) for f in HEADER_FIELDS}, row_no=None)]
