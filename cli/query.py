"""`ionodb query`."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from ..config.errors import UsageError
from .options import Config, Db, Overwrite, locate_or_create
from .output import for_json, plain, say, write_table

commands = typer.Typer()
_TIME_WITH_T = re.compile(r"'\d{4}-\d\d-\d\dT\d\d[^']*'")


class RowFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def _distinct(names: Sequence[str]) -> list[str]:
    """Names for JSON keys: a second `id` would silently replace the first."""
    keys: list[str] = []
    for name in names:
        key, count = name, 1
        while key in keys or (key != name and key in names):
            count += 1
            key = f"{name}_{count}"
        keys.append(key)
    return keys


def write_rows(names: Sequence[str], rows: Iterable[Sequence[Any]], form: RowFormat, stream: IO[str]) -> None:
    from ..pipelines.spreadsheet import as_inert_text

    if form is RowFormat.TABLE:
        write_table(names, rows, stream)
    elif form is RowFormat.CSV:
        csv.writer(stream).writerows(
            [as_inert_text(cell) if isinstance(cell, str) else plain(cell) for cell in row]
            for row in chain([names], rows)
        )
    else:
        keys, separator = _distinct(names), "\n"
        stream.write("[")
        for row in rows:
            stream.write(separator + json.dumps(dict(zip(keys, map(for_json, row), strict=True)), default=str))
            separator = ",\n"
        stream.write("\n]\n")


@commands.command()
def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One SELECT, or - to read it from standard input.")],
    db: Db = None,
    config: Config = None,
    form: Annotated[
        RowFormat | None, typer.Option("--format", help="Else by the suffix of --output, else table.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run read-only SQL."""
    from ..models.queries import run_query
    from ..pipelines.database import reading
    from ..pipelines.outputs import Outputs

    database = locate_or_create(db, config)
    sql = sys.stdin.read() if sql == "-" else sql
    if output and str(output.resolve()) in database.own_files():
        raise UsageError(f"{output} is the database itself; write to another name")
    form = form or {".csv": RowFormat.CSV, ".json": RowFormat.JSON}.get(
        output.suffix if output else "", RowFormat.TABLE
    )
    if database.kind == "sqlite" and (literal := _TIME_WITH_T.search(sql)):
        say(f"warning: SQLite compares times as text, so write {literal[0]} with a space in place of the T")
    with Outputs(overwrite) as outputs, reading(database) as connection:
        temporary = outputs.create(output) if output else None
        result = run_query(connection, sql)
        rows = chain.from_iterable(result.pages)
        if temporary is None:
            write_rows(result.names, rows, form, sys.stdout)
            return
        with temporary.open("w", encoding="utf-8", newline="") as stream:
            write_rows(result.names, rows, form, stream)
        outputs.publish()
