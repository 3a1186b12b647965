"""Ten million CEDAR values into each engine, and out again."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ionodb.models.engines import Database
from ionodb.models.reading import read_numbers
from ionodb.models.tables.core import record_values

from . import millstone
from .harness import Result, Run, baseline, ionodb, postgresql

_TRIES = 2  # the faster counts, for us and for the bare insert alike


def _save_rows(source: Path, folder: Path) -> Path:
    """The rows that ingestion stores in an engine, in the order that suits it, for the bare insert."""
    folder.mkdir()
    ionodb("ingest", source, "--db", folder / f"rows.{folder.name}")
    names = record_values.c.keys()
    with Database(folder / f"rows.{folder.name}").connect() as connection:
        arrays = read_numbers(connection, names, "record_values")
    for name, array, kind in zip(names, arrays, ("i8", "i4", "i4", "f8", "f8", "i1"), strict=True):
        np.save(folder / f"{name}.npy", array.astype(kind))
    return folder


def _fastest(work: Callable[[int], Run]) -> Run:
    return min(map(work, range(_TRIES)), key=lambda run: run.seconds)


def _stored_bytes(target: str) -> int:
    database = Database(target)
    if database.path:
        return database.path.stat().st_size
    with database.connect() as connection:
        return int(connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar_one())


def _engine(name: str, create: Callable[[str], str], source: Path, rows: Path, n_values: int) -> Iterator[Result]:
    targets: list[str] = []

    def load(number: int) -> Run:
        targets.append(create(f"ours{number}"))
        return ionodb("ingest", source, "--db", targets[-1])

    ours, is_duckdb = _fastest(load), name == "DuckDB"
    took = f"{ours.seconds:.2f} s"
    detail = f"{n_values:,} values in {took}"
    rate, size = n_values / ours.seconds / 1e6, _stored_bytes(targets[-1]) / n_values
    yield Result(f"{name}: ingest", rate, "million values/s", at_least=8 if is_duckdb else None, detail=detail)
    yield Result(f"{name}: size, all tables and indexes", size, "bytes a value", at_most=6 if is_duckdb else None)
    yield Result(f"{name}: memory of ingest", ours.peak_mb, "MB", at_most=600)

    def load_bare(number: int) -> Run:
        bare_targets.append(create(f"bare{number}"))
        return baseline("bare_insert", rows, bare_targets[-1])

    bare_targets: list[str] = []
    bare = _fastest(load_bare).seconds
    detail = f"{_stored_bytes(bare_targets[-1]) / n_values:.1f} bytes a value"
    yield Result(
        f"{name}: bare bulk insert of the values alone", n_values / bare / 1e6, "million values/s", detail=detail
    )
    work, detail = f"{name}: ingest against a bare bulk insert", f"{took} against {bare:.2f} s"
    yield Result(work, ours.seconds / bare, "times its time", at_most=None if is_duckdb else 1.5, detail=detail)
    if not is_duckdb:
        slow = baseline("row_by_row", source, create("rowwise")).seconds
        work = f"{name}: ingest against row-by-row parsing and `to_sql`"
        yield Result(work, slow / ours.seconds, "times faster", at_least=5, detail=f"{took} against {slow:.1f} s")

    out = source.with_name("out.unb")
    exported = _fastest(lambda _: ionodb("export", out, "--overwrite", "--db", targets[-1]))
    if out.read_bytes() != source.read_bytes():
        raise RuntimeError("the export differs from its source")
    work, detail = f"{name}: export to CEDAR against its ingest", f"{exported.seconds:.2f} s; {exported.peak_mb:.0f} MB"
    yield Result(work, exported.seconds / ours.seconds, "times its time", at_most=1, detail=detail)


def run(folder: Path) -> Iterator[Result]:
    count, n_values = millstone.repeats_for(10_000_000)
    source = millstone.one_file(folder / "in.unb", count)
    rows = _save_rows(source, folder / "duckdb")
    yield from _engine("DuckDB", lambda name: str(folder / f"{name}.duckdb"), source, rows, n_values)
    rows = _save_rows(source, folder / "sqlite")
    yield from _engine("SQLite", lambda name: str(folder / f"{name}.sqlite"), source, rows, n_values)
    with postgresql() as create:
        yield from _engine("PostgreSQL", create, source, rows, n_values)
