"""`ionodb db`."""

from dataclasses import asdict
from typing import Annotated

import typer

from .options import AsJson, Config, Db, locate
from .output import counted, print_json, printable, say
from .progress import long_progress

commands = typer.Typer()
_group = typer.Typer(help="Upgrade or copy the database.", no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(_group, name="db")


@_group.command()
def upgrade(db: Db = None, config: Config = None) -> None:
    """Create the schema, or bring an older one up to date. Missing views are restored."""
    from ..pipelines.maintain.upgrade import upgrade_database

    database, _ = locate(db, config)
    with long_progress("Converting") as progress:
        before, after = upgrade_database(database, progress, lambda note: say(f"note: {note}"))
    done = "is up to date" if before == after else f"was upgraded from {before}" if before else "was created"
    print(printable(f"{database} {done}: schema {after}"))


@_group.command()
def copy(
    target: Annotated[str, typer.Argument(metavar="TARGET", help="An empty database, as a path or a URL.")],
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Copy the database into an empty one, on any engine, and compare the two."""
    from ..models.engines import Database
    from ..pipelines.maintain.copy import copy_database

    source, destination = locate(db, config)[0], Database(target)
    with long_progress("Copying") as progress:
        report = copy_database(source, destination, progress)
    if report.not_copied:
        say(f"warning: these are not ionodb's, and were not copied: {', '.join(report.not_copied)}")
    if as_json:
        print_json(asdict(report))
    else:
        print(
            printable(
                f"Copied {counted(report.files, 'file')} to {destination}, and compared {counted(report.rows, 'row')}."
            )
        )
