"""`ionodb db`."""

import typer

from .options import Config, Db, locate
from .output import printable

commands = typer.Typer()
_group = typer.Typer(help="Manage the database's schema.", no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(_group, name="db")


@_group.command()
def upgrade(db: Db = None, config: Config = None) -> None:
    """Create the schema, or bring an older one up to date."""
    from ..pipelines.store.database import upgrade_database

    database, _ = locate(db, config)
    before, after = upgrade_database(database)
    done = "is up to date" if before == after else f"was upgraded from {before}" if before else "was created"
    print(printable(f"{database} {done}: schema {after}"))
