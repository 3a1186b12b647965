"""A job's own process, in which a reply of data is written to a file."""

import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path

import sqlalchemy as sa

from ..config.settings import Settings
from ..models.engines import Database
from ..pipelines.store.database import reading
from .errors import Refusal, as_refusal

BODY = "body"
# Otherwise PostgreSQL goes on with the query of a process that was killed. It can from release 14, on Linux.
_NOTICE_LOSS = """
SELECT set_config(name, '500', true) FROM pg_settings
WHERE name = 'client_connection_check_interval' AND strpos(version(), 'linux') > 0"""


@dataclass(frozen=True)
class Head:
    """What goes before a reply's body."""

    media_type: str
    file_name: str | None = None
    """Of an attachment. It is ASCII, with no quote."""
    headers: Mapping[str, str] = field(default_factory=dict)


TEXT = Head("text/plain; charset=utf-8")


@dataclass(frozen=True)
class Job:
    database: Database
    settings: Settings
    folder: Path
    """Its own. The server deletes it, whatever becomes of the job."""

    @property
    def body(self) -> Path:
        return self.folder / BODY

    @staticmethod
    def prepare(connection: sa.Connection) -> sa.Connection:
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql(_NOTICE_LOSS)
        return connection

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with reading(self.database) as connection:
            yield self.prepare(connection)


Work = Callable[[Job], Head]
"""Writes `job.body`. It is pickled, so it is a module's function, or a `partial` of one."""


def _end_with_server(job: Job) -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    shutil.rmtree(job.folder, ignore_errors=True)
    os._exit(1)


def run_job(work: Work, job: Job, results: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server answers Ctrl-C
    os.nice(5)  # pages come first
    threading.Thread(target=_end_with_server, args=(job,), daemon=True).start()
    tempfile.tempdir = str(job.folder)
    try:
        results.send(work(job))
    except Exception as error:
        refusal = as_refusal(error, job.database)
        if str(job.folder) in refusal.message:
            refusal = Refusal(refusal.status, refusal.message.replace(f"{job.folder}{os.sep}", ""))
        results.send(refusal)
