"""Ten million values in eight tasks into PostgreSQL, by one, two and four Dask workers on this machine."""

import os
from collections.abc import Iterator
from pathlib import Path

from distributed import LocalCluster

from . import millstone
from .harness import Result, ionodb, postgresql


def run(folder: Path) -> Iterator[Result]:
    os.environ |= {"PREFECT_HOME": str(folder / "prefect"), "DO_NOT_TRACK": "1"}
    files = millstone.many_files(folder / "in", millstone.repeats_for(10_000_000)[0])
    config = folder / "ionodb.toml"
    ionodb("ingest", millstone.one_file(folder / "warm.unb", 1), "--flow", "--db", folder / "warm.sqlite")
    with postgresql() as create:
        alone = ionodb("ingest", files, "--db", create("alone")).seconds
        for count in (1, 2, 4):
            options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
            with LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster:
                config.write_text(f"[cluster]\naddress = '{cluster.scheduler_address}'\nbatch_files = 46\n")
                took = ionodb("ingest", files, "--config", config, "--db", create(f"workers{count}")).seconds
            detail = f"{took:.1f} s, with Prefect's start, against {alone:.1f} s with no cluster"
            yield Result(f"PostgreSQL: Dask workers, {count}", alone / took, "times as fast", detail=detail)
