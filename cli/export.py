"""`ionodb export`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..notices import of_export
from . import options
from .output import counted, print_json, printable, tell
from .running import run_export

if TYPE_CHECKING:
    from ..pipelines.export.job import ExportReport
    from ..pipelines.selection import Selection

commands = typer.Typer()
_FORMAT_HELP = (
    "cbf, blocked, unblocked, madrigal, character, hdf5, netcdf, csv, parquet, ssies-phase1 or ssies-phase2. "
    "By default the suffix of OUT decides, and an unknown one gives cbf."
)


def show_report(report: "ExportReport", as_json: bool = False) -> None:
    tell(of_export(report))
    if as_json:
        print_json(asdict(report))
    else:
        names = printable(", ".join(map(str, report.paths)))
        print(f"Wrote {counted(report.n_records, 'data record')} as {report.format} to {names}")


@commands.command()
@options.selects()
def export(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    selection: "Selection",
    db: options.Db = None,
    config: options.Config = None,
    format_name: Annotated[str | None, typer.Option("--format", metavar="NAME", help=_FORMAT_HELP)] = None,
    no_headers: Annotated[
        bool, typer.Option("--no-headers", help="Leave out the catalogue and header records.")
    ] = False,
    scan_lines: Annotated[bool, typer.Option("--scan-lines", help="Write the scan lines of ionograms too.")] = False,
    for_madrigal: Annotated[
        bool, typer.Option("--for-madrigal", help="Write only what Madrigal reads rightly.")
    ] = False,
    overwrite: options.Overwrite = False,
    as_flow: options.AsFlow = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a selection as CEDAR, HDF5, netCDF, CSV or Parquet.

    The options that select may be repeated. With none, everything is written.
    """
    database, settings = options.locate(db, config)
    if scan_lines:
        settings = replace(settings, ionograms=replace(settings.ionograms, export_scan_lines=True))
    report = run_export(
        database,
        out,
        selection,
        as_flow,
        format=format_name,
        headers=not no_headers,
        for_madrigal=for_madrigal,
        overwrite=overwrite,
        settings=settings,
    )
    show_report(report, as_json)
