"""Geophysical indices: what each file says, and what holds where files overlap."""

from typing import Any

import sqlalchemy as sa

from ..base import UtcTime, View, ViewColumn, WideSource, column, file_id, record_id, shown, table

THREE_HOURLY = {
    "kp": ("Kp, to a tenth: 4+ is 4.3 and 5- is 4.7", ""),
    "ap": ("The three-hourly ap", ""),
    "ap_daily": ("The day's Ap", ""),
    "f107": ("The day's 10.7 cm solar flux as observed, not adjusted to 1 AU", "sfu"),
    "f107_mean": ("The mean of `f107` over the 81 days centred on this one", "sfu"),
}


def _values() -> list[sa.Column[Any]]:
    return [column(name, sa.Double, *meaning) for name, meaning in THREE_HOURLY.items()]


index_entries = table(
    "index_entries",
    "The observed indices of each file, before overlaps are settled. Query `indices`. `ionodb refresh` rebuilds it.",
    record_id(),
    file_id(),
    column("kindat", sa.Integer, "Kind of data, which gives its standing"),
    column("start_time", UtcTime, "Start of the three hours, or of the hour of `dst`"),
    *_values(),
    column("dst", sa.Double, "The hourly Dst", "nT"),
    indexes=[["start_time"]],
)

index_periods = table(
    "index_periods",
    "The indices that hold for each three hours, and the file of each. Query `indices`.",
    column("start_time", UtcTime, "Start: 00, 03... 21 UT", key=True),
    column("end_time", UtcTime, "Three hours later, and not included"),
    *_values(),
    column("provisional", sa.Boolean, "The source marks this Kp as not yet definitive"),
    *(column(f"{name}_file_id", sa.Integer, f"The source of `{name}` (`files.id`)") for name in THREE_HOURLY),
)

_START_OF_PERIOD = "date_trunc('hour', {0}) - CAST(extract(hour FROM {0}) AS INTEGER) % 3 * INTERVAL '1 hour'"
_START_AS_TEXT = "substr({0}, 1, 11) || substr('0003060912151821', substr({0}, 12, 2) / 3 * 2 + 1, 2) || ':00:00'"


def join_period(engine: str, time: str) -> str:
    """Joins a time's indices as `i`. By equality, since no engine joins quickly on a range."""
    start = _START_AS_TEXT if engine == "sqlite" else _START_OF_PERIOD
    return f"LEFT JOIN {index_periods.name} i ON i.start_time = {start.format(time)}"


VIEWS = [
    View(
        "indices",
        "Observed geomagnetic and solar indices, one row for each three hours. There are no forecasts.",
        [
            *shown("i", index_periods, "start_time", "end_time", *THREE_HOURLY),
            ViewColumn(
                "file_id",
                f"COALESCE({', '.join(f'i.{name}_file_id' for name in THREE_HOURLY)})",
                "The source of `kp`, or else of the first value that the row has (`files.id`)",
            ),
            *shown("i", index_periods, "f107_file_id", "provisional"),
        ],
        f"{index_periods.name} i",
    )
]
SOURCES: list[WideSource] = []
