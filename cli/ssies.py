"""`ionodb ssies`: what became of agency tapes, and Phase II of their processing."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import IonodbError
from . import options
from .output import counted, print_json, print_listing, printable, say, write_table
from .progress import spinner
from .running import flows, wants_flow

if TYPE_CHECKING:
    from ..models.engines import Database
    from ..pipelines.reduce.run import Reduction, ReductionReport

commands = typer.Typer()
_ssies = typer.Typer(help="DMSP SSIES telemetry: the account of tapes, raw channels, reductions.", no_args_is_help=True)
commands.add_typer(_ssies, name="ssies")

Satellite = Annotated[str | None, typer.Option("--satellite", metavar="NAME", help="The satellite: F8, F9 or F10.")]


def _times(*typed: str | None) -> list[datetime | None]:
    from ..pipelines.selection.dates import parse_time

    return [None if text is None else parse_time(text) for text in typed]


def run_reduction(database: "Database", reduction: "Reduction", as_flow: bool) -> "ReductionReport":
    from ..pipelines.reduce.run import reduce_telemetry

    if not wants_flow(as_flow):
        with spinner("Reducing"):
            return reduce_telemetry(database, reduction)
    with flows():
        from ..pipelines.flows.ssies import reduce_flow
        from ..pipelines.flows.steps import run

        with spinner("Reducing"):
            return run(reduce_flow, database, reduction)


@_ssies.command()
def reduce(
    calibration: Annotated[
        Path | None,
        typer.Option("--calibration", metavar="FILE", help="The instrument's constants, as TOML. It is required."),
    ] = None,
    db: options.Db = None,
    config: options.Config = None,
    satellite: Satellite = None,
    start: options.Start = None,
    end: options.End = None,
    rpa: Annotated[bool, typer.Option("--rpa", help="Fit the RPA's sweeps too, which is slow.")] = False,
    as_flow: options.AsFlow = False,
    as_json: options.AsJson = False,
) -> None:
    """Reduce telemetry to drifts, densities and temperatures. Experimental.

    The satellite is the calibration's. The results take the place of earlier ones for the same seconds.
    """
    from ..pipelines.reduce.run import Reduction, read_calibration

    constants = read_calibration(calibration, satellite)
    database, settings = options.locate(db, config)
    first, last = _times(start, end)
    report = run_reduction(database, Reduction(constants, first, last, rpa, settings.tapes), as_flow)
    for note in report.notes:
        say(f"warning: {note}")
    if as_json:
        print_json(vars(report))
    else:
        groups = {"seconds": report.seconds, **report.products}
        write_table(("of", "what", "n"), [(name, *count) for name, found in groups.items() for count in found.items()])
        print(f"Derived {counted(report.n_sets, 'set')}; {counted(len(report.paths), 'derived file')} changed.")
    if not report.n_sets:
        raise IonodbError("no second of that interval gave a result; the counts say why")


@_ssies.command()
def dump(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The CSV file to write.")],
    db: options.Db = None,
    config: options.Config = None,
    satellite: Satellite = None,
    start: options.Start = None,
    end: options.End = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> None:
    """Write the raw channels as CSV, one row a second. It needs no calibration."""
    from ..pipelines.reduce.dump import dump_channels

    database, settings = options.locate(db, config)
    first, last = _times(start, end)
    written = dump_channels(database, out, satellite, first, last, overwrite=overwrite, settings=settings.tapes)
    if as_json:
        print_json({"path": str(out), "seconds": written})
    else:
        statuses = ", ".join(f"{n:,} {status}" for status, n in sorted(written.items()))
        print(f"Wrote {counted(sum(written.values()), 'second')} ({statuses}) to {printable(str(out))}")


@_ssies.command()
def tapes(
    db: options.Db = None,
    config: options.Config = None,
    sources: options.Sources = None,
    playbacks: Annotated[bool, typer.Option("--playbacks", help="List each playback instead.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Show how many playbacks and seconds of each agency tape were accepted and rejected, by reason."""
    from ..pipelines.reduce.listing import playback_list, tape_counts

    rows = (playback_list if playbacks else tape_counts)(options.locate(db, config)[0], sources or ())
    if as_json:
        print_json(rows)
    else:
        print_listing(rows)


@_ssies.command("example-calibration")
def example_calibration() -> None:
    """Print a FICTITIOUS calibration, as a template for a real one."""
    from ..config.ssies_calibration import EXAMPLE

    print(EXAMPLE.read_text(encoding="utf-8"), end="")
