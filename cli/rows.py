"""Rows as a table, CSV or JSON, to standard output or a file."""

import csv
import io
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from .output import for_json, plain, write_table

if TYPE_CHECKING:
    from ..models.engines import Database

Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")]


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
    from ..pipelines.export.spreadsheet import as_inert_text

    if form is RowFormat.TABLE:
        write_table(names, rows, stream)
    elif form is RowFormat.CSV:
        if isinstance(stream, io.TextIOWrapper):  # data, so nothing may be spelt out to suit the locale
            stream.reconfigure(encoding="utf-8")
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


def format_for(output: Path | None) -> RowFormat:
    return {".csv": RowFormat.CSV, ".json": RowFormat.JSON}.get(
        output.suffix.lower() if output else "", RowFormat.TABLE
    )


@contextmanager
def destination(output: Path | None, overwrite: bool, database: "Database") -> Iterator[IO[str]]:
    """Standard output, or a file that appears only if all went well."""
    from ..pipelines.store.outputs import Outputs

    if output is None:
        yield sys.stdout
        return
    with Outputs(overwrite, database.own_files()) as outputs:
        with outputs.create(output).open("w", encoding="utf-8", newline="") as stream:
            yield stream
        outputs.publish()
