"""The common quantities: the same columns for every instrument, whatever code or format they came in."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from ..base import QualityName, UtcTime, View, ViewColumn, column, file_id, record_id, row_no, shown, table
from .core import IS_PREFERRED
from .indices import indices_at

SCREENED = {
    "plasma": ("ne", "ne_uncorrected", "ti", "te", "vlos"),
    "neutrals": ("wind_east", "wind_north", "wind_up", "tn"),
}
"""The quantities that the clean views screen, in the order of their bits in `untrusted`."""
SURROUNDINGS = {"solar_zenith": ("szen", 2), "magnetic_latitude": ("aacgm_lat", 2), "mlt_hours": ("mlt", 3)}
"""The derived parameter that each of these columns holds, and the decimals to which it is rounded."""


def _sample(*, with_altitude: bool = True) -> list[sa.Column[Any]]:
    return [
        record_id(),
        row_no(),
        file_id(),
        column("kinst", sa.Integer, "Instrument code"),
        column("kindat", sa.Integer, "Kind of data"),
        column("satellite", sa.Text, "The satellite, such as `F15`. NULL for an instrument on the ground"),
        column("time", UtcTime, "The row's own time where the record has one, else the middle of the record"),
        column("latitude", sa.Double, "Geodetic latitude of the sample", "deg"),
        column("longitude", sa.Double, "East longitude of the sample, -180 to 180", "deg"),
        *([column("altitude_km", sa.Double, "Altitude of the sample", "km")] if with_altitude else []),
    ]


def _measured(name: str, description: str, unit: str) -> list[sa.Column[Any]]:
    return [
        column(name, sa.Double, description, unit),
        column(f"{name}_error", sa.Double, f"Error of `{name}`, never a logarithm", unit),
    ]


def _quality() -> sa.Column[Any]:
    return column("quality", QualityName, "`ok`, `assumed` or `bad`: the worst among the values shown in this row")


def _own_quality(name: str, of: str = "") -> sa.Column[Any]:
    return column(f"{name}_quality", QualityName, f"The quality of {of or f'`{name}`'} alone; NULL with no value")


def _surroundings() -> list[sa.Column[Any]]:
    return [
        column("solar_zenith", sa.Double, "The Sun's zenith angle, `szen`: above 90 the ground below is dark", "deg"),
        column("magnetic_latitude", sa.Double, "AACGM latitude, `aacgm_lat`. NULL with no altitude", "deg"),
        column("mlt_hours", sa.Double, "Magnetic local time of AACGM, even where the file holds its own", "h"),
    ]


def _untrusted(name: str) -> sa.Column[Any]:
    bits = ", ".join(f"{1 << bit} `{quantity}`" for bit, quantity in enumerate(SCREENED[name]))
    return column("untrusted", sa.SmallInteger, f"What `clean_{name}` leaves out, as the sum of {bits}")


plasma = table(
    "plasma",
    "Plasma density, temperatures and velocity from every instrument, one row a sample. `ionodb refresh` rebuilds it.",
    *_sample(),
    *_measured("ne", "Electron density: as given, or else corrected from `ne_uncorrected`", "m^-3"),
    *_measured("ne_uncorrected", "Density from echo power alone, as if Te = Ti. Noise can make it negative", "m^-3"),
    *_measured("ti", "Ion temperature", "K"),
    *_measured("te", "Electron temperature", "K"),
    *_measured("vlos", "Ion velocity away from the radar; along the bisector where it is bistatic", "m/s"),
    _quality(),
    *map(_own_quality, ("ne", "ti", "te", "vlos")),
    _untrusted("plasma"),
    *_surroundings(),
    indexes=[["time"]],
)

neutrals = table(
    "neutrals",
    "Neutral wind and temperature from every instrument, one row a sample. `ionodb refresh` rebuilds it.",
    *_sample(),
    *_measured("wind_east", "Wind towards geographic east", "m/s"),
    *_measured("wind_north", "Wind towards geographic north", "m/s"),
    *_measured("wind_up", "Wind upwards", "m/s"),
    *_measured("tn", "Neutral temperature", "K"),
    _quality(),
    _own_quality("wind", "the wind's components"),
    _own_quality("tn"),
    _untrusted("neutrals"),
    *_surroundings(),
    indexes=[["time"]],
)

ion_drift_entries = table(
    "ion_drift_entries",
    "Ion velocity vectors of all records, preferred or not. Query `ion_drifts`.",
    *_sample(),
    *_measured("v_east", "Ion velocity towards geographic east", "m/s"),
    *_measured("v_north", "Ion velocity towards geographic north", "m/s"),
    *_measured("v_up", "Ion velocity upwards", "m/s"),
    *_measured("v_perp_east", "Across the magnetic field, towards magnetic east", "m/s"),
    *_measured("v_perp_north", "Across the field, in its meridian: upwards and polewards", "m/s"),
    *_measured("v_antiparallel", "Against the direction of the magnetic field", "m/s"),
    _quality(),
    indexes=[["time"]],
)

peak_entries = table(
    "peak_entries",
    "F2 peaks of all records, preferred or not. Query `peaks`.",
    *_sample(with_altitude=False),
    column("nmf2", sa.Double, "Electron density at the peak", "m^-3"),
    column("hmf2_km", sa.Double, "Altitude of the peak", "km"),
    column("origin", sa.Text, "`given` by the file, or found by ionodb in a clean `profile`"),
    _quality(),
    indexes=[["time"]],
)

flagged_rows = table(
    "flagged_rows",
    "The qualities that a file's flags give to its values, for `measurements`. `ionodb refresh` rebuilds it.",
    record_id(),
    column("part", sa.SmallInteger, "As in `layout_columns`", key=True),
    row_no(),
    column("marks", sa.BigInteger, "Two bits a value, at its `layout_columns.mark_bit`: 1 assumed, 2 bad"),
)

DERIVED = (plasma, neutrals, ion_drift_entries, peak_entries, flagged_rows)
"""Computed from the stored values."""


def _preferred(name: str, description: str, source: sa.Table, engine: str, with_indices: Mapping[str, str]) -> View:
    """With each screened quantity NULL, and its error too, where it is not trusted."""
    bits = {quantity: 1 << bit for bit, quantity in enumerate(SCREENED.get(source.name, ()))}
    columns = [
        ViewColumn(c.name, f"CASE WHEN (s.untrusted & {bit}) = 0 THEN {c.sql} END", c.description, c.unit)
        if (bit := bits.get(c.name.removesuffix("_error")))
        else c
        for c in shown("s", source)
    ]
    joined = f"{source.name} s"
    if bits:
        indices, join = indices_at(engine, "s.time")
        joined = f"{joined} {join}"
        if source.name in with_indices:
            indices, joined = [replace(c, sql=f"s.{c.name}") for c in indices], f"({with_indices[source.name]}) s"
        columns += indices
    return View(name, description, columns, f"{joined} WHERE {IS_PREFERRED.format('s')}")


_CLEAN = "`{}` with each sample once, and each quantity NULL unless it can be trusted. Start here."
_DRIFTS = "Ion velocity vectors of the preferred records. Filter on `quality`."
_PEAKS = "The F2 peak of the preferred records, where it is given or can be found."


def views(engine: str, with_indices: Mapping[str, str]) -> list[View]:
    """`with_indices` has a SELECT for each table whose stored form can be joined to the indices more cheaply."""
    declared = (
        ("clean_plasma", _CLEAN.format("plasma"), plasma),
        ("clean_neutrals", _CLEAN.format("neutrals"), neutrals),
        ("ion_drifts", _DRIFTS, ion_drift_entries),
        ("peaks", _PEAKS, peak_entries),
    )
    return [_preferred(*view, engine, with_indices) for view in declared]
