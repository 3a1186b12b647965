"""`ionodb status` and `ionodb list`."""

from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import UsageError
from .options import AsJson, Config, Db, locate, reading_or_new, selects
from .output import print_fitted, print_json, print_listing, printable

if TYPE_CHECKING:
    from ..pipelines.selection.terms import Selection

commands = typer.Typer()
_FILE_COLUMNS = (
    "id",
    "name",
    "format",
    "status",
    "n_records",
    "start_time",
    "end_time",
    "pi",
    "data_status",
    "citation",
    "message",
)
DUPLICATE_COLUMNS = (
    "file_id",
    "name",
    "kinst",
    "kindat",
    "records",
    "start_time",
    "end_time",
    "preferred_file_id",
    "preferred",
    "reason",
)
# The columns that a narrow terminal does without, the first first.
_SPARE = {
    "experiments": ("files", "end_time"),
    "files": ("citation", "pi", "data_status", "end_time", "format", "n_records", "start_time"),
    "instruments": ("altitude_km", "category", "longitude", "latitude"),
    "parameters": ("scale", "model"),
    "duplicates": ("end_time", "kindat", "preferred_file_id", "file_id", "kinst", "start_time"),
}


@commands.command()
def status(db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Show the last run, the data of each instrument, and rejected files."""
    from ..pipelines.store import holdings

    database, _ = locate(db, config)
    with reading_or_new(database) as connection:
        found = holdings.status(connection)
    if as_json:
        print_json({"database": str(database), **found})
        return
    print(f"Database: {printable(str(database))}")
    print("Files:    " + ", ".join(f"{count:,} {name}" for name, count in found["files"].items()))
    if run := found["last_run"]:
        counts = ", ".join(f"{run[name]:,} {name}" for name in ("loaded", "unchanged", "skipped", "rejected"))
        print(f"Last run: ended {run['finished_at']:%Y-%m-%d %H:%M:%S} UTC; {counts}")
    if found["instruments"]:
        print()
        print_fitted(found["instruments"], None, ("files", "records"), "--json")
    if found["rejected"]:
        print("\nRejected:")
        for row in found["rejected"]:
            print(printable(f"  {row['path']}: {row['message']}"))
        print("To strike one off, and keep what was loaded from its path before: ionodb remove --rejection PATH")


@commands.command("list")
@selects()
def list_(
    what: Annotated[
        str, typer.Argument(metavar="WHAT", help="experiments, files, instruments, parameters or duplicates.")
    ],
    selection: "Selection",
    db: Db = None,
    config: Config = None,
    everything: Annotated[
        bool, typer.Option("--all", help="List instruments and parameters that have no data too.")
    ] = False,
    derived: Annotated[bool, typer.Option("--derived", help="List the parameters that can be derived.")] = False,
    wide: Annotated[bool, typer.Option("--wide", help="Every column in full, however narrow the terminal.")] = False,
    as_json: AsJson = False,
) -> None:
    """List experiments, files, instruments, parameters or duplicates.

    The options that select are those of `export`. They keep the entries that have a selected record, and the times
    and counts shown are still those of the whole entry. If nothing matches, the error names the nearest data.

    On a terminal the table is fitted to the width: times lose their seconds, lesser columns are left out, and long
    texts are cut. Nothing is cut with --wide or --json, or in a pipe or a file.
    """
    from ..pipelines.store.database import reading
    from ..pipelines.store.holdings import check_listing, listing

    check_listing(what)
    is_narrowed = any(vars(selection).values())
    if is_narrowed and (everything or derived):
        raise UsageError("--all and --derived list what need have no data; give them without the options that select")
    if derived:
        from ..pipelines.derive.account import derived_listing

        if what != "parameters":
            raise UsageError("--derived goes with `ionodb list parameters`")
        rows = derived_listing()
    elif is_narrowed:
        from ..pipelines.selection.listed import selected_listing

        database, settings = locate(db, config)
        with reading(database) as connection:
            rows = selected_listing(connection, what, selection, settings)
    else:
        with reading_or_new(locate(db, config)[0]) as connection:
            rows = listing(connection, what, everything=everything)
    names = {"files": _FILE_COLUMNS, "duplicates": DUPLICATE_COLUMNS}.get(what)
    if as_json:
        print_json(rows)
    elif wide:
        print_listing(rows, names)
    else:
        print_fitted(rows, names, _SPARE[what], "--wide")
