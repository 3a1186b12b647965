"""`ionodb cite`."""

from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import UsageError
from . import options
from .output import print_json, printable

if TYPE_CHECKING:
    from ..pipelines.selection import Selection

commands = typer.Typer()


@commands.command()
@options.selects()
def cite(
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    style: Annotated[str | None, typer.Option("--format", metavar="NAME", help="text, bibtex or json.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Say whom to credit and contact for a selection, as far as its files tell."""
    from ..pipelines.export import citations
    from ..pipelines.selection.selected import Selected
    from ..pipelines.store.database import reading

    if style not in (None, "json", *citations.STYLES):
        raise UsageError(f"cannot cite as '{style}'. The formats are {', '.join(citations.STYLES)}, json")
    if as_json and style in citations.STYLES:
        raise UsageError(f"--json and --format {style} ask for two formats")
    database, settings = options.locate(db, config)
    with reading(database) as connection:
        entries = citations.cite(Selected(connection, selection, settings))
    if as_json or style == "json":
        print_json(entries)
    else:
        print("\n".join(map(printable, citations.STYLES[style or "text"](entries))))
