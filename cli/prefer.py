"""`ionodb prefer`."""

from dataclasses import asdict
from typing import Annotated

import typer

from .holdings import DUPLICATE_COLUMNS
from .options import AsJson, Config, Db, locate
from .output import counted, print_json, print_listing, say

commands = typer.Typer()


@commands.command()
def prefer(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Files, by name, path or id.")],
    db: Db = None,
    config: Config = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the choice back, and let the rules decide.")] = False,
    as_json: AsJson = False,
) -> None:
    """Choose the files whose records are preferred to their versions in other files."""
    from ..pipelines.maintain import prefer as choosing

    done = choosing.prefer(locate(db, config)[0], names, undo=undo)
    if as_json:
        print_json(asdict(done))
        return
    print(f"{'Took back the choice of' if undo else 'Chose'} {counted(len(done.files), 'file')}.")
    if done.duplicates:
        print_listing(done.duplicates, DUPLICATE_COLUMNS)
    else:
        say("note: no other file has a version of these records")
