"""Options that several commands share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..config.errors import UsageError
from .output import say

if TYPE_CHECKING:
    import sqlalchemy as sa

    from ..config.settings import Settings
    from ..models.engines import Database
    from ..pipelines.selection.terms import Selection

Db = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="PATH|URL",
        help="The database. By default IONODB_DB, or that of the settings, or ./ionodb.sqlite.",
    ),
]
Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The settings file. By default IONODB_CONFIG, or ./ionodb.toml."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AsFlow = Annotated[bool, typer.Option("--flow", help="Run as a Prefect flow, even with no Prefect API configured.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
InputFormat = Annotated[
    str | None, typer.Option("--format", metavar="NAME", help="Read as this format, in place of detection.")
]
CodeTable = Annotated[
    str | None,
    typer.Option(
        "--code-table",
        metavar="NAME",
        help="For 16-bit CEDAR files: spec, ncar or madrigal2. By default the content tells.",
    ),
]
Salvage = Annotated[bool, typer.Option("--salvage", help="Keep the whole records that come before damage.")]

Sources = Annotated[list[str] | None, typer.Option("--source", metavar="NAME", help="A source file's name or path.")]
Experiments = Annotated[
    list[str] | None, typer.Option("--experiment", metavar="ID", help="An experiment's id or name.")
]
Instruments = Annotated[
    list[str] | None, typer.Option("--instrument", metavar="CODE", help="An instrument's code or mnemonic.")
]
Kindats = Annotated[list[str] | None, typer.Option("--kindat", metavar="CODE", help="A kind of data, by its KINDAT.")]
Start = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="From this time, UTC unless it has an offset.")
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Up to this time, which is not included.")]
Parameters = Annotated[
    list[str] | None, typer.Option("--parameters", metavar="A,B", help="Mnemonics, codes or derived names to keep.")
]
Filters = Annotated[
    list[str] | None,
    typer.Option("--filter", metavar="NAME=LOW:HIGH", help="Keep the rows in a range; an end may be open."),
]


Preferred = Annotated[
    bool, typer.Option("--preferred", help="Of records that several files hold, only the preferred version.")
]
Clean = Annotated[bool, typer.Option("--clean", help="Only preferred records, and only values that can be trusted.")]
BySample = Annotated[bool, typer.Option("--by-sample", help="Apply --start and --end to each sample's own time.")]


def locate(db: str | None, config: Path | None) -> tuple["Database", "Settings"]:
    from ..config.settings import load_settings
    from ..models.engines import Database

    settings = load_settings(config, db)
    return Database(settings.db), settings


@contextmanager
def reading_or_new(database: "Database") -> Iterator["sa.Connection"]:
    """Says when it creates one, or a mistyped path would pass for an archive with nothing in it."""
    from ..pipelines.store.database import NoArchive, reading, writing

    with ExitStack() as stack:
        try:
            connection = stack.enter_context(reading(database))
        except NoArchive:
            with writing(database):
                say(f"note: there was no database at {database}, so an empty one was created")
            connection = stack.enter_context(reading(database))
        yield connection


def listed(values: Iterable[str] | None) -> tuple[str, ...]:
    """The values of an option that may be repeated, or given once with commas."""
    return tuple(part.strip() for value in values or () for part in value.split(",") if part.strip())


def _selection(
    sources: Sources = None,
    experiments: Experiments = None,
    instruments: Instruments = None,
    kindats: Kindats = None,
    start: Start = None,
    end: End = None,
    parameters: Parameters = None,
    filters: Filters = None,
    preferred: Preferred = False,
    clean: Clean = False,
    by_sample: BySample = False,
) -> "Selection":
    from ..pipelines.selection.dates import parse_time
    from ..pipelines.selection.terms import Selection

    try:
        kinds = tuple(int(kindat) for kindat in listed(kindats))
    except ValueError:
        raise UsageError(f"--kindat takes whole numbers, not {', '.join(kindats or ())}") from None
    return Selection(
        tuple(sources or ()),
        tuple(experiments or ()),
        listed(instruments),
        kinds,
        None if start is None else parse_time(start),
        None if end is None else parse_time(end),
        listed(parameters),
        tuple(filters or ()),
        preferred,
        clean,
        by_sample,
    )


def selects(*left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command the options that select, but for those named. It receives them as its `selection`."""
    offered = [option for option in signature(_selection).parameters.values() if option.name not in left_out]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def run(**given: Any) -> None:
            selection = _selection(**{option.name: given.pop(option.name) for option in offered})
            command(selection=selection, **given)

        own = signature(command).parameters.values()
        shown = [option for entry in own for option in (offered if entry.name == "selection" else [entry])]
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__annotations__ = {option.name: option.annotation for option in shown}
        run.__signature__ = Signature([o.replace(kind=o.KEYWORD_ONLY) for o in shown])  # type: ignore[attr-defined]
        return run

    return decorate
