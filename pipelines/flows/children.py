"""Child processes that cannot outlive their parent, however it ends."""

import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

Listener = Callable[[str], None]


class Child:
    """One of this package's modules, run in a process group of its own, where Ctrl-C does not reach it.

    Its standard input is a pipe that only we hold. The module calls `end_with_parent`, which waits for it to close.
    """

    def __init__(
        self,
        module: str,
        arguments: Sequence[object],
        environment: Mapping[str, str],
        *,
        on_output: Listener | None = None,
        on_log: Listener | None = None,
        folder: Path | None = None,
        descriptors: Sequence[int] = (),
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}.{module}", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**environment, "PYTHONIOENCODING": "utf-8:backslashreplace"},
            cwd=folder,
            pass_fds=descriptors,
            start_new_session=True,
        )
        self._last_lines: deque[str] = deque(maxlen=1)
        self._stopped = False
        self._readers = [
            threading.Thread(target=self._pass_on, args=pair, daemon=True)
            for pair in ((self._process.stdout, on_output), (self._process.stderr, on_log))
        ]
        for reader in self._readers:
            reader.start()

    def _pass_on(self, stream: IO[bytes], listener: Listener | None) -> None:
        with stream:
            for raw in stream:
                line = raw.decode(errors="replace").rstrip()
                if line and stream is self._process.stderr:
                    self._last_lines.append(line)
                if listener:
                    with suppress(OSError):  # a closed terminal or a full disk must not block the child
                        listener(line)

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def cause_of_end(self) -> str:
        self.stop()
        code = self._process.returncode
        if code < 0:
            return f"it was ended by signal {-code}"
        return f"exit code {code}{''.join(f': {line}' for line in self._last_lines)}"

    def stop(self, grace_seconds: float = 0.0) -> None:
        """Ask it to end, and then end it with all that it has started."""
        if self._stopped:
            return
        try:
            if grace_seconds:
                self._process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(grace_seconds)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._stopped = True
            self._process.wait()
            assert self._process.stdin
            self._process.stdin.close()
        for reader in self._readers:
            reader.join(1)


def end_with_parent(last_act: Callable[[], None] | None = None) -> None:
    """In a `Child`: kill this process and its own children as soon as the parent is gone."""

    def watch() -> None:
        try:
            while os.read(0, 1):
                pass
            if last_act:
                last_act()
        finally:
            os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
