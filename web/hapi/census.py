"""Which datasets there are, with their periods and sizes. Only the samples tell, so they are counted once.

After that, only the period of newly loaded files is counted again. Counting goes in steps, and a request that runs out
of time leaves its steps done for the next.
"""

import threading
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE, UtcTime
from ...models.tables.core import files
from ...models.tables.versions import chosen_contents
from ..errors import Refusal
from .datasets import INDICES, KINDS, Dataset

_STEP_ROWS = 1_000_000
_WAIT_S = 20.0


class Outdated(Refusal):
    """The archive has changed in a way that the census did not notice."""


def _counts(connection: sa.Connection, name: str, first: datetime, last: datetime) -> list[Dataset]:
    kind = KINDS[name]
    s = kind.table.alias("s")
    key = (s.c.kinst, s.c.kindat, s.c.satellite)
    placed = sa.func.count(s.c.altitude_km) if "altitude_km" in s.c else sa.literal_column("0")
    per_time = sa.select(*key, s.c.time, sa.func.count().label("n"), (sa.func.count() - placed).label("unplaced"))
    times = per_time.where(s.c.time.between(first, last), sa.text(kind.counted)).group_by(*key, s.c.time).subquery().c
    of_dataset = (times.kinst, times.kindat, times.satellite)
    totals = (sa.func.min(times.time), sa.func.max(times.time), sa.func.max(times.n), sa.func.max(times.unplaced) == 0)
    found: Iterable[Any] = connection.execute(sa.select(*of_dataset, *totals).group_by(*of_dataset))
    return [Dataset(name, *row) for row in found]


def _period(connection: sa.Connection, table: sa.Table, after_file_id: int) -> tuple[Any, ...]:
    """Of the rows of later files. With a count beside them, the engines read those rows and not the index of times."""
    ends = sa.func.min(table.c.time), sa.func.max(table.c.time)
    if not after_file_id:
        return tuple(connection.scalar(sa.select(end)) for end in ends)
    is_new = table.c.record_id >= sa.literal((after_file_id + 1) * RECORDS_PER_FILE, sa.BigInteger)
    return tuple(connection.execute(sa.select(*ends, sa.func.count()).where(is_new)).one()[:2])


def _merged(old: Dataset, new: Dataset) -> Dataset:
    span: dict[str, Any] = {"first": min(old.first, new.first), "last": max(old.last, new.last)}
    return replace(old, **span, size=max(old.size, new.size), has_altitudes=old.has_altitudes and new.has_altitudes)


def _indices(connection: sa.Connection) -> list[Dataset]:
    day, days = sa.column("day", UtcTime), sa.table("index_days")
    first, last = (connection.scalar(sa.select(end(day)).select_from(days)) for end in (sa.func.min, sa.func.max))
    return [Dataset(INDICES, 0, 0, None, first, last.replace(hour=21))] if first and last else []


class Census:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._datasets: dict[str, Dataset] = {}
        self._pending: list[tuple[str, datetime, datetime]] = []
        self._last_file_id = 0
        self._stamp: tuple[Any, ...] | None = None

    def forget(self) -> None:
        self._stamp = None

    @staticmethod
    def _stamp_of(connection: sa.Connection, last_file_id: int) -> tuple[Any, ...]:
        """It changes when records go, which may make others preferred."""
        counted = sa.select(sa.func.count(), sa.func.sum(files.c.n_records))
        loaded = counted.where(files.c.status == "loaded", files.c.id <= last_file_id)
        choices = sa.select(sa.func.count(), sa.func.sum(chosen_contents.c.choice_no))
        return (*connection.execute(loaded).one(), *connection.execute(choices).one())

    def _plan(self, connection: sa.Connection) -> None:
        if self._stamp != self._stamp_of(connection, self._last_file_id):
            self._datasets, self._pending, self._last_file_id = {}, [], 0
        elif self._last_file_id == connection.scalar(sa.select(sa.func.max(files.c.id))):
            return
        for name, kind in KINDS.items():
            first, last = _period(connection, kind.table, self._last_file_id)
            self._pending += [(name, first, last)] if first else []
        newest = connection.scalar(sa.select(sa.func.max(files.c.id))) or 0
        self._stamp, self._last_file_id = self._stamp_of(connection, newest), newest

    def _step(self, connection: sa.Connection) -> None:
        name, first, last = self._pending[-1]
        time = KINDS[name].table.c.time
        later = sa.select(time).where(time > first, time < last).order_by(time).offset(_STEP_ROWS).limit(1)
        # DuckDB has no index to step along, and is quick without.
        pause = None if connection.dialect.name == "duckdb" else connection.scalar(later)
        for dataset in _counts(connection, name, first, pause or last):
            self._datasets[dataset.id] = _merged(self._datasets.get(dataset.id, dataset), dataset)
        self._pending[-1:] = [(name, pause, last)] if pause else []

    def datasets(self, connection: sa.Connection) -> dict[str, Dataset]:
        if not self._lock.acquire(timeout=_WAIT_S):
            raise Refusal(503, "the datasets are being counted. Try again later")
        try:
            self._plan(connection)
            while self._pending:
                self._step(connection)
            found = sorted(self._datasets.values(), key=lambda d: (d.kinst, d.kind, d.kindat, d.satellite or ""))
        finally:
            self._lock.release()
        return {dataset.id: dataset for dataset in (*found, *_indices(connection))}
