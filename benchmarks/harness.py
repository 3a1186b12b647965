"""What the benchmarks share: timing whole processes, and reporting a figure beside its baseline and target."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    work: str
    figure: float
    unit: str
    """Of the figure and its target: `s`, `times faster`, `million values/s`..."""
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    """The times behind a ratio, or the size of the input."""

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and self.figure < self.at_least
        return not too_low and (self.at_most is None or self.figure <= self.at_most)


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    """Of its largest process."""


# A child's peak memory starts at its parent's, so a small process starts the command and reports on it.
_MEASURE = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss, flush=True)
os._exit(status != 0)
"""


def timed_process(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Run:
    """Run a command to its end. It must succeed."""
    measured = [sys.executable, "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(measured, env=environment, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr.decode(errors='replace')[-2000:]}")
    seconds, peak = map(float, done.stdout.split())
    return Run(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def ionodb(*arguments: object) -> Run:
    return timed_process([sys.executable, "-m", "ionodb", *arguments])


def released(folder: Path) -> Callable[..., Run]:
    """As `ionodb`, for the release that stored a row for each value."""
    from tests.support.releases import Release

    environment = Release.checked_out("0003", folder).environment
    return lambda *arguments: timed_process([sys.executable, "-P", "-m", "ionodb", *arguments], environment)


def baseline(module: str, *arguments: object) -> Run:
    """Run `python -m benchmarks.<module>`, so that a baseline too is timed as a whole process."""
    return timed_process([sys.executable, "-m", f"benchmarks.{module}", *arguments])


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of some runs within this process."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def real_data() -> Path:
    folder = os.environ.get("IONODB_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        raise SystemExit("this benchmark makes its input from real files: set IONODB_TEST_DATA to their folder")
    return Path(folder)


@contextmanager
def postgresql(*, autovacuum: bool = True) -> Iterator[Callable[[str], str]]:
    """A server of our own. Gives a function that creates a database of a name, and returns its URL."""
    from tests.support.postgres_server import postgres_server

    with postgres_server(autovacuum="on" if autovacuum else "off") as server:

        def create(name: str) -> str:
            server.execute(f"CREATE DATABASE {name}", "CHECKPOINT")  # so that no run pays for the one before
            return str(server.url(name))

        yield create


@dataclass(frozen=True)
class Engine:
    name: str
    create: Callable[[str], str]
    """Gives the address of a new database of a name."""

    @staticmethod
    def settle(target: str) -> None:
        """Finish the writing that earlier work has left, so that the next does not pay for it."""
        if "://" in target:
            import psycopg

            with psycopg.connect(target, autocommit=True) as connection:
                connection.execute("CHECKPOINT")
        os.sync()

    @staticmethod
    def stored_bytes(target: str) -> int:
        if "://" not in target:
            return Path(target).stat().st_size
        import psycopg

        with psycopg.connect(target) as connection:
            return int(connection.execute("SELECT pg_database_size(current_database())").fetchall()[0][0])


def engines(folder: Path, *, autovacuum: bool = True) -> Iterator[Engine]:
    """Each in turn. Its databases are deleted before the next begins."""
    for name in ("SQLite", "DuckDB"):
        with tempfile.TemporaryDirectory(dir=folder) as own:
            yield Engine(name, f"{own}/{{}}.{name.lower()}".format)
    with postgresql(autovacuum=autovacuum) as create:
        yield Engine("PostgreSQL", create)
