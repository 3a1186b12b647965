"""The tables of DMSP SSIES: one row a minute of each file, and one row a set or frame."""

from typing import Any

import sqlalchemy as sa

from ...base import UtcTime, column, file_id, record_id, table

ARCHIVE, DERIVED = "archive", "ionodb"
CHANNEL_SIZES = {"hkp": 14, "scin": 24, "rpa": 24, "elec": 24, "swpmon": 12, "drift": 12, "smfilt": 10}
SIGN = "The sign is as stored: which way is positive is not settled"

_CHANNELS = {
    "hkp": "Housekeeping and microprocessor",
    "scin": "Scintillation meter",
    "rpa": "Retarding potential analyser",
    "elec": "Langmuir probe",
    "swpmon": "Swept-grid voltage monitor",
    "drift": "Driftmeter",
    "smfilt": "Scintillation meter filter",
}


def _real(name: str, description: str, unit: str = "") -> sa.Column[Any]:
    return column(name, sa.Double, description, unit)


minutes = table(
    "ssies_minutes",
    "The ephemeris of every SSIES minute of every file: one row a record. `satellite_minutes` chooses among them.",
    record_id(),
    file_id(),
    column("satellite", sa.Text, "The spacecraft, such as `F8`"),
    column("time", UtcTime, "Start of the minute"),
    column("product", sa.Text, "`PHASE1`, or the data file id: `DM`, `SM`, `ELEC`, `MICRO`, `RPATEX`..."),
    column("origin", sa.Text, f"`{ARCHIVE}`, or `{DERIVED}` where ionodb computed the values"),
    _real("latitude", "Geographic latitude", "deg"),
    _real("longitude", "East longitude, -180 to 180", "deg"),
    _real("altitude_km", "Altitude at the start of the minute", "km"),
    _real("end_altitude_km", "Altitude at the end of the minute", "km"),
    _real("magnetic_latitude", "Corrected geomagnetic latitude of the point below the satellite", "deg"),
    _real("magnetic_longitude", "Its corrected geomagnetic longitude, -180 to 180", "deg"),
    _real("invariant_latitude", "Invariant latitude. Phase II has no sign for it", "deg"),
    _real("mlt_hours", "Magnetic local time of the field line at 110 km", "h"),
    _real("footpoint_latitude", "Geographic latitude of the field line at 110 km", "deg"),
    _real("footpoint_longitude", "Its east longitude, -180 to 180", "deg"),
    _real("footpoint_magnetic_latitude", "Its corrected geomagnetic latitude", "deg"),
    _real("footpoint_magnetic_longitude", "Its corrected geomagnetic longitude, -180 to 180", "deg"),
    _real("subsolar_latitude", "Latitude of the subsolar point", "deg"),
    _real("subsolar_longitude", "Its east longitude, -180 to 180", "deg"),
    _real("bx_nt", "Model magnetic field at the satellite, x (north)", "nT"),
    _real("by_nt", "Model magnetic field, y (east)", "nT"),
    _real("bz_nt", "Model magnetic field, z (down)", "nT"),
    *(_real(f"position_{axis}", f"Unit vector to the satellite, Earth-centred inertial {axis}") for axis in "xyz"),
    column("ephemeris_second", sa.SmallInteger, "Phase I: the second in the ephemeris's own time, normally 0", "s"),
    column("potential_control", sa.SmallInteger, "Phase II: potential control mode, 0 VBIAS or 1 SENPOT"),
    column("bias_potential", sa.SmallInteger, "Phase II: from the spacecraft to the electron probe's ground", "V"),
    column("ion_array_potential", sa.SmallInteger, "Phase II: from the ion array to the electron probe's ground", "V"),
    column("repeller_status", sa.SmallInteger, "Phase II: functions of the driftmeter's repeller grid"),
    column("filter_range", sa.SmallInteger, "Phase II: filter range command of the scintillation meter"),
    column("precedence", sa.BigInteger, "Of a minute's rows the lowest is shown. It follows from the row's content"),
    column("word_form", sa.Text, "How its Phase I file holds words: `packed` or `characters`"),
    column("spare", sa.LargeBinary, "Bits of the minute that no value accounts for, deflated"),
    column("trailer", sa.LargeBinary, "The fill that followed the minute in its file, deflated"),
    indexes=[["time", "satellite"]],
)


def _sets(name: str, description: str, *columns: sa.Column[Any]) -> sa.Table:
    return table(
        name,
        description,
        record_id(),
        column("set_no", sa.SmallInteger, "Number in the minute, from 0", key=True),
        column("time", UtcTime, "The second. NULL if the file marks it as missing"),
        column("second_of_day", sa.Integer, "The same, from 0 UT. Exports take the time from this", "s"),
        *columns,
        indexes=[["time"]],
    )


def _phase2_sets(name: str, description: str, *columns: sa.Column[Any]) -> sa.Table:
    return _sets(
        name,
        description,
        _real("latitude", "Geographic latitude at that second, interpolated between minutes", "deg"),
        _real("longitude", "East longitude at that second, -180 to 180", "deg"),
        _real("altitude_km", "Altitude at that second", "km"),
        *columns,
    )


