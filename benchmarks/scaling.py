"""Ten times the input, and a database ten times as full."""

from collections.abc import Iterator
from pathlib import Path

from . import millstone
from .harness import Engine, Result, Run, engines, ionodb


def _against(work: str, large: Run, usual: Run, most: float) -> Iterator[Result]:
    detail = f"{large.seconds:.1f} s against {usual.seconds:.1f} s"
    yield Result(work, large.seconds / usual.seconds, "times the time", at_most=most, detail=detail)
    yield Result(f"{work}: memory", large.peak_mb, "MB", at_most=600, detail=f"against {usual.peak_mb:.0f} MB")


def _load(source: Path, target: str) -> Run:
    Engine.settle(target)
    return ionodb("ingest", source, "--db", target)


def run(folder: Path) -> Iterator[Result]:
    count, _ = millstone.repeats_for(10_000_000)
    usual, tenfold = (millstone.one_file(folder / f"{n}.unb", n) for n in (count, 10 * count))
    more = [millstone.one_file(folder / f"more{n}.unb", count, first=n * count) for n in (10, 11)]
    # PostgreSQL vacuums a load's rows only once they are committed, which would charge each load to the next.
    for engine in engines(folder, autovacuum=False):
        name, small, large = engine.name, engine.create("small"), engine.create("large")
        first, long = _load(usual, small), _load(tenfold, large)
        yield from _against(f"{name}: 100 million values", long, first, 11)
        if name == "DuckDB":
            yield Result(f"{name}: 100 million values, against the aim", long.seconds, "s", at_most=16)
        turns = [[_load(source, database) for database in (large, small)] for source in more]
        fuller, emptier = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
        yield next(_against(f"{name}: into a database ten times as full", fuller, emptier, 1.3))
