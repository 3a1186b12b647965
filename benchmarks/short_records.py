"""Real files that have very many records of one row."""

from collections.abc import Iterator
from pathlib import Path

from ionodb.pipelines.ingest.inspection import inspect_file

from .harness import Result, ionodb, real_data


def run(folder: Path) -> Iterator[Result]:
    for name in ("geo500101g.002.hdf5", "dms_20170318_15s4.002.hdf5"):
        source = real_data() / "madrigal" / name
        held, took = inspect_file(source), ionodb("ingest", source, "--db", folder / f"{name}.sqlite")
        detail = f"{held['n_records']:,} records, {held['n_values']:,} values; {took.peak_mb:.0f} MB"
        yield Result(f"SQLite: ingest of {name}", took.seconds, "s", detail=detail)
