"""The CEDAR code of each SSIES column: Madrigal's where one fits, else a local one from 30500 to 30999.

These numbers are public. A code that needs an increment in 16-bit words leaves the next number free for it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from .tables import CHANNEL_SIZES

LOG_STEPS = 1_000_000
"""A logarithm is rounded to this many steps a decade, so that every engine and NumPy give the same number."""


class As(Enum):
    STORED = auto()
    LOGARITHM = auto()
    TESLA = auto()
    """From nT."""
    ASCII = auto()


@dataclass(frozen=True)
class Code:
    code: int
    column: str
    scale: float
    """Of a 16-bit word."""
    mnemonic: str = ""
    """Empty for a code of Madrigal's, which also gives the description and unit."""
    description: str = ""
    unit: str = ""
    increment: float | None = None
    """The scale of a second word, where one cannot hold the source's range at its precision."""
    form: As = As.STORED
    exact: "Code | None" = None
    """A local code that goes beside it in 16-bit files, where Madrigal's scale is too coarse."""


def _log(code: int, column: str, mnemonic: str, what: str, unit: str = "m-3", increment: float | None = None) -> Code:
    scale = 0.01 if increment else 0.001
    return Code(code, column, scale, mnemonic, f"Log10 {what}", f"lg({unit})", increment, As.LOGARITHM)


def _angle(code: int, column: str, mnemonic: str, description: str) -> Code:
    return Code(code, column, 0.01, mnemonic, description, "deg")


FLIGHT, VERTICAL, HORIZONTAL = 4200, 790, 792

_EXACT_MLT = Code(30528, "mlt_hours", 0.001, "mlt_fine", "Magnetic local time, to the second", "h", 1e-7)
_EPHEMERIS = (
    Code(FLIGHT, "flight", 1),
    _angle(30500, "latitude", "gdlat_start", "Latitude at the start of the minute"),
    _angle(30501, "longitude", "glon_start", "Longitude at the start of the minute"),
    Code(30502, "altitude_km", 1, "alt_start", "Altitude at the start of the minute", "km", 1e-4),
    Code(30504, "end_altitude_km", 1, "alt_end", "Altitude at the end of the minute", "km", 1e-4),
    Code(227, "magnetic_latitude", 0.01),
    Code(247, "magnetic_longitude", 0.01),
    Code(222, "invariant_latitude", 0.01),
    _angle(30506, "footpoint_latitude", "gdlat_110", "Latitude of the field line at 110 km"),
    _angle(30507, "footpoint_longitude", "glon_110", "Longitude of the field line at 110 km"),
    _angle(30508, "footpoint_magnetic_latitude", "cgm_lat_110", "CGM latitude of field line at 110 km"),
    _angle(30509, "footpoint_magnetic_longitude", "cgm_long_110", "CGM longitude of field line at 110 km"),
    _angle(30510, "subsolar_latitude", "sun_lat", "Latitude of the subsolar point"),
    _angle(30511, "subsolar_longitude", "sun_lon", "Longitude of the subsolar point"),
    *(Code(204 + 2 * n, f"b{axis}_nt", 1e-8, increment=1e-12, form=As.TESLA) for n, axis in enumerate("xyz")),
    *(
        Code(30512 + 2 * n, f"position_{axis}", 0.01, f"eci_{axis}", f"Inertial unit position vector, {axis}", "", 1e-6)
        for n, axis in enumerate("xyz")
    ),
)
PHASE2_MINUTE = (
    *_EPHEMERIS,
    Code(54, "mlt_hours", 0.001),
    Code(30520, "potential_control", 1, "ssenpot", "Potential control: 0 VBIAS, 1 SENPOT"),
    Code(30521, "bias_potential", 1, "svbias", "Spacecraft to electron probe ground", "V"),
    Code(30522, "ion_array_potential", 1, "svip", "Ion array to electron probe ground", "V"),
    Code(30523, "repeller_status", 1, "srepel", "Driftmeter repeller grid functions"),
    Code(30524, "filter_range", 1, "sifree", "Scintillation meter filter range"),
)
PHASE1_MINUTE = (
    *_EPHEMERIS,
    Code(54, "mlt_hours", 0.001, exact=_EXACT_MLT),
    Code(30526, "ephemeris_second", 1, "ephem_sec", "Second in the time of the ephemeris", "s"),
)

_TIME = Code(36, "second_of_day", 10, increment=0.001)
_TIME_AND_PLACE = (
    _TIME,
    Code(160, "latitude", 0.01),
    Code(170, "longitude", 0.01),
    Code(110, "altitude_km", 1, increment=1e-4),
)
_RAM = Code(30600, "ram_velocity", 1, "ram_v", "Downrange ion drift, sign as stored", "m/s")
_POTENTIAL = Code(30601, "potential", 0.1, "sc_pot", "Spacecraft potential", "V")

