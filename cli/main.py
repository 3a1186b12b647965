"""The `ionodb` command. Each command imports what it needs when it runs, so that the others start quickly."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from ..config import VERSION
from ..config.errors import IonodbError, UsageError
from . import (
    cite,
    conjunctions,
    db,
    demo,
    download,
    export,
    holdings,
    ingest,
    inspect,
    maintain,
    plot,
    prefer,
    query,
    refresh,
    serve,
    ssies,
    web,
)
from .encoding import use_utf8_for_ascii
from .output import say

app = typer.Typer(
    help="Ionospheric radar, optical and satellite files into SQL, and back out.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (
    ingest,
    inspect,
    query,
    holdings,
    export,
    cite,
    prefer,
    conjunctions,
    plot,
    download,
    serve,
    web,
    maintain,
    refresh,
    ssies,
    db,
    demo,
):
    app.add_typer(_module.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ionodb {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _spare_the_last_collection() -> None:
    """It would walk every object. But HDF5 crashes at exit on what a failed `h5py.File` has left uncollected."""
    if "h5py" not in sys.modules:
        gc.freeze()


def main() -> None:
    use_utf8_for_ascii()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads take a core from the workers
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    atexit.register(_spare_the_last_collection)
    try:
        app()
    except IonodbError as error:
        say(f"error: {error}", lines=True)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except UnicodeEncodeError as error:  # bytes that could not be decoded have come as far as a database or a file
        say(f"error: '{error.object[max(0, error.start - 40) : error.end + 40]}' is not valid {error.encoding} text")
        sys.exit(1)
    except OSError as error:
        say(f"error: {error.filename + ': ' if error.filename else ''}{error.strerror or error}")
        sys.exit(1)
