"""`ionodb query`."""

from itertools import chain
from typing import Annotated

import typer

from ..notices import of_query
from .encoding import text_of
from .options import Config, Db, Overwrite, locate, reading_or_new
from .output import tell
from .rows import Output, RowFormat, destination, format_for, write_rows

commands = typer.Typer()


@commands.command()
def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One SELECT, or - to read it from standard input.")],
    db: Db = None,
    config: Config = None,
    form: Annotated[
        RowFormat | None,
        typer.Option("--format", help="By default the suffix of --output decides, or else it is a table."),
    ] = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Run read-only SQL."""
    from ..models.queries import run_query

    sql = text_of(sql)
    database, _ = locate(db, config)
    tell(of_query(sql, database.kind))
    with destination(output, overwrite, database) as stream, reading_or_new(database) as connection:
        result = run_query(connection, sql)
        write_rows(result.names, chain.from_iterable(result.pages), form or format_for(output), stream)
