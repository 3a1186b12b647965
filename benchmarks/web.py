"""`ionodb web` on loopback: its start, its lists with 100,000 files, and twenty clients while files load."""

import contextlib
import random
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median, quantiles

import httpx
import psutil

from ionodb.models.engines import Database
from tests.support.web_server import Server, web_server

from . import millstone
from .harness import Result, ionodb
from .startup import many_files

_CLIENTS, _SECONDS = 20, 60
_CLOCK = ("year", "month", "day", "hour", "min", "sec")


def _period(first: tuple[int, ...], last: tuple[int, ...]) -> str:
    ends = (("start", first), ("end", last))
    return "&".join(
        f"{end}{name}={n}" for end, parts in ends for name, n in zip(_CLOCK, (*parts, 0, 0, 0), strict=True)
    )


def _paths(server: Server) -> tuple[dict[str, str], dict[str, str]]:
    """Pages and lists, and replies of data."""
    newest = server.get("experiments", instrument=31, format="json").json()["experiments"][0]["id"]
    handle = server.get("getExperimentFilesService.py", id=newest).text.split(",")[0]
    lists = {
        "coverage": "",
        "experiments": "experiments",
        "experiments of an instrument and a period": "experiments?instrument=210&start=1990&end=1991",
        "a search for words": "experiments?words=zenith",
        "an experiment": f"experiments/{newest}",
        "the form": "download?instrument=31",
        "status": "status",
        "Madrigal's instruments": "getInstrumentsService.py",
        "Madrigal's table of experiments": "getMetadata?fileType=0",
        "Madrigal's experiments of a year": f"getExperimentsService.py?code=31&{_period((1990, 1, 1), (1991, 1, 1))}",
        "Madrigal's files": f"getExperimentFilesService.py?id={newest}",
        "Madrigal's parameters": f"getParametersService.py?filename={handle}",
        "HAPI's catalog": "hapi/catalog",
        "HAPI's info": "hapi/info?dataset=plasma/31/3410",
    }
    data = {
        "isprint": f"isprintService.py?file={handle}&parms=gdalt,ti,te&filters=z=200,400",
        "HDF5": f"getMadfile.cgi?fileType=-2&fileName={handle}",
        "CSV": f"export?experiment={newest}&parameters=gdalt,ti",
        "HAPI": "hapi/data?dataset=plasma/31/3410&start=1990-001Z&stop=1990-002Z&format=binary",
        "plot": f"experiments/{newest}/plot.png",
    }
    return lists, data


def _milliseconds(client: httpx.Client, path: str) -> float:
    began = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - began)


def _visit(url: str, paths: list[str], seed: int, until: float) -> list[tuple[str, float, object]]:
    """One request after another, with no pause."""
    chance, seen = random.Random(seed), []
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
        while (began := time.monotonic()) < until:
            try:
                outcome: object = client.get(path := chance.choice(paths)).status_code
            except httpx.HTTPError as error:
                outcome = type(error).__name__
            seen.append((path, time.monotonic() - began, outcome))
    return seen


def _megabytes(server: Server) -> float:
    """Of the server and all its processes, with each shared page counted once."""
    parent, total = psutil.Process(server.process.pid), 0
    for process in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 2**20


def _keep_loading(folder: Path, database: Path, until: float) -> int:
    loaded = 0
    while time.monotonic() < until:
        ionodb("ingest", millstone.one_file(folder / f"{loaded}.unb", 5, 400 + 5 * loaded), "--db", database)
        loaded += 1
    return loaded


def _under_load(server: Server, folder: Path, database: Path) -> Iterator[Result]:
    lists, data = _paths(server)
    until, peak = time.monotonic() + _SECONDS, 0.0
    with ThreadPoolExecutor(_CLIENTS + 1) as pool:
        loading = pool.submit(_keep_loading, folder, database, until)
        visits = [pool.submit(_visit, server.url, [*lists.values(), *data.values()], n, until) for n in range(_CLIENTS)]
        while not all(visit.done() for visit in visits):
            peak = max(peak, _megabytes(server))
            time.sleep(0.2)
    seen = [entry for visit in visits for entry in visit.result()]
    errors = Counter(outcome for *_, outcome in seen if outcome != 200)
    of_lists = [seconds for path, seconds, _ in seen if path in lists.values()]
    detail = (
        f"{len(seen):,} requests, {len(seen) - len(of_lists)} of them for data, while {loading.result()} files loaded; "
        f"half the pages and lists took under {median(of_lists):.2f} s, "
        f"and 95% under {quantiles(of_lists, n=20)[-1]:.2f} s"
    )
    work = f"{_CLIENTS} clients for a minute during ingestion"
    yield Result(work, errors.total(), "errors", at_most=0, detail=detail + (f"; {dict(errors)}" if errors else ""))
    yield Result("The memory of all the server's processes meanwhile", peak, "MB", at_most=600)


def run(folder: Path) -> Iterator[Result]:
    database = Path(shutil.copy(many_files().database, folder / "web.sqlite"))
    ionodb("ingest", millstone.many_files(folder / "radar", 30), "--db", database)
    began = time.perf_counter()
    with web_server(Database(database), "show_status = true") as server:
        server.get("style.css").raise_for_status()
        yield Result("`web`: from the command to its first reply", time.perf_counter() - began, "s", at_most=3)
        lists, data = _paths(server)
        for path in data.values():
            server.get(path).raise_for_status()
        for number, (name, path) in enumerate(lists.items()):
            # The server remembers its summaries until files come or go.
            ionodb("ingest", millstone.one_file(folder / f"new{number}.unb", 1, 370 + number), "--db", database)
            first, *later = (_milliseconds(server.client, path) for _ in range(6))
            yield Result(
                f"With 100,000 files: {name}",
                median(later),
                "ms",
                at_most=200,
                detail=f"{first:.0f} ms just after a load",
            )
        yield from _under_load(server, folder, database)
