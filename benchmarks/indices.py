"""An hour of `clean_plasma` with its Kp and F10.7, out of 10 million rows, with all indices since 1957 loaded."""

import time
from datetime import timedelta
from pathlib import Path
from statistics import median

import sqlalchemy as sa

from benchmarks.harness import Result, ionodb, postgresql, real_data
from benchmarks.plasma import DAYS, FIRST_DAY, GATES, RADARS, _fill
from ionodb.models.base import UtcTime
from ionodb.models.engines import Database
from ionodb.pipelines.store.database import reading

QUERY = sa.text("SELECT * FROM clean_plasma WHERE time >= :start AND time < :end").bindparams(
    *(sa.bindparam(name, type_=UtcTime()) for name in ("start", "end"))
)
IN_AN_HOUR = len(RADARS) * 60 * GATES


def _measure(engine: str, target: str) -> Result:
    loading = ionodb("ingest", real_data() / "indices" / "SW-All.txt.gz", "--db", target)
    written, times = _fill(target), []
    with reading(Database(target)) as connection:
        for hour in range(
            7, DAYS * 24, DAYS * 24 // 9
        ):  # each once, so that none is answered from the last one's pages
            start, began = FIRST_DAY + timedelta(hours=hour), time.perf_counter()
            found = connection.execute(QUERY, {"start": start, "end": start + timedelta(hours=1)}).all()
            times.append((time.perf_counter() - began) * 1e3)
            if (whole := sum(None not in (row.kp, row.f107) for row in found)) != IN_AN_HOUR:
                raise RuntimeError(f"the hour from {start} gave {whole} rows with indices, not {IN_AN_HOUR}")
    detail = (
        f"{IN_AN_HOUR:,} of {written:,} rows fetched; median of {len(times)} hours, slowest {max(times):.0f} ms; "
        f"the indices loaded in {loading.seconds:.1f} s"
    )
    return Result(f"An hour of clean_plasma with indices, {engine}", median(times), "ms", at_most=150, detail=detail)


def run(folder: Path) -> list[Result]:
    results = []
    for engine in ("SQLite", "DuckDB"):
        path = folder / f"indices.{engine.lower()}"
        results.append(_measure(engine, str(path)))
        path.unlink()
    with postgresql() as create:
        results.append(_measure("PostgreSQL", create("indices")))
    return results
