"""Runs the benchmarks one after another, and prints each figure beside its target as a Markdown table."""

import platform
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import psutil

from ionodb.pipelines.ingest.run import default_workers

from .harness import Result

NAMES = (
    *("cedar_decode", "loading", "eiscat", "ssies", "tapes", "madrigal"),
    *("plasma", "derived", "startup", "web", "scaling", "cluster"),
)


def _row(result: Result) -> str:
    bounds = [f"at least {result.at_least:g}"] if result.at_least is not None else []
    bounds += [f"at most {result.at_most:g}"] if result.at_most is not None else []
    verdict = "" if not bounds else "yes" if result.met else "**no**"
    figure = f"{result.figure:.3g}" if result.figure < 1000 else f"{result.figure:,.0f}"
    return f"| {result.work} | {figure} {result.unit} | {', '.join(bounds)} | {verdict} | {result.detail} |"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        raise SystemExit(f"there is no benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}")
    memory = psutil.virtual_memory().total / 2**30
    print(f"{platform.machine()}, {default_workers()} cores, {memory:.0f} GiB, Python {platform.python_version()}\n")
    print("| work | measured | target | met | detail |\n|---|---|---|---|---|", flush=True)
    for name in names or NAMES:
        began = time.monotonic()
        with tempfile.TemporaryDirectory(prefix="ionodb-bench-") as folder:
            for result in import_module(f"benchmarks.{name}").run(Path(folder)):
                print(_row(result), flush=True)
        print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])
