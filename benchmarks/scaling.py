"""Ten times the input, and a database ten times as full."""

from collections.abc import Iterator
from pathlib import Path

from . import millstone
from .harness import Result, Run, ionodb


def _against(work: str, large: Run, usual: Run, most: float) -> Iterator[Result]:
    detail = f"{large.seconds:.1f} s against {usual.seconds:.1f} s"
    yield Result(work, large.seconds / usual.seconds, "times the time", at_most=most, detail=detail)
    yield Result(f"{work}: memory", large.peak_mb, "MB", at_most=600, detail=f"against {usual.peak_mb:.0f} MB")


def run(folder: Path) -> Iterator[Result]:
    count, _ = millstone.repeats_for(10_000_000)
    one = [millstone.one_file(folder / f"{n}.unb", n) for n in (count, 10 * count)]
    many = [millstone.many_files(folder / f"{n}", n) for n in (count, 10 * count)]
    more = millstone.one_file(folder / "more.unb", count, first=10 * count)
    for name, suffix in (("SQLite", "sqlite"), ("DuckDB", "duckdb")):
        small, large = folder / f"small.{suffix}", folder / f"large.{suffix}"
        for form, (usual, tenfold) in (("one file", one), ("many files", many)):
            small.unlink(missing_ok=True)
            large.unlink(missing_ok=True)
            first = ionodb("ingest", usual, "--db", small)
            yield from _against(
                f"{name}: 100 million values in {form}", ionodb("ingest", tenfold, "--db", large), first, 11
            )
        runs = [ionodb("ingest", more, "--db", database) for database in (large, small)]
        yield from _against(f"{name}: into a database ten times as full", *runs, most=1.3)  # type: ignore[misc]
        large.unlink()
