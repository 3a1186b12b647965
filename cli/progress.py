"""Signs of life on a terminal. Elsewhere, standard error gets plain lines only."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .output import say


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    # No thread of its own, so that workers can be forked.
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        task, drawn = bar.add_task(label, total=None), 0.0

        def update(done: int, total: int) -> None:
            nonlocal drawn
            if time.monotonic() - drawn > 0.1:
                bar.update(task, completed=done, total=total, refresh=True)
                drawn = time.monotonic()

        yield update


@contextmanager
def long_progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """For work that may take hours: where there is no terminal for a bar, a line for each tenth."""
    tenths = 0

    def tell(done: int, total: int) -> None:
        nonlocal tenths
        if 10 * done // total > tenths:
            tenths = 10 * done // total
            say(f"{label}: {10 * tenths}%")

    with progress_bar(label) as bar:
        yield bar or tell


@contextmanager
def spinner(label: str) -> Iterator[None]:
    if not sys.stderr.isatty():
        say(f"{label}...")
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(label):
        yield
