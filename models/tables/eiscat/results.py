"""GUISDAP's results, at full precision and with the signs of its files, and how they read as CEDAR codes."""

from typing import Any

import sqlalchemy as sa

from ....config.eiscat import FIT_PARAMETERS, PAIRS
from ...base import Cell, ViewColumn, WideSource, column, record_id, row_no, table
from .shared import POINTING_CELLS, timed_view


def _location(role: str) -> list[sa.Column[Any]]:
    return [
        column(f"{role}_latitude", sa.Double, f"Latitude of the {role}", "deg"),
        column(f"{role}_longitude", sa.Double, f"East longitude of the {role}", "deg"),
        column(f"{role}_altitude_km", sa.Double, f"Altitude of the {role}", "km"),
    ]


def _fitted(name: str, description: str, unit: str) -> list[sa.Column[Any]]:
    return [
        column(name, sa.Double, description, unit),
        column(f"{name}_error", sa.Double, "Its standard deviation; 0 if it was held at the model's value", unit),
        column(f"{name}_apriori", sa.Double, "Its a priori value", unit),
        column(f"{name}_apriori_error", sa.Double, "Its a priori error", unit),
    ]


results = table(
    "eiscat_result_entries",
    "What holds for a whole integration, once for each of its records. Query `eiscat_results`.",
    record_id(),
    column("kind", sa.Text, "What the record holds: `fit`, `profile` or `vector`"),
    column("site", sa.Text, "T and V: Tromso UHF and VHF; L: Svalbard; K: Kiruna; S: Sodankyla; Q: Qujing"),
    column("antenna", sa.Text, "Such as `uhf` or `42m`, perhaps with the letter of a code set"),
    column("experiment_name", sa.Text, "The pulse code, such as `beata`"),
    column("strategy", sa.Text, "How dumps were integrated: seconds, `ant` or `scan`"),
    column("version", sa.Text, "GUISDAP's version"),
    column("signature", sa.Text, "Where, by whom and when it was analysed"),
    column(
        "start_second", sa.Double, "The seconds of the start as the file has them, 60 and over in a leap second", "s"
    ),
    column("end_second", sa.Double, "The same of the end", "s"),
    column("azimuth", sa.Double, "Azimuth as recorded, which may exceed 360", "deg"),
    column("elevation", sa.Double, "Elevation as recorded, which may exceed 90", "deg"),
    column("power_w", sa.Double, "Peak power of the transmitter", "W"),
    column("frequency_hz", sa.Double, "Radar frequency of the first channel", "Hz"),
    column("half_scattering_angle", sa.Double, "Half the scattering angle; pi/2 when monostatic", "rad"),
    column("system_temperature", sa.Double, "Median of the system temperatures", "K"),
    column("magic_constant", sa.Double, "Calibration factor of the received power"),
    column("phase_push_hz", sa.Double, "The transmitter's phase push, already applied to velocities", "Hz"),
    *(column(f"ion{n}_mass", sa.Double, f"Mass of ion {n} of the fit", "u") for n in (1, 2, 3)),
    *_location("transmitter"),
    *_location("receiver"),
)

gates = table(
    "eiscat_gate_entries",
    "Fits, one row a gate. Query `eiscat_gates`; correct a value here.",
    record_id(),
    row_no(),
    column("altitude_km", sa.Double, "Height as GUISDAP gives it: over a sphere of 6,372 km through the site", "km"),
    column("range_km", sa.Double, "Range", "km"),
    column("status", sa.Integer, "0 converged; 1 too many iterations; 2 no fit; 3 a parameter reached its limit"),
    column("iterations", sa.Integer, "Iterations of the fit"),
    column("chi_square", sa.Double, "Residual: chi-square for each measurement. It may be infinite"),
    column("chi_square_deviation", sa.Double, "Its expected standard deviation"),
    column("oxygen_fraction", sa.Double, "Ion composition, [O+]/Ne"),
    column("width_90_km", sa.Double, "Extent in range that gives 90 % of the signal", "km"),
    column("width_moment_km", sa.Double, "Extent in range by the second moment", "km"),
    column("width_total_km", sa.Double, "Whole extent in range", "km"),
    column("altitude_span_km", sa.Double, "`width_90_km` as an extent in height", "km"),
    *(made for name, facts in FIT_PARAMETERS.items() for made in _fitted(name, *facts)),
    *(column(f"corr_{pair}", sa.Double, "Correlation of {} and {}".format(*names)) for names, pair in PAIRS.items()),
)

squared_correlations = table(
    "eiscat_squared_correlations",
    "Correlations of the fits from EISCAT's HDF5 files, which hold only their squares. Join it to `eiscat_gates`.",
    record_id(),
    row_no(),
    *(column(f"corr_{pair}_squared", sa.Double, f"The square of corr_{pair}") for pair in PAIRS.values()),
)

