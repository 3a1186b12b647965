"""An hour of all instruments out of 10 million rows of `plasma`, with all indices since 1957 loaded.

The rows are derived from made-up records, and written by the loader's own bulk path, an instrument at a time.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain, groupby
from pathlib import Path
from statistics import median

import numpy as np

import ionodb
from benchmarks.harness import Result, engines, real_data
from ionodb.config.codes import code_table
from ionodb.models.base import RECORDS_PER_FILE
from ionodb.models.columns import as_columns
from ionodb.models.engines import Database, transaction
from ionodb.models.queries import run_query
from ionodb.models.tables.quantities import plasma
from ionodb.models.transfer import insert_stored
from ionodb.parsers.core.records import Quantity, RecordBlock
from ionodb.pipelines.derive.rows import derived_rows
from ionodb.pipelines.store.database import reading, writing
from ionodb.pipelines.store.layouts import Layout

RADARS = (10, 20, 31, 61, 72, 80, 95)
DAYS, RECORDS_A_DAY, GATES = 25, 1440, 40
FIRST_DAY = datetime(2021, 3, 1)
QUERY = "SELECT * FROM plasma WHERE time >= :start AND time < :end AND altitude_km BETWEEN 250 AND 350"
CLEAN_QUERY = "SELECT * FROM clean_plasma WHERE time >= :start AND time < :end"
RANGES_KM = 90.0 + 15 * np.arange(GATES)
IN_BAND = len(RADARS) * 60 * np.count_nonzero((RANGES_KM > 250) & (RANGES_KM < 350))


def _days() -> Iterator[RecordBlock]:
    """One radar's days after another's, as an archive is loaded, so that any hour lies in seven distant places."""
    codes, random, count = code_table("madrigal3"), np.random.default_rng(0), RECORDS_A_DAY * GATES
    minute = np.timedelta64(1, "m")
    for number in range(len(RADARS) * DAYS):
        start = np.datetime64(FIRST_DAY + timedelta(number % DAYS), "us") + np.arange(RECORDS_A_DAY) * minute
        pointing = [Quantity(codes[code], np.full(RECORDS_A_DAY, angle)) for code, angle in ((130, 180.0), (140, 88.0))]
        gates = [Quantity(codes[120], np.tile(RANGES_KM, RECORDS_A_DAY))]
        for code, low, high in ((510, 1e10, 1e12), (550, 500, 2000), (570, 1, 3), (580, -300, 300)):
            values = random.uniform(low, high, count)
            gates.append(Quantity(codes[code], values, np.abs(values) / 20))
        ids = (number + 1) * RECORDS_PER_FILE + np.arange(RECORDS_A_DAY)
        n_rows = np.full(RECORDS_A_DAY, GATES)
        yield RecordBlock(RADARS[number // DAYS], 1, ids, start, start + minute, n_rows, pointing, gates)


def _fill(target: str) -> int:
    written = 0
    with writing(Database(target)) as connection:
        for _, blocks in groupby(_days(), lambda block: block.kinst):
            with transaction(connection):
                for block in blocks:
                    columns = dict(derived_rows(block, Layout.of(block).places))[plasma.name]
                    file_ids = columns["record_id"] // RECORDS_PER_FILE
                    insert_stored(connection, plasma, as_columns(plasma, {**columns, "file_id": file_ids}))
                    written += len(file_ids)
    return written


def _milliseconds(count_rows: Callable[[dict[str, datetime]], int], first_hour: int, expected: int) -> list[float]:
    """Each hour is asked for once, so that no engine answers from the pages of the last query."""
    times = []
    for hour in range(first_hour, DAYS * 24, DAYS * 24 // 9):
        start, began = FIRST_DAY + timedelta(hours=hour), time.perf_counter()
        found = count_rows({"start": start, "end": start + timedelta(hours=1)})
        times.append((time.perf_counter() - began) * 1e3)
        if found != expected:
            raise RuntimeError(f"the hour from {start} gave {found} rows, not {expected}")
    return times


def _measure(engine: str, target: str) -> Iterator[Result]:
    archive = ionodb.open(target)
    with warnings.catch_warnings(action="ignore"):  # of the forecasts in it
        archive.ingest(real_data() / "indices" / "SW-All.txt.gz")
    written, in_an_hour = _fill(target), len(RADARS) * 60 * GATES
    with reading(Database(target)) as connection:

        def rows(sql: str, hour: dict[str, datetime]) -> list[Sequence[object]]:
            """As `ionodb query` and `Archive.query` fetch them."""
            return list(chain.from_iterable(run_query(connection, sql, hour).pages))

        fetched = _milliseconds(lambda hour: len(rows(QUERY, hour)), 7, IN_BAND)
        with_kp = _milliseconds(
            lambda hour: sum(row[-2] is not None for row in rows(CLEAN_QUERY, hour)), 12, in_an_hour
        )
    framed = _milliseconds(lambda hour: len(archive.query(QUERY, hour)), 4, IN_BAND)
    detail = (
        f"{IN_BAND:,} of {written:,} rows; median of {len(fetched)} hours, slowest {max(fetched):.0f} ms; "
        f"{median(framed):.0f} ms from connecting to a DataFrame"
    )
    yield Result(
        f"{engine}: an hour of `plasma` in an altitude band", median(fetched), "ms", at_most=100, detail=detail
    )
    detail = f"{in_an_hour:,} rows; slowest {max(with_kp):.0f} ms"
    yield Result(f"{engine}: a whole hour of `clean_plasma`", median(with_kp), "ms", at_most=150, detail=detail)


def run(folder: Path) -> Iterator[Result]:
    for engine in engines(folder):
        yield from _measure(engine.name, engine.create("plasma"))
