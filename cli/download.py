"""`ionodb download`."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..config.errors import IonodbError, UsageError
from .options import AsJson, Config, selects
from .output import counted, print_json, printable, say
from .progress import progress_bar

if TYPE_CHECKING:
    from ..config.settings import Settings
    from ..pipelines.selection.terms import Selection
    from ..pipelines.sources.download.report import Item
    from ..pipelines.sources.download.run import Progress, Watcher

commands = typer.Typer()


def _with_user(settings: "Settings", **given: str | None) -> "Settings":
    try:
        user = replace(settings.download, **{key: text for key, text in given.items() if text is not None})  # type: ignore[arg-type]
    except ValueError as error:
        key, _, rule = str(error).partition(" ")
        raise UsageError(f"--{key.replace('_', '-')} {rule}") from None
    return replace(settings, download=user)


@contextmanager
def _transfer_bar(label: str) -> Iterator["Progress | None"]:
    if not sys.stderr.isatty():
        say(f"{label}...")
        yield None
        return
    from rich import progress
    from rich.console import Console

    name = progress.TextColumn("{task.description}", markup=False)  # the site chose it
    columns = (name, progress.BarColumn(), progress.DownloadColumn(), progress.TransferSpeedColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _watcher(as_json: bool) -> "Watcher":
    from ..pipelines.sources.download.report import Result
    from ..pipelines.sources.download.run import Watcher

    class Terminal(Watcher):
        def settled(self, item: "Item") -> None:
            if item.result in (Result.FAILED, Result.SKIPPED, Result.WITHDRAWN):
                say(str(item))
            elif not as_json and not item.known:
                print(printable(str(item)), flush=True)

        def retrying(self, message: str) -> None:
            say(message)

        def listing(self) -> AbstractContextManager["Progress | None"]:
            return progress_bar("Listing experiments")

        def fetching(self, name: str, number: int, total: int) -> AbstractContextManager["Progress | None"]:
            return _transfer_bar(f"Fetching {name} ({number:,} of {total:,})")

    return Terminal()


@commands.command()
@selects("sources", "experiments", "parameters", "filters", "preferred", "clean", "by_sample")
def download(
    url: Annotated[str, typer.Argument(metavar="URL", help="The front page of a Madrigal site.")],
    selection: "Selection",
    to: Annotated[Path, typer.Option("--to", metavar="FOLDER", help="Where to put the files.")] = Path(),
    user_name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Your name, for the site's log. The settings may give all three.")
    ] = None,
    user_email: Annotated[str | None, typer.Option(metavar="TEXT", help="Your e-mail address.")] = None,
    user_affiliation: Annotated[str | None, typer.Option(metavar="TEXT", help="Your affiliation.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List what would be fetched, and write nothing.")] = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Fetch the new and changed default HDF5 files of a Madrigal site into a folder."""
    from ..config.settings import load_settings
    from ..pipelines.sources.download import run
    from ..pipelines.sources.download.report import Request

    settings = _with_user(
        load_settings(config), user_name=user_name, user_email=user_email, user_affiliation=user_affiliation
    )
    instruments, kindats = tuple(selection.instruments), tuple(selection.kindats)
    request = Request(url, to.expanduser(), instruments, kindats, selection.start, selection.end, dry_run)
    report = run.download(request, settings, _watcher(as_json))
    for note in report.notes:
        say(f"note: {note}")
    if as_json:
        print_json(report.as_json())
    elif report.items or not report.fault:
        files = counted(len(report.fetched), "file")
        done = f"Would fetch {files}" if dry_run else f"Fetched {files} ({report.counts()['bytes'] / 1e6:,.1f} MB)"
        print(f"{done}: {report.summary()}.")
    if report.fault:
        raise IonodbError(report.fault)
    if report.failed:
        raise typer.Exit(1)
