"""`ionodb status` and `ionodb list`."""

from typing import Annotated

import typer

from ..config.errors import UsageError
from .options import AsJson, Config, Db, locate_or_create
from .output import print_json, print_listing, printable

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


@commands.command()
def status(db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Show the last run, the data of each instrument, and rejected files."""
    from ..pipelines.store import holdings
    from ..pipelines.store.database import reading

    database = locate_or_create(db, config)
    with reading(database) as connection:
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
        print_listing(found["instruments"])
    if found["rejected"]:
        print("\nRejected:")
        for row in found["rejected"]:
            print(printable(f"  {row['path']}: {row['message']}"))
        print("To strike one off, and keep what was loaded from its path before: ionodb remove --rejection PATH")


@commands.command("list")
def list_(
    what: Annotated[
        str, typer.Argument(metavar="WHAT", help="experiments, files, instruments, parameters or duplicates.")
    ],
    db: Db = None,
    config: Config = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Instruments and parameters that have no data, too.")
    ] = False,
    derived: Annotated[bool, typer.Option("--derived", help="The parameters that can be derived.")] = False,
    as_json: AsJson = False,
) -> None:
    """List experiments, files, instruments, parameters or duplicates."""
    from ..pipelines.store.database import reading
    from ..pipelines.store.holdings import check_listing, listing

    check_listing(what)
    if derived:
        from ..pipelines.derive.account import derived_listing

        if what != "parameters":
            raise UsageError("--derived goes with `ionodb list parameters`")
        rows = derived_listing()
    else:
        with reading(locate_or_create(db, config)) as connection:
            rows = listing(connection, what, everything=everything)
    if as_json:
        print_json(rows)
    else:
        print_listing(rows, {"files": _FILE_COLUMNS, "duplicates": DUPLICATE_COLUMNS}.get(what))
