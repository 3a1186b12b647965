"""What every process that reads for the writer has in common."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

CRASHED = "the process that read it crashed or was killed"


def can_fork() -> bool:
    """Forking spares a child half a second of imports, but is safe only with no other thread running."""
    return sys.platform == "linux" and threading.active_count() == 1


def serve_parent() -> None:
    """The parent alone answers Ctrl-C, and a worker never outlives it, even when it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = os.getppid()

    def watch() -> None:
        pause = threading.Event()
        while os.getppid() == parent:
            pause.wait(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def interrupts_held() -> Iterator[None]:
    """A worker that starts now inherits the mask, so Ctrl-C cannot reach it before it has learnt to ignore it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
