"""`ionodb ingest`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..notices import of_ingest
from .options import AsFlow, AsJson, CodeTable, Config, Db, InputFormat, Salvage, locate
from .output import counted, print_json, printable, tell
from .running import run_ingest

if TYPE_CHECKING:
    from ..pipelines.sources.outcomes import IngestReport

commands = typer.Typer()
_MOST_SKIPPED = 5


def show_report(report: "IngestReport", seconds: float, as_json: bool = False) -> None:
    tell(of_ingest(report))
    if as_json:
        print_json(report.as_json())
        return
    for replacement in report.replacements:
        print(printable(f"Replaced {replacement}"))
    counts = report.counts()
    rest = ", ".join(f"{counts[name]:,} {name}" for name in ("unchanged", "skipped", "rejected"))
    print(
        f"{'Would load' if report.dry_run else 'Loaded'} {counted(counts['loaded'], 'file')} "
        f"({counted(counts['records'], 'record')}, {counted(counts['values'], 'value')}) in {seconds:.1f} s; {rest}."
    )
    for outcome in report.skipped[:_MOST_SKIPPED]:
        print(printable(f"Skipped {outcome.path}: {outcome.message}"))
    if (more := len(report.skipped) - _MOST_SKIPPED) > 0:
        print(f"Skipped {more:,} more, which --json names.")


@commands.command()
def ingest(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="PATH...", help="Files, folders and archives.", readable=False)
    ] = None,
    db: Db = None,
    config: Config = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many processes read files. By default one for each core, up to 8.")
    ] = None,
    format_name: InputFormat = None,
    code_table: CodeTable = None,
    salvage: Salvage = False,
    reprocess: Annotated[
        bool, typer.Option("--reprocess", help="Reload what an older reader loaded; with no PATH, all of it.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read and check everything, but write nothing.")] = False,
    as_flow: AsFlow = False,
    as_json: AsJson = False,
) -> None:
    """Load files, folders, and tar or zip archives."""
    from ..pipelines.formats.contract import ReadOptions
    from ..pipelines.ingest.run import IngestOptions, default_workers

    began = time.monotonic()
    database, settings = locate(db, config)
    read = ReadOptions(settings, format_name, code_table, salvage)
    options = IngestOptions(read, workers or default_workers(), dry_run, reprocess)
    report = run_ingest(database, paths or [], options, as_flow)
    show_report(report, time.monotonic() - began, as_json)
    if report.rejected:
        raise typer.Exit(1)
