"""`ionodb query`."""

import re
import sys
from itertools import chain
from typing import Annotated

import typer

from .options import Config, Db, Overwrite, locate_or_create
from .output import say
from .rows import Output, RowFormat, destination, format_for, write_rows

commands = typer.Typer()
_TIME_WITH_T = re.compile(r"'\d{4}-\d\d-\d\dT\d\d[^']*'")


@commands.command()
def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One SELECT, or - to read it from standard input.")],
    db: Db = None,
    config: Config = None,
    form: Annotated[
        RowFormat | None, typer.Option("--format", help="Else by the suffix of --output, else table.")
    ] = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Run read-only SQL."""
    from ..models.queries import run_query
    from ..pipelines.store.database import reading

    database = locate_or_create(db, config)
    sql = sys.stdin.read().removeprefix("\ufeff") if sql == "-" else sql
    if database.kind == "sqlite" and (literal := _TIME_WITH_T.search(sql)):
        say(f"warning: SQLite compares times as text, so write {literal[0]} with a space in place of the T")
    with destination(output, overwrite, database) as stream, reading(database) as connection:
        result = run_query(connection, sql)
        write_rows(result.names, chain.from_iterable(result.pages), form or format_for(output), stream)