profiles = table(
    "eiscat_profile_entries",
    "Power profiles, one row a range. Query `eiscat_profiles`; correct a value here.",
    record_id(),
    row_no(),
    column("range_km", sa.Double, "Range. A record may hold several profiles, one after another", "km"),
    column("width_km", sa.Double, "Width of the gate, which tells those profiles apart", "km"),
    column("power", sa.Double, "Electron density if Te = Ti. Noise makes some negative: keep them in a mean", "m-3"),
    column("power_error", sa.Double, "Its standard deviation", "m-3"),
)

_WAYS = ("east", "north", "up")
vectors = table(
    "eiscat_vector_entries",
    "Ion velocity vectors, one row a volume. Query `eiscat_vectors`; correct a value here.",
    record_id(),
    row_no(),
    column("latitude", sa.Double, "Latitude", "deg"),
    column("longitude", sa.Double, "East longitude, -180 to 180", "deg"),
    column("altitude_km", sa.Double, "Altitude", "km"),
    *(column(f"velocity_{way}", sa.Double, f"Ion velocity, {way}ward", "m/s") for way in _WAYS),
    *(column(f"velocity_{way}_variance", sa.Double, f"Variance of velocity_{way}", "m2/s2") for way in _WAYS),
    *(
        column(f"{one}_{other}_covariance", sa.Double, f"Covariance of velocity_{one} and velocity_{other}", "m2/s2")
        for one, other in (("east", "north"), ("north", "up"), ("east", "up"))
    ),
    column("solid_angle", sa.Double, "Solid angle that the beams span", "sr"),
)

VIEWS = [
    timed_view("eiscat_results", "Pointing, power and analysis of each record of EISCAT results.", results),
    timed_view(
        "eiscat_gates",
        "GUISDAP's fits, one row a gate. A failed fit (`status` not 0) keeps its numbers.",
        gates,
        ViewColumn("velocity_away", "-w.velocity_toward", "Ion velocity, positive away from the radar", "m/s"),
        ViewColumn("te", "w.ti * w.te_ti", "Electron temperature", "K"),
    ),
    timed_view("eiscat_profiles", "Power profiles, one row a range, negative values included.", profiles),
    timed_view("eiscat_vectors", "Ion velocity vectors, one row a volume.", vectors),
]


def _log_cell(name: str, quality: str = "0") -> Cell:
    linear = [f"w.{name}", f"w.{name}_error"]
    value, error = (f"CASE WHEN {sql} > 0 THEN LOG10({sql}) END" for sql in linear)
    return Cell(value, error, quality, Cell(linear[0], linear[1], quality))


def _fit_cell(name: str, value: str | None = None) -> Cell:
    """A held parameter is `assumed` even in a failed fit, and has no error. With no `value`, the logarithm."""
    quality = f"CASE WHEN w.{name}_error = 0 THEN 1 WHEN w.status <> 0 THEN 2 ELSE 0 END"
    if value is None:
        return _log_cell(name, quality)
    return Cell(value, f"NULLIF(w.{name}_error, 0)", quality)


def _vector_cell(way: str) -> Cell:
    variance = f"w.velocity_{way}_variance"
    return Cell(f"w.velocity_{way}", f"CASE WHEN {variance} >= 0 THEN SQRT({variance}) END")


_VELOCITY = _fit_cell("velocity_toward", "-w.velocity_toward")

SOURCES = [
    WideSource(
        results.name,
        {
            **POINTING_CELLS,
            190: Cell("w.half_scattering_angle * 180 / PI()"),
            482: Cell("w.system_temperature"),
            153: Cell("w.receiver_latitude"),
            156: Cell("w.receiver_longitude"),
            157: Cell("w.receiver_altitude_km"),
        },
        row_no=None,
    ),
    WideSource(
        gates.name,
        {
            110: Cell("w.altitude_km"),
            115: Cell("w.altitude_span_km"),
            430: Cell("w.status"),
            420: Cell("w.chi_square"),
            620: Cell("w.oxygen_fraction"),
            520: _fit_cell("ne"),
            550: _fit_cell("ti", "w.ti"),
            570: _fit_cell("te_ti", "w.te_ti"),
            720: _fit_cell("collision_frequency"),
            580: _VELOCITY,
            590: _VELOCITY,
        },
    ),
    WideSource(
        profiles.name,
        {
            120: Cell("w.range_km"),
            125: Cell("w.width_km"),
            505: _log_cell("power"),
            500: Cell("w.power", "w.power_error"),
        },
    ),
    WideSource(
        vectors.name,
        {160: Cell("w.latitude"), 170: Cell("w.longitude"), 110: Cell("w.altitude_km")}
        | {code: _vector_cell(way) for code, way in zip((1210, 1220, 1230), _WAYS, strict=True)},
    ),
]
