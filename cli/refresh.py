"""`ionodb refresh`."""

from dataclasses import asdict
from typing import Annotated

import typer

from .options import AsJson, Config, Db, locate
from .output import counted, print_json, printable

commands = typer.Typer()


@commands.command()
def refresh(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...", help="Source files' names or paths. By default every file that is out of date."
        ),
    ] = None,
    db: Db = None,
    config: Config = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the files, and change nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Rebuild `plasma` and the other derived tables after values were corrected by UPDATE."""
    from ..pipelines.maintain.refresh import refresh as rebuild

    database, _ = locate(db, config)
    report = rebuild(database, sources or (), dry_run=dry_run)
    if as_json:
        print_json(asdict(report))
        return
    for path in report.files:
        print(printable(path))
    if not report.files:
        print("plasma and neutrals are up to date.")
    elif dry_run:
        print(f"Would refresh {counted(len(report.files), 'file')}.")
    else:
        rows = ", ".join(
            f"{counted(count, 'row')} of {name}"
            for name, count in report.rows.items()
            if count or name in ("plasma", "neutrals")
        )
        print(f"Refreshed {counted(len(report.files), 'file')} ({rows}).")
