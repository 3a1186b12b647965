"""`ionodb serve`'s own process. It keeps a runner going, and a Prefect server too where none is configured."""

import fcntl
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import NoReturn

from ...config.errors import IonodbError
from ...config.settings.reader import wrong_setting
from ..store.database import writing
from .children import Child, Listener
from .configured import api_url, without_passwords
from .plan import Plan
from .runner import READY
from .runtime import Waiting
from .server import START_ALLOWANCE_SECONDS, OwnServer, listen

_RUNNER_GRACE_SECONDS = 2.0
_FIRST_DELAY_SECONDS, _LONGEST_DELAY_SECONDS = 1.0, 60.0


@contextmanager
def sole_service(plan: Plan) -> Iterator[None]:
    """No other `serve` of this file runs meanwhile. The lock is the system's, and ends with this process."""
    folder = plan.state_folder
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("a")
    except OSError as error:
        advice = f"cannot write in {folder}: {error.strerror}. Name a folder that can be written"
        raise wrong_setting(plan.config, ("serve", "state_folder"), advice) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise IonodbError(f"another `ionodb serve` is running, with its state in {folder}") from None
        yield


@contextmanager
def _log_file(path: Path) -> Iterator[Listener]:
    handler = RotatingFileHandler(path, maxBytes=5 * 2**20, backupCount=1, encoding="utf-8")

    def write(line: str) -> None:
        handler.handle(logging.makeLogRecord({"msg": without_passwords(line)}))

    try:
        yield write
    finally:
        handler.close()


@dataclass
class Service:
    plan: Plan
    tell: Listener
    """Takes each line of news."""
    announce: Listener
    """Takes the address of our own server's UI."""
    waiting: Waiting
    force_exports: bool = False

    def _listen(self) -> socket.socket:
        port = self.plan.settings.serve.port
        try:
            return listen(port)
        except OSError as error:
            advice = f"cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another, or 0 for any"
            raise wrong_setting(self.plan.config, ("serve", "port"), advice) from None

    def _start_runner(self, stack: ExitStack, environment: dict[str, str], log: Listener) -> Child:
        ready = threading.Event()
        runner = Child(
            "runner",
            ["force-exports"] if self.force_exports else [],
            {**os.environ, **environment, **self.plan.environment()},
            on_output=lambda line: ready.set() if line == READY else self.tell(line),
            on_log=log,
        )
        stack.callback(lambda: runner.stop(_RUNNER_GRACE_SECONDS if ready.is_set() else 0))
        deadline = time.monotonic() + START_ALLOWANCE_SECONDS
        while not ready.wait(0.1):
            if not runner.running or time.monotonic() > deadline:
                raise IonodbError(f"the deployments could not be made ({without_passwords(runner.cause_of_end())})")
        self.force_exports = False
        return runner

    def _start(self, stack: ExitStack, listener: socket.socket | None, log: Listener) -> dict[str, Child]:
        children, environment = {}, {}
        with self.waiting("Starting a Prefect server" if listener else "Making the deployments"):
            if listener:
                server = OwnServer(listener, self.plan.state_folder, self.plan.settings.serve.history_days, log)
                stack.callback(server.child.stop)  # it needs no grace: its SQLite file survives a kill
                server.wait_until_ready()
                children["Prefect server"], environment = server.child, server.client_environment()
            children["runner"] = self._start_runner(stack, environment, log)
        if listener:
            self.announce(server.ui_url)
        return children

    def _describe(self, url: str | None, log_path: Path) -> None:
        serve = self.plan.settings.serve
        when = f"at '{serve.cron}' ({serve.timezone})" if serve.cron else f"every {self.plan.interval_seconds:g} s"
        self.tell(
            f"Serving the deployment ionodb-scan/{self.plan.name}{f' at {without_passwords(url)}' if url else ''}: "
            f"a scan into {self.plan.database} now, and then {when}. Prefect's log is {log_path}. Ctrl-C stops."
        )

    def run(self) -> NoReturn:
        """Until an exception, as from Ctrl-C. A failure to start is an error; a later one is mended by a restart."""
        url, log_path = api_url(), self.plan.state_folder / "prefect.log"
        with sole_service(self.plan), _log_file(log_path) as log, ExitStack() as lasting:
            listener = None if url else lasting.enter_context(self._listen())
            with writing(self.plan.database):  # a wrong database shows now, not at the first scan
                pass
            delay = None
            while True:
                started = None
                try:
                    with ExitStack() as stack:
                        children = self._start(stack, listener, log)
                        self._describe(url, log_path)
                        started, delay = time.monotonic(), delay or _FIRST_DELAY_SECONDS
                        _watch(children)
                except IonodbError as error:
                    if delay is None:
                        raise
                    if started and time.monotonic() - started > _LONGEST_DELAY_SECONDS:  # a new fault, not the last one
                        delay = _FIRST_DELAY_SECONDS
                    self.tell(f"{error}; starting again in {delay:g} s")
                    time.sleep(delay)
                    delay = min(2 * delay, _LONGEST_DELAY_SECONDS)


def _watch(children: dict[str, Child]) -> NoReturn:
    while True:
        for name, child in children.items():
            if not child.running:
                raise IonodbError(f"the {name} ended ({without_passwords(child.cause_of_end())})")
        time.sleep(0.5)
