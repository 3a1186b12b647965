"""`ionodb verify` and `ionodb remove`."""

from dataclasses import asdict
from typing import Annotated

import typer

from .options import AsJson, Config, Db, Experiments, Sources, locate
from .output import counted, print_json, printable

commands = typer.Typer()


@commands.command()
def verify(
    db: Db = None,
    config: Config = None,
    sources: Annotated[
        bool, typer.Option("--sources", help="Also read each source file, and compare its hash.")
    ] = False,
    derived: Annotated[
        bool, typer.Option("--derived", help="Also compute plasma and neutrals again, and compare.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Check the schema, counts and references."""
    from ..pipelines.maintain import verify as checks

    database, settings = locate(db, config)
    result = checks.verify(database, sources=sources, derived=derived, limits=settings.limits)
    if as_json:
        print_json(asdict(result))
    else:
        for problem in result.problems:
            print(printable(problem))
        checked = f"{counted(result.files, 'file')}, {counted(result.rows, 'row')}"
        checked += f" and {counted(result.sources, 'source')}" if sources else ""
        print(f"Checked {checked}: {counted(len(result.problems), 'problem')}.")
    if result.problems:
        raise typer.Exit(1)


@commands.command()
def remove(
    names: Annotated[list[str] | None, typer.Argument(metavar="[FILE]...", help="Files, by name, path or id.")] = None,
    db: Db = None,
    config: Config = None,
    sources: Sources = None,
    experiments: Experiments = None,
    ids: Annotated[
        list[int] | None, typer.Option("--id", metavar="ID", help="A file by its id in `ionodb list files`.")
    ] = None,
    rejection: Annotated[
        bool, typer.Option("--rejection", help="Strike off only these files' rejections, and keep all rows.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would go, and change nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Take files or experiments out of the database.

    The source files are not touched.
    """
    from ..pipelines.maintain import remove as removal

    named = [*(names or ()), *(sources or ()), *(ids or ())]
    done = removal.remove(locate(db, config)[0], named, experiments or (), dry_run=dry_run, only_rejections=rejection)
    if as_json:
        print_json(asdict(done))
        return
    for entry in done.files:
        part = " (its other experiments stay)" if entry.segments else ""
        print(
            printable(
                f"{entry.path}: {'its rejection' if entry.was_rejected else counted(entry.records, 'record')}{part}"
            )
        )
    total = counted(sum(entry.records for entry in done.files), "record")
    print(f"{'Would remove' if dry_run else 'Removed'} {total} of {counted(len(done.files), 'file')}.")
