"""A radar file of ten million values and the real mix of files, into each engine and out again, against the release."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import ionodb as api

from . import millstone
from .harness import Engine, Result, Run, engines, ionodb, real_data, released

_TURNS = {"SQLite": 7, "PostgreSQL": 3, "DuckDB": 7}
_FASTER = {"SQLite": 1.6, "PostgreSQL": 2.0, "DuckDB": 1.0}
_RADAR_BYTES = {"SQLite": 26, "PostgreSQL": 40, "DuckDB": 11}
_MIX_BYTES = {"SQLite": 38, "PostgreSQL": 65, "DuckDB": 14}
_ONE_CODE = "SELECT count(*), avg(value) FROM measurements WHERE code = 550 AND quality = 'ok'"

Programs = Sequence[Callable[..., Run]]
"""Today's command, and the release's."""


def _in_turns(programs: Programs, arguments: Callable[[int], Sequence[object]], turns: int) -> list[list[Run]]:
    """So that a change in the machine's speed meets both."""
    return [[program(*arguments(side)) for side, program in enumerate(programs)] for _ in range(turns)]


def _against(work: str, turns: Sequence[Sequence[Run]], at_least: float | None) -> Result:
    """The median turn. The fastest run of each side would favour the one that met the machine's best moment."""
    ordered = sorted(turns, key=lambda runs: runs[1].seconds / runs[0].seconds)
    ratios, (now, then) = [then.seconds / now.seconds for now, then in ordered], ordered[len(ordered) // 2]
    detail = f"{now.seconds:.2f} s against {then.seconds:.2f} s; {now.peak_mb:.0f} MB"
    spread = f"; {ratios[0]:.2f} to {ratios[-1]:.2f} in {len(turns)} turns" * (len(turns) > 1)
    return Result(work, then.seconds / now.seconds, "times as fast", at_least, detail=detail + spread)


class _Loaded:
    """Some files, in a database of today's code and in one of the release."""

    def __init__(self, engine: Engine, programs: Programs, name: str, sources: Sequence[Path], turns: int) -> None:
        self.targets, numbers = ["", ""], iter(range(2 * turns))

        def arguments(side: int) -> Sequence[object]:
            self.targets[side] = engine.create(f"{name}{next(numbers)}")
            Engine.settle(self.targets[side])
            return ("ingest", *sources, "--db", self.targets[side])

        self.runs = _in_turns(programs, arguments, turns)

    def size(self, work: str, at_most: float) -> Result:
        count = int(api.open(self.targets[0]).query("SELECT sum(n_values) AS n FROM files").n[0])
        now, then = (Engine.stored_bytes(target) / count for target in self.targets)
        return Result(work, now, "bytes a value", at_most=at_most, detail=f"against {then:.1f}; {count:,} values")


def _radar(engine: Engine, programs: Programs, source: Path) -> Iterator[Result]:
    name, loaded = engine.name, _Loaded(engine, programs, "radar", [source], _TURNS[engine.name])
    yield _against(f"{name}: ingest of the radar file", loaded.runs, _FASTER[name])
    yield Result(f"{name}: its memory", max(now.peak_mb for now, _ in loaded.runs), "MB", at_most=600)
    yield loaded.size(f"{name}: size of the radar file", _RADAR_BYTES[name])
    outs = [source.with_name(f"out{side}.unb") for side in range(2)]
    runs = _in_turns(programs, lambda side: ("export", outs[side], "--overwrite", "--db", loaded.targets[side]), 1)
    if outs[0].read_bytes() != source.read_bytes():
        raise RuntimeError("the export differs from its source")
    yield _against(f"{name}: export to CEDAR", runs, 1.5 if name == "SQLite" else None)
    runs = _in_turns(programs, lambda side: ("query", _ONE_CODE, "--db", loaded.targets[side]), 9)
    yield _against(f"{name}: one code through `measurements`", runs, 1)


def _mix(engine: Engine, programs: Programs) -> Iterator[Result]:
    loaded = _Loaded(engine, programs, "mix", [real_data() / "cedar", real_data() / "madrigal"], 1)
    yield _against(f"{engine.name}: ingest of the real mix", loaded.runs, None)
    yield loaded.size(f"{engine.name}: size of the real mix", _MIX_BYTES[engine.name])


def run(folder: Path) -> Iterator[Result]:
    source = millstone.one_file(folder / "in.unb", millstone.repeats_for(10_000_000)[0])
    programs = (ionodb, released(folder / "release"))
    for engine in engines(folder):
        yield from _radar(engine, programs, source)
        yield from _mix(engine, programs)
