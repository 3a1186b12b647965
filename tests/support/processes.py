"""Commands that a test signals while they run."""

import signal
import subprocess
import time

import psutil
import pytest

from tests.support.helpers import IONODB, address

STARTED = []


@pytest.fixture(autouse=True)
def _no_process_outlives_a_failed_test():
    yield
    while STARTED:
        STARTED.pop().kill()


def heed_ctrl_c():
    """A shell's background job, which this test run may be, inherits that SIGINT is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def launch(database, *arguments):
    command = [*IONODB, *map(str, arguments), "--db", address(database)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    STARTED.append(subprocess.Popen(command, start_new_session=True, preexec_fn=heed_ctrl_c, **pipes))
    return STARTED[-1]


def start(database, *paths):
    return launch(database, "ingest", *paths, "--workers", 2)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.03)
    return found


def all_ended(processes):
    def is_over(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_over, processes))
