"""Keeping ionodb's own Phase II results as derived files: one a satellite, day and product.

A reduction takes the place of what an earlier one made of the same seconds, and leaves the rest of the day. Since the
path is fixed, the loader's own replacing sees to it that no second is there twice.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.columns import from_rows
from ...models.engines import Database, lock_writers
from ...models.tables.core import files
from ...models.tables.ssies.tables import minutes as minutes_table
from ...models.tables.ssies.tapes import ssies_reductions
from ...parsers.core.content import Content
from ...parsers.core.records import Integers
from ...parsers.ssies.minutes import Phase2Minutes
from ...parsers.ssies.phase2 import write_phase2
from ...parsers.ssies.phase2_layout import PRODUCTS
from ..formats.contract import ReadOptions
from ..formats.ssies.phase2 import FORMAT, REDUCED
from ..formats.ssies.stored import minute_rows, stored_phase2
from ..ingest.examine import Examined
from ..ingest.ledger import FileRow, current_files
from ..ingest.load import Loader
from ..ingest.tabulate import Summary, tabulate
from ..sources.outcomes import Status
from ..sources.unpack import Unpacked
from ..store.database import reading, writing
from .seconds import Stretch

Provenance = Mapping[str, Any]
"""A row of `ssies_reductions`."""


def derived_path(stretch: Stretch, product: str) -> str:
    day = stretch.start.date()
    return f"derived:ssies/{stretch.satellite}/{day}/{stretch.satellite}-{day}-{product}"


def _seconds(minutes: Phase2Minutes) -> Integers:
    starts = minutes.time.astype("M8[s]").astype(np.int64)
    return np.repeat(starts, minutes.n_sets) + np.nan_to_num(minutes.set_field("second")).astype(np.int64)


def _overlaid(old: Phase2Minutes, new: Phase2Minutes, stretch: Stretch) -> Phase2Minutes:
    """The new sets, and the old ones outside the stretch. A minute that has both takes the new ephemeris."""
    times = np.concatenate([_seconds(new), _seconds(old)])
    kept = np.flatnonzero(np.r_[np.ones(new.n_sets.sum(), bool), ~stretch.holds(_seconds(old))])
    kept = kept[np.argsort(times[kept])]
    sets = {name: np.r_[new.set_field(name), old.set_field(name)][kept] for name in {*old.sets, *new.sets}}
    minutes, n_sets = np.unique((times[kept] // 60).astype("M8[m]").astype("M8[us]"), return_counts=True)
    known, first = np.unique(np.r_[new.time, old.time], return_index=True)
    rows = first[np.searchsorted(known, minutes)]
    ephemeris = {name: np.r_[new.ephemeris_field(name), old.ephemeris_field(name)][rows] for name in old.ephemeris}
    return Phase2Minutes(new.flight, minutes, ephemeris, new.data_id, n_sets, sets)


def _overlaid_provenance(old: Sequence[Provenance], new: Provenance) -> list[Provenance]:
    """In time order, with neighbours of one calibration joined."""
    start, end = new["start_time"], new["end_time"]
    before = [{**row, "end_time": min(row["end_time"], start)} for row in old if row["start_time"] < start]
    after = [{**row, "start_time": max(row["start_time"], end)} for row in old if row["end_time"] > end]
    joined: list[Provenance] = []
    for row in sorted([*before, new, *after], key=lambda row: row["start_time"]):
        if joined and joined[-1] == {**row, "start_time": joined[-1]["start_time"], "end_time": row["start_time"]}:
            joined[-1] = {**joined[-1], "end_time": row["end_time"]}
        else:
            joined.append(row)
    return joined


def _stored(connection: sa.Connection, file_id: int) -> tuple[Phase2Minutes | None, list[Provenance]]:
    key, first = minutes_table.c.record_id, file_id * RECORDS_PER_FILE
    ids = connection.scalars(sa.select(key).where(key.between(first, first + RECORDS_PER_FILE - 1)).order_by(key)).all()
    described = [column for column in ssies_reductions.c if column.name != "file_id"]
    provenance = connection.execute(sa.select(*described).where(ssies_reductions.c.file_id == file_id)).mappings()
    rows: list[Provenance] = [dict(row) for row in provenance]
    return stored_phase2(connection, minute_rows(connection, np.array(ids))) if ids else None, rows


def _examined(path: str, minutes: Phase2Minutes, provenance: Sequence[Provenance], engine: str) -> Examined:
    data, summary = write_phase2(minutes), Summary(FORMAT.name, FORMAT.version, REDUCED)
    rows = list(tabulate(Unpacked(Content.of(data)), FORMAT, ReadOptions(), summary, engine)) if data else []
    rows.append((ssies_reductions.name, from_rows(ssies_reductions, provenance)))
    summary.row_counts[ssies_reductions.name] = len(provenance)
    names = dict.fromkeys(
        f"{'the FICTITIOUS' if row['fictitious'] else 'the'} calibration {row['calibration_name']!r}"
        for row in provenance
    )
    summary.notes.insert(0, f"derived by ionodb's experimental reduction, with {' and '.join(names)}")
    digest = hashlib.sha256(json.dumps(provenance, default=str, sort_keys=True).encode() + data).hexdigest()
    name = path.rpartition("/")[2]
    return Examined(path, name, path, "", sha256=digest, size=len(data), summary=summary, rows=rows, lasting=False)


def _loaded_ids(connection: sa.Connection, paths: Sequence[str]) -> dict[str, int]:
    return {row.path: row.id for row in current_files(connection, files.c.path, paths) if row.status == "loaded"}


class _Outdated(Exception):
    """Another reduction of the same day was stored after this one had read it."""


@dataclass
class _Replacer(Loader):
    """Replaces only the files that were read, so that two reductions at once cannot undo each other."""

    seen: dict[str, int] = field(default_factory=dict)

    def _write_rows(
        self,
        connection: sa.Connection,
        entries: Sequence[Examined],
        ids: dict[str, int],
        known: dict[str | None, FileRow],
    ) -> set[str]:
        lock_writers(connection)
        if _loaded_ids(connection, [entry.path for entry in entries]) != self.seen:
            raise _Outdated
        return super()._write_rows(connection, entries, ids, known)


def _entries(
    connection: sa.Connection,
    stretch: Stretch,
    results: Mapping[str, Phase2Minutes],
    seen: Mapping[str, int],
    made_by: Provenance,
) -> Iterator[Examined]:
    for path, minutes in results.items():
        old, provenance = _stored(connection, seen[path]) if path in seen else (None, [])
        if path in seen or len(minutes):
            new = {"product": PRODUCTS[minutes.data_id].name, "start_time": stretch.start, "end_time": stretch.end}
            provenance = _overlaid_provenance(provenance, {**made_by, **new, "satellite": stretch.satellite})
            merged = _overlaid(old, minutes, stretch) if old else minutes
            yield _examined(path, merged, provenance, connection.dialect.name)


def store(database: Database, stretch: Stretch, results: Sequence[Phase2Minutes], made_by: Provenance) -> list[str]:
    """Load one stretch's products in one transaction. Gives the paths of the derived files that changed."""
    by_path = {derived_path(stretch, PRODUCTS[minutes.data_id].name): minutes for minutes in results}
    while True:
        with reading(database) as connection:
            seen = _loaded_ids(connection, list(by_path))
            entries = list(_entries(connection, stretch, by_path, seen, made_by))
        with suppress(_Outdated), writing(database) as connection:
            _Replacer(connection, seen=seen).load(entries)
            return [entry.path for entry in entries if entry.status is Status.LOADED]
