"""`ionodb plot`."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..config.errors import UsageError
from . import options
from .output import printable, say

if TYPE_CHECKING:
    from ..pipelines.plots.canvas import Plot, Range
    from ..pipelines.selection.selected import Selection

commands = typer.Typer()
_plot = typer.Typer(help="Draw a selection, as PNG or PDF.", no_args_is_help=True)
commands.add_typer(_plot, name="plot")

Out = Annotated[Path, typer.Argument(metavar="OUT", help="The file to write: NAME.png or NAME.pdf.")]
Altitude = Annotated[str | None, typer.Option("--altitude", metavar="LOW:HIGH", help="In km; an end may be open.")]
Limits = Annotated[
    list[str] | None, typer.Option("--limits", metavar="NAME=LOW:HIGH", help="The ends of a quantity's scale.")
]
AllQualities = Annotated[bool, typer.Option("--all-qualities", help="Draw assumed and known-bad values too.")]


def _range(text: str, option: str, example: str) -> "Range":
    wrong = UsageError(f"{option} takes a range from low to high, such as {example}, not '{text}'")
    try:
        low, high = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise wrong from None
    ends = [end for end in (low, high) if end is not None]
    if not all(math.isfinite(end * 10) for end in ends) or (len(ends) == 2 and ends[0] >= ends[1]):
        raise wrong
    return low, high


def _limits(texts: list[str] | None) -> dict[str, "Range"]:
    pairs = (text.partition("=") for text in options.listed(texts))
    return {name.strip().lower(): _range(ends or name, "--limits", "ti=500:2000") for name, _, ends in pairs}


def _write(
    db: str | None,
    config: Path | None,
    out: Path,
    overwrite: bool,
    draw: Callable[..., "Plot"],
    selection: "Selection",
    **choices: Any,
) -> None:
    from ..pipelines.plots.canvas import write_plot

    database, _ = options.locate(db, config)
    for note in write_plot(
        database, out, lambda connection: draw(connection, selection, **choices), overwrite=overwrite
    ):
        say(f"note: {note}")
    print(f"Wrote {printable(str(out))}")


@_plot.command()
@options.selects("parameters")
def profiles(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    altitude: Altitude = None,
    limits: Limits = None,
    all_qualities: AllQualities = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Ne, Te, Ti and ion velocity by time and altitude.

    Gaps are left blank. The names for --limits are ne, te, ti and vlos.
    """
    from ..pipelines.plots.profiles import plot_profiles

    heights = None if altitude is None else _range(altitude, "--altitude", "100:500")
    choices = {"altitude": heights, "limits": _limits(limits), "all_qualities": all_qualities}
    _write(db, config, out, overwrite, plot_profiles, selection, **choices)


@_plot.command()
@options.selects("parameters")
def series(
    out: Out,
    parameters: Annotated[list[str], typer.Option("--parameters", metavar="A,B", help="Mnemonics or codes to draw.")],
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    altitude: Altitude = None,
    limits: Limits = None,
    all_qualities: AllQualities = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Any parameters against time, one panel each."""
    from ..pipelines.plots.series import plot_series

    if altitude is not None:
        _range(altitude, "--altitude", "290:310")
        selection = replace(selection, filters=(*selection.filters, f"gdalt={altitude}"))
    selection = replace(selection, parameters=options.listed(parameters))
    _write(db, config, out, overwrite, plot_series, selection, limits=_limits(limits), all_qualities=all_qualities)


@_plot.command()
@options.selects("instruments", "parameters")
def ionogram(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    ionogram_id: Annotated[int | None, typer.Option("--id", metavar="N", help="Its id in `ionograms`.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """One topside ionogram: by its id, or the earliest selected."""
    from ..pipelines.plots.ionogram import plot_ionogram

    if ionogram_id is not None and any(vars(selection).values()):
        raise UsageError("--id names one ionogram; give it without the options that select")
    _write(db, config, out, overwrite, plot_ionogram, selection, ionogram_id=ionogram_id)


@_plot.command()
@options.selects("instruments", "kindats", "parameters", "filters")
def ssies(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    satellite: Annotated[
        str | None, typer.Option("--satellite", metavar="NAME", help="Such as F8. Needed if there are several.")
    ] = None,
    surveys: Annotated[
        list[str] | None,
        typer.Option(
            "--survey", metavar="A,B", help="drifts, density, langmuir, potentials, microprocessor, rpa. Else all."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Survey plots of one DMSP satellite's SSIES data."""
    from ..pipelines.plots.ssies import plot_ssies

    chosen = [name.lower() for name in options.listed(surveys)]
    _write(db, config, out, overwrite, plot_ssies, selection, satellite=satellite, surveys=chosen)


@_plot.command()
@options.selects("parameters", "filters")
def coverage(
    out: Out,
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    overwrite: options.Overwrite = False,
) -> None:
    """A timeline of when each instrument has data."""
    from ..pipelines.plots.coverage import plot_coverage

    _write(db, config, out, overwrite, plot_coverage, selection)
