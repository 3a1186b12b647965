"""A program that uses only what is public, so that it runs on every release and on today's code."""

import inspect
import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import typer

import ionodb
from ionodb.cli.main import app

WHOLE = ("cbf", "character", "ssies-phase1", "ssies-phase2")
RADARS = {"instrument": [32, 72, 74, 80]}
EXPORTS = {
    **{name: {"format": name} for name in WHOLE},
    "corrected.unb": {"source": "corrected"},
    "filtered.blk": RADARS | {"parameters": "gdalt,ti,te", "filter": "gdalt=200:400"},
    **{f"radars.{suffix}": RADARS for suffix in ("hdf5", "nc", "csv", "parquet")},
}


def ingest(db, *paths):
    with warnings.catch_warnings(action="ignore"):
        ionodb.open(db).ingest(paths)


def reduce(db, calibration):
    app(["ssies", "reduce", "--calibration", calibration, "--db", db], standalone_mode=False)


def refresh(db):
    app(["refresh", "--db", db], standalone_mode=False)


def answers(db, cookbook, folder):
    """Every kind of export, and the result of each query of a cookbook."""
    archive = ionodb.open(db)
    Path(folder).mkdir()
    for name, choices in EXPORTS.items():
        archive.export(Path(folder) / name, **choices)
    queries = re.findall(r"```sql\n(.*?)```", Path(cookbook).read_text(encoding="utf-8"), re.DOTALL)
    (Path(folder) / "cookbook").write_bytes(pickle.dumps([archive.query(sql) for sql in queries]))


def _commands(command, name):
    for option in command.params:
        yield from (f"{name} {spelling}" for spelling in option.opts)
    for child_name, child in getattr(command, "commands", {}).items():
        yield from _commands(child, f"{name} {child_name}")


def surface():
    """The commands' flags, the public names, and the arguments of each method with their places and defaults."""
    names = [*_commands(typer.main.get_command(app), "ionodb"), *ionodb.__all__, *ionodb.Where.__annotations__]
    for name, method in [("open", ionodb.open), *inspect.getmembers(ionodb.Archive, inspect.isfunction)]:
        for place, argument in enumerate(inspect.signature(method).parameters.values() if name[0] != "_" else ()):
            position = place if argument.kind is argument.POSITIONAL_OR_KEYWORD else argument.kind.name
            names.append(f"{name}({argument.name}={argument.default!r} at {position})")
    return names


if __name__ == "__main__":
    for step, *arguments in json.loads(sys.argv[1]):
        result = globals()[step](*arguments)
    print(json.dumps(result))
