"""Ten million values in eight tasks into PostgreSQL, by one, two and four Dask workers on this machine.

As at a site, the Prefect server and the workers are running already: their start would take longer than the load.
"""

from collections.abc import Iterator
from pathlib import Path

from distributed import LocalCluster

from ionodb.pipelines.flows.runtime import prefect_api

from . import millstone
from .harness import Result, ionodb, postgresql

_TASKS = 8


def _config(path: Path, address: str, batch_files: int) -> Path:
    path.write_text(f"[cluster]\naddress = '{address}'\nbatch_files = {batch_files}\n")
    return path


def run(folder: Path, n_values: int = 10_000_000) -> Iterator[Result]:
    n_files, _ = millstone.repeats_for(n_values)
    files, few = millstone.many_files(folder / "in", n_files), millstone.many_files(folder / "few", _TASKS)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    with postgresql() as create:
        alone = ionodb("ingest", files, "--db", create("alone")).seconds
        with prefect_api(), LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
            warming = _config(folder / "warming.toml", cluster.scheduler_address, 1)
            config = _config(folder / "ionodb.toml", cluster.scheduler_address, -(-n_files // _TASKS))
            for count in (1, 2, 4):
                cluster.scale(count)
                cluster.wait_for_workers(count)
                ionodb("ingest", few, "--config", warming, "--db", create(f"warm{count}"))
                took = ionodb("ingest", files, "--config", config, "--db", create(f"workers{count}")).seconds
                detail = f"{took:.1f} s against {alone:.1f} s with no cluster and no Prefect"
                yield Result(f"PostgreSQL: Dask workers, {count}", alone / took, "times as fast", detail=detail)
