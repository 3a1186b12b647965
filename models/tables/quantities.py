"""The common quantities: the same columns for every instrument, whatever code or format they came in."""

from typing import Any

import sqlalchemy as sa

from ..base import UtcTime, View, WideSource, column, file_id, record_id, row_no, table


def _sample() -> list[sa.Column[Any]]:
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
        column("altitude_km", sa.Double, "Altitude of the sample", "km"),
    ]


def _measured(name: str, description: str, unit: str) -> list[sa.Column[Any]]:
    return [
        column(name, sa.Double, description, unit),
        column(f"{name}_error", sa.Double, f"Error of `{name}`, never a logarithm", unit),
    ]


def _quality() -> sa.Column[Any]:
    return column("quality", sa.Text, "`ok`, `assumed` or `bad`: the worst among the values shown in this row")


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
    indexes=[["time"]],
)

VIEWS: list[View] = []
SOURCES: list[WideSource] = []