drift = _phase2_sets(
    "ssies_drift_sets",
    "Driftmeter seconds as stored. Query `ssies_drift`; correct a value here.",
    *(
        _real(f"{axis}_{n}", f"{axis.capitalize()} ion drift, sample {n}. {SIGN}", "m/s")
        for axis in ("vertical", "horizontal")
        for n in range(6)
    ),
    *(
        column(f"{axis}_raw_{n}", sa.Integer, f"H+ mode: the raw word in the place of {axis}_{n}", "count")
        for axis in ("vertical", "horizontal")
        for n in range(1, 6)
    ),
    column("housekeeping", sa.Integer, "Telemetry word 60 (shkp2): raw LLA/LLB output, or 511 in H+ mode", "count"),
    _real("aperture_potential", "Measured aperture potential", "V"),
    column("after_h_plus", sa.Boolean, "Not marked as H+ mode, but less than 4 s after a set that is"),
)

scintillation = _phase2_sets(
    "ssies_scintillation_sets",
    "Scintillation meter seconds as stored. Query `ssies_scintillation`; correct a value here.",
    _real("density", "Total ion density, from the one-second mean of its logarithm", "m-3"),
    _real("rms", "Its scatter in the second. The document calls it both rms and variance: see rms_raw", "m-3"),
    *(_real(f"power_{n}", f"RMS density fluctuation in filter {n}", "m-3") for n in range(1, 10)),
)

electrons = _phase2_sets(
    "ssies_electron_sets",
    "Langmuir probe sets as stored. Query `ssies_electrons`; correct a value here.",
    column("set_type", sa.Text, "`S` sweep, `B` bias, `D` dwell, or `O`, which is read as a sweep"),
    column("mode", sa.Text, "The probe's mode, `A` to `E`"),
    _real("density", "Electron density. Of a dwell, the mean of its first 4 s", "m-3"),
    _real("density_sd", "Dwell: standard deviation of those densities", "m-3"),
    _real("temperature", "Electron temperature. A dwell has none", "K"),
    _real("potential", "Spacecraft potential. A dwell has none", "V"),
)

rpa = _phase2_sets(
    "ssies_rpa_sets",
    "Retarding potential analyser sweeps as stored. Query `ssies_rpa`; correct a value here.",
    _real("temperature", "Ion temperature", "K"),
    _real("ram_velocity", "Ion drift along the track (downrange), sign as stored", "m/s"),
    _real("potential", "Spacecraft potential relative to the plasma", "V"),
    _real("total_density", "Total ion density, from 18 points of the saturation current", "m-3"),
    _real("total_density_sd", "Standard deviation of those points", "m-3"),
    _real("fit_error", "Error estimate of the sweep's analysis", "m-3"),
    column("n_species", sa.SmallInteger, "Ion species used in the analysis, 0 to 4. Those beyond it are NULL"),
    *(
        made
        for n in range(1, 5)
        for made in (
            column(f"mass_{n}", sa.SmallInteger, f"Mass of species {n}: 1, 4, 16, or the undefined code 99", "amu"),
            _real(f"density_{n}", f"Density of species {n}", "m-3"),
        )
    ),
)

microprocessor = _phase2_sets(
    "ssies_microprocessor_sets",
    "The on-board analysis as stored. Query `ssies_microprocessor`; correct a value here.",
    _real("ram_velocity", "Plasma velocity along the track (downrange), sign as stored", "m/s"),
    _real("oxygen_temperature", "O+ temperature", "K"),
    _real("hydrogen_temperature", "H+ temperature", "K"),
    _real("oxygen_density", "O+ density", "m-3"),
    _real("hydrogen_density", "H+ density", "m-3"),
    _real("rpa_potential", "Plasma potential relative to the RPA's ground", "V"),
    _real("electron_temperature", "Electron temperature", "K"),
    _real("electron_density", "Electron density", "m-3"),
    _real("plasma_potential", "Plasma potential relative to the spacecraft. The scale is disputed: see its _raw", "V"),
    _real("electron_temperature_2", "Second electron temperature (mode E)", "K"),
    _real("electron_density_2", "Second electron density", "m-3"),
    _real("plasma_potential_2", "Second plasma potential relative to the spacecraft", "V"),
)

telemetry = _sets(
    "ssies_telemetry_frames",
    "Phase I seconds as stored: the 120 nine-bit words by channel. Query `ssies_telemetry`; correct a value here.",
    *(
        column(f"{channel}_{n}", sa.SmallInteger, f"{_CHANNELS[channel]}, word {n}", "count")
        for channel, size in CHANNEL_SIZES.items()
        for n in range(1, size + 1)
    ),
)

SET_TABLES = {
    "drift": drift,
    "scintillation": scintillation,
    "electrons": electrons,
    "rpa": rpa,
    "microprocessor": microprocessor,
    "telemetry": telemetry,
}
"""By product."""