_TELEMETRY_WORDS = [(channel, n) for channel, size in CHANNEL_SIZES.items() for n in range(1, size + 1)]

ROWS: Mapping[str, Sequence[Code]] = {
    "drift": (
        *_TIME_AND_PLACE,
        Code(30540, "sample", 1, "dm_sample", "Sample within the second, 0 to 5"),
        Code(VERTICAL, "vertical", 1),
        Code(HORIZONTAL, "horizontal", 1),
        Code(30541, "mode_no", 1, "dm_mode", "0 normal, 1 H+, 2 within 4 s after H+"),
        Code(30542, "vertical_raw", 1e4, "dm_raw_vert", "H+ mode raw word in the vertical slot", "", 1),
        Code(30544, "horizontal_raw", 1e4, "dm_raw_hor", "H+ mode raw word in horizontal slot", "", 1),
        Code(30546, "housekeeping", 1, "shkp2", "Telemetry word 60; 511 in H+ mode"),
        Code(30547, "aperture_potential", 0.01, "svap", "Measured aperture potential", "V"),
    ),
    "scintillation": (
        *_TIME_AND_PLACE,
        Code(510, "density", 1e9, increment=1e5, exact=_log(30560, "density", "sm_nl", "ion density", increment=1e-6)),
        _log(30562, "rms", "sm_rmsl", "scatter of density in the second", increment=1e-6),
        *(_log(30570 + n, f"power_{n}", f"sm_powl_{n}", f"rms fluctuation in filter {n}") for n in range(1, 10)),
    ),
    "electrons": (
        *_TIME_AND_PLACE,
        Code(520, "density", 0.001, form=As.LOGARITHM),
        Code(560, "temperature", 1, exact=_log(30580, "temperature", "ep_tel", "electron temperature", "K")),
        _POTENTIAL,
        _log(30581, "density_sd", "ep_sdl", "std deviation of dwell density"),
        Code(30582, "set_type", 1, "ep_type", "Set type S, B, D or O, in ASCII", form=As.ASCII),
        Code(30583, "mode", 1, "ep_mode", "Probe mode A to E, in ASCII", form=As.ASCII),
    ),
    "rpa": (
        *_TIME_AND_PLACE,
        Code(520, "total_density", 0.001, form=As.LOGARITHM),
        Code(550, "temperature", 1, exact=_log(30602, "temperature", "rpa_til", "ion temperature", "K")),
        _RAM,
        _POTENTIAL,
        _log(30603, "total_density_sd", "rpa_sdl", "std deviation of total density"),
        _log(30604, "fit_error", "rpa_errl", "error estimate of the sweep"),
        Code(30605, "n_species", 1, "rpa_species", "Number of ion species in the analysis"),
        *(Code(30610 + n, f"mass_{n}", 1, f"rpa_mass_{n}", f"Mass of ion species {n}", "amu") for n in range(1, 5)),
        *(_log(30620 + n, f"density_{n}", f"rpa_nl_{n}", f"density of ion species {n}") for n in range(1, 5)),
    ),
    "microprocessor": (
        *_TIME_AND_PLACE,
        Code(520, "electron_density", 0.001, form=As.LOGARITHM),
        Code(550, "oxygen_temperature", 1),
        Code(560, "electron_temperature", 1),
        _RAM,
        Code(30640, "hydrogen_temperature", 10, "mp_tih", "H+ temperature", "K"),
        _log(30641, "oxygen_density", "mp_nol", "O+ density"),
        _log(30642, "hydrogen_density", "mp_nhl", "H+ density"),
        Code(30643, "rpa_potential", 0.01, "mp_rpa_pot", "Plasma potential to RPA ground", "V"),
        Code(30644, "plasma_potential", 0.1, "mp_pot", "Plasma potential to spacecraft ground", "V"),
        Code(30645, "electron_temperature_2", 10, "mp_te_2", "Second electron temperature", "K"),
        _log(30646, "electron_density_2", "mp_nel_2", "second electron density"),
        Code(30647, "plasma_potential_2", 0.1, "mp_pot_2", "Second plasma potential to spacecraft", "V"),
    ),
    "telemetry": (
        _TIME,
        *(
            Code(30801 + place, f"{channel}_{n}", 1, f"tm_{channel}_{n}", f"Telemetry {channel.upper()} {n}", "count")
            for place, (channel, n) in enumerate(_TELEMETRY_WORDS)
        ),
    ),
}
"""The 2-D parameters, by product."""

KINST = 8100
KINDAT_BASES = {
    "drift": 10100,  # Madrigal's one-second values
    "scintillation": 10100,
    "electrons": 10130,  # Madrigal's four-second values
    "rpa": 10130,
    "microprocessor": 10900,  # Madrigal has neither of these
    "telemetry": 10930,
}
"""The flight number is added."""
