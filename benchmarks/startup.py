"""How long small commands take, and a scan that finds nothing new."""

import atexit
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median

from .harness import Result, Run, ionodb, real_data

_FILES = 100_000


@dataclass(frozen=True)
class ManyFiles:
    folder: Path
    database: Path
    loading: Run


@cache
def many_files() -> ManyFiles:
    """100,000 files of one record, in SQLite. They are loaded once for all benchmarks: change only a copy."""
    root = Path(tempfile.mkdtemp(prefix="ionodb-bench-"))
    atexit.register(shutil.rmtree, root)
    folder, database, when = root / "many", root / "many.sqlite", (1990, 101, 0, 0)
    for number in range(_FILES):
        path = folder / f"{number // 1000}" / f"{number}.unb"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            struct.pack(">20h", 20, 1002, 210, 1, *when, *when, 16, 2, 0, 0, 330, 340, *divmod(number, 1000))
        )
    return ManyFiles(folder, database, ionodb("ingest", folder, "--db", database))


def _median(work: Callable[[int], Run]) -> float:
    return median(work(number).seconds for number in range(5))


def run(folder: Path) -> Iterator[Result]:
    small, database = real_data() / "cedar" / "adf870831a.cbf", folder / "0.sqlite"
    yield Result("`--help`", _median(lambda _: ionodb("--help")), "s", at_most=0.3)
    first = _median(lambda number: ionodb("ingest", small, "--db", folder / f"{number}.sqlite"))
    yield Result("`ingest` of one small file", first, "s", at_most=1.5, detail="creating the database too")
    yield Result(
        '`query "select 1"`', _median(lambda _: ionodb("query", "select 1", "--db", database)), "s", at_most=0.7
    )

    many = many_files()
    detail = f"{many.loading.peak_mb:.0f} MB"
    yield Result(f"`ingest` of {_FILES:,} one-record files", many.loading.seconds, "s", detail=detail)
    scan = _median(lambda _: ionodb("ingest", many.folder, "--db", many.database))
    yield Result(f"a scan of {_FILES:,} unchanged files", scan, "s", at_most=5)
