"""A full satellite-day of the five SSIES Phase II products: loading it, and decoding it beside the `ssies` package."""

import gzip
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import numpy as np

from ionodb.parsers.ssies.phase2 import read_phase2, write_phase2
from ionodb.pipelines.formats.ssies.samples import phase2_minutes

from .harness import Result, best_seconds, ionodb

# That package's class for each product. It takes no RPATEX.
_THEIR_READERS = {"DM": "DM", "SM": "SM", "RPADWS": "RPA", "ELEC": "EP", "MICRO": "MP"}


def write_day(folder: Path) -> dict[str, Path]:
    """Every minute has as many sets as the layout holds."""
    folder.mkdir()
    day = np.arange("1989-03-13", "1989-03-14", dtype="datetime64[m]").astype("datetime64[us]")
    paths = {data_id: folder / f"f08{data_id.lower()}89mar13.dat.gz" for data_id in _THEIR_READERS}
    for data_id, path in paths.items():
        path.write_bytes(gzip.compress(write_phase2(phase2_minutes(data_id, day)), 6))
    return paths


def _our_sets(paths: Mapping[str, Path]) -> int:
    count = 0
    for path in paths.values():
        with gzip.open(path) as stream:
            count += sum(int(minutes.n_sets.sum()) for piece in read_phase2(stream) for minutes in piece)  # type: ignore[arg-type]
    return count


def run(folder: Path) -> list[Result]:
    paths = write_day(folder / "day")
    package, n_sets, their_sets = import_module("ssies"), _our_sets(paths), []

    def their_decoding() -> None:
        for data_id, path in paths.items():
            sizes = getattr(package, _THEIR_READERS[data_id])(path).parse_file().sizes
            their_sets.append(sum(size for name, size in sizes.items() if name != "minute"))

    ours, theirs = best_seconds(lambda: _our_sets(paths)), best_seconds(their_decoding, repeats=1)
    if sum(their_sets) != n_sets:
        raise RuntimeError(f"the two readers found {n_sets} and {sum(their_sets)} sets")
    load = min(ionodb("ingest", folder / "day", "--db", folder / f"day{n}.sqlite").seconds for n in range(3))
    return [
        Result("SSIES: load a satellite-day into SQLite", load, "s", at_most=5, detail=f"{n_sets:,} sets in 5 files"),
        Result(
            "SSIES: decode it, against the ssies package",
            theirs / ours,
            "times faster",
            at_least=20,
            detail=f"{ours:.2f} s against {theirs:.1f} s, both from gzip",
        ),
    ]
