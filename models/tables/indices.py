"""The geophysical indices that hold, of all that the loaded files give."""

import sqlalchemy as sa

from ..base import UtcTime, View, ViewColumn, column, shown, table

THREE_HOURLY = {
    "kp": ("Kp, to a tenth: 4+ is 4.3 and 5- is 4.7", ""),
    "ap": ("The three-hourly ap", ""),
    "ap_daily": ("The day's Ap", ""),
    "f107": ("The day's 10.7 cm solar flux as observed, not adjusted to 1 AU", "sfu"),
    "f107_mean": ("The mean of `f107` over the 81 days centred on this one", "sfu"),
}
BY_PERIOD = {"kp": 10, "ap": 1}
"""Those that change within a day, each with the factor that makes it a whole number."""
PERIODS = range(8)

index_days = table(
    "index_days",
    "What `indices` shows. A row is a day, or as much of it as has the same sources and daily values.",
    column("day", UtcTime, "Its midnight", key=True),
    column("first_period", sa.SmallInteger, "The first three hours that the row covers, from 0 to 7", key=True),
    column("last_period", sa.SmallInteger, "The last"),
    column("provisional", sa.Boolean, "The source marks this Kp as not yet definitive"),
    *(
        column(f"{name}_{period}", sa.SmallInteger, f"`{name}` from {3 * period} UT, times {factor}")
        for name, factor in BY_PERIOD.items()
        for period in PERIODS
    ),
    *(column(name, sa.Double, *meaning) for name, meaning in THREE_HOURLY.items() if name not in BY_PERIOD),
    *(column(f"{name}_file_id", sa.Integer, f"The source of `{name}` (`files.id`)") for name in THREE_HOURLY),
)


def _in_period(name: str, period: str) -> ViewColumn:
    cases = " ".join(f"WHEN {n} THEN i.{name}_{n}" for n in PERIODS)
    sql = f"CAST(CASE {period} {cases} END AS DOUBLE PRECISION) / {BY_PERIOD[name]}"
    return ViewColumn(name, sql, *THREE_HOURLY[name])


def indices_at(engine: str, time: str) -> tuple[list[ViewColumn], str]:
    """The columns `kp` and `f107` of a time, and their join. By an equal day, since no engine is quick on a range."""
    # Not `extract`, for which PostgreSQL computes in decimals.
    day, period = f"date_trunc('day', {time})", f"CAST(floor(date_part('hour', {time}) / 3) AS SMALLINT)"
    if engine == "sqlite":
        day, period = f"substr({time}, 1, 10) || ' 00:00:00'", f"substr({time}, 12, 2) / 3"
    within = f"i.day = {day} AND i.first_period <= {period} AND i.last_period >= {period}"
    return [_in_period("kp", period), *shown("i", index_days, "f107")], f"LEFT JOIN {index_days.name} i ON {within}"


def views(engine: str) -> list[View]:
    after = "datetime(i.day, (3 * {}) || ' hours')" if engine == "sqlite" else "i.day + {} * INTERVAL '3 hours'"
    periods = " UNION ALL ".join(f"SELECT {n} AS n" for n in PERIODS)
    columns = [
        ViewColumn("start_time", after.format("k.n"), "Start: 00, 03... 21 UT"),
        ViewColumn("end_time", after.format("(k.n + 1)"), "Three hours later, and not included"),
        *(_in_period(name, "k.n") for name in BY_PERIOD),
        *shown("i", index_days, "ap_daily", "f107", "f107_mean"),
        ViewColumn(
            "file_id",
            f"COALESCE({', '.join(f'i.{name}_file_id' for name in THREE_HOURLY)})",
            "The source of `kp`, or else of the first value that the row has (`files.id`)",
        ),
        *shown("i", index_days, "f107_file_id", "provisional"),
    ]
    description = "Observed geomagnetic and solar indices, one row for each three hours. There are no forecasts."
    source = f"{index_days.name} i CROSS JOIN ({periods}) k WHERE k.n BETWEEN i.first_period AND i.last_period"
    # So SQLite works the periods out once, and then finds the rows that are joined to each by their index.
    source += " LIMIT -1" if engine == "sqlite" else ""
    return [View("indices", description, columns, source)]
