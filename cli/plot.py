"""`ionodb plot`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import options
from .output import printable, say

if TYPE_CHECKING:
    from ..pipelines.selection.terms import Selection

commands = typer.Typer()
_plot = typer.Typer(help="Draw a selection, as PNG, PDF or SVG.", no_args_is_help=True)
commands.add_typer(_plot, name="plot")

Out = Annotated[Path, typer.Argument(metavar="OUT", help="The file to write: NAME.png, NAME.pdf or NAME.svg.")]
Altitude = Annotated[
    str | None, typer.Option("--altitude", metavar="LOW:HIGH", help="The altitudes in km. An end may be open.")
]
Limits = Annotated[
    list[str] | None, typer.Option("--limits", metavar="NAME=LOW:HIGH", help="The ends of a quantity's scale.")
]
AllQualities = Annotated[bool, typer.Option("--all-qualities", help="Draw assumed and known-bad values too.")]
Title = Annotated[str | None, typer.Option("--title", metavar="TEXT", help='In place of its own title; "" for none.')]
Size = Annotated[str | None, typer.Option("--size", metavar="WxH", help="Width and height: 7x5 in inches, or 18x12cm.")]
Drawn = Annotated[
    list[str] | None,
    typer.Option("--parameters", metavar="A,B", help="Mnemonics, codes or derived names to draw, a panel each."),
]


def _limits(texts: list[str] | None) -> dict[str, str]:
    return {name: ends or name for name, _, ends in (text.partition("=") for text in options.listed(texts))}


def _write(
    kind: str,
    selection: "Selection",
    where: tuple[str | None, Path | None],
    out: Path,
    overwrite: bool,
    page: tuple[str | None, str | None],
    **choices: Any,
) -> None:
    from ..pipelines.plots.canvas import Page, write_plot
    from ..pipelines.plots.kinds import prepare

    draw = prepare(kind, selection, Page.of(*page), **choices)
    for note in write_plot(options.locate(*where)[0], out, draw, overwrite=overwrite):
        say(f"note: {note}")
    print(f"Wrote {printable(str(out))}")


@_plot.command()
@options.selects("parameters")
def profiles(
    out: Out,
    selection: "Selection",
    parameters: Drawn = None,
    db: options.Db = None,
    config: options.Config = None,
    altitude: Altitude = None,
    limits: Limits = None,
    all_qualities: AllQualities = False,
    title: Title = None,
    size: Size = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Ne, Te, Ti and ion velocity, or any --parameters, by time and altitude.

    Each instrument has a column, and so has each beam if there are few. A selection that is mostly gaps gets a column
    for each period, or is refused with the periods to choose from. The names for --limits are ne, te, ti and vlos, or
    those of --parameters.
    """
    selection = replace(selection, parameters=options.listed(parameters))
    choices = {"altitude": altitude, "limits": _limits(limits), "all_qualities": all_qualities}
    _write("profiles", selection, (db, config), out, overwrite, (title, size), **choices)


@_plot.command("altitude")
@options.selects("parameters")
def altitude_(
    out: Out,
    selection: "Selection",
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Draw the profiles nearest to it, within 30 minutes.")
    ] = None,
    parameters: Drawn = None,
    db: options.Db = None,
    config: options.Config = None,
    altitude: Altitude = None,
    limits: Limits = None,
    all_qualities: AllQualities = False,
    title: Title = None,
    size: Size = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Ne, Te and Ti, or any --parameters, against altitude, with errors.

    Without --time, each line is the median of the selected period, and a band holds the middle half of the values.
    """
    from ..pipelines.selection.dates import parse_time

    selection, moment = replace(selection, parameters=options.listed(parameters)), time and parse_time(time)
    choices = {"altitude": altitude, "limits": _limits(limits), "all_qualities": all_qualities}
    _write("altitude", selection, (db, config), out, overwrite, (title, size), time=moment or None, **choices)


@_plot.command()
@options.selects("parameters")
def series(
    out: Out,
    parameters: Annotated[
        list[str], typer.Option("--parameters", metavar="A,B", help="Mnemonics, codes or derived names to draw.")
    ],
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    altitude: Altitude = None,
    limits: Limits = None,
    all_qualities: AllQualities = False,
    title: Title = None,
    size: Size = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Any parameters against time, one panel each."""
    selection = replace(selection, parameters=options.listed(parameters))
    choices = {"altitude": altitude, "limits": _limits(limits), "all_qualities": all_qualities}
    _write("series", selection, (db, config), out, overwrite, (title, size), **choices)


@_plot.command()
@options.selects("instruments", "parameters")
def ionogram(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    ionogram_id: Annotated[
        int | None, typer.Option("--id", metavar="N", help="The ionogram's id in the table `ionograms`.")
    ] = None,
    title: Title = None,
    size: Size = None,
    overwrite: options.Overwrite = False,
) -> None:
    """One topside ionogram: by its id, or the earliest selected."""
    _write("ionogram", selection, (db, config), out, overwrite, (title, size), ionogram_id=ionogram_id)


@_plot.command()
@options.selects("instruments", "kindats", "parameters", "filters")
def ssies(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    satellite: Annotated[
        str | None, typer.Option("--satellite", metavar="NAME", help="The satellite, such as F8, if there are several.")
    ] = None,
    surveys: Annotated[
        list[str] | None,
        typer.Option(
            "--survey",
            metavar="A,B",
            help="Any of drifts, density, langmuir, potentials, microprocessor and rpa. By default all.",
        ),
    ] = None,
    title: Title = None,
    size: Size = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Survey plots of one DMSP satellite's SSIES data."""
    chosen = [name.lower() for name in options.listed(surveys)]
    _write("ssies", selection, (db, config), out, overwrite, (title, size), satellite=satellite, surveys=chosen)


@_plot.command()
@options.selects("parameters", "filters")
def coverage(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    title: Title = None,
    size: Size = None,
    overwrite: options.Overwrite = False,
) -> None:
    """A timeline of when each instrument has data."""
    _write("coverage", selection, (db, config), out, overwrite, (title, size))
