"""One real Prefect server for all the tests of a process. Import `prefect_url` into a test module to use it."""

import atexit
import tempfile
import time
from functools import cache
from pathlib import Path

import httpx
import pytest

from ionodb.pipelines.flows.server import OwnServer, listen

PATIENCE_SECONDS = 300


@cache
def shared_server():
    home = tempfile.TemporaryDirectory(prefix="ionodb-test-prefect-", ignore_cleanup_errors=True)
    with listen() as listener:
        server = OwnServer(listener, Path(home.name), history_days=1)
    atexit.register(lambda: (server.child.stop(), home.cleanup()))
    server.wait_until_ready()
    return server


@pytest.fixture
def prefect_url(monkeypatch):
    """Configures the shared server as the Prefect API, for this process and the commands that it runs."""
    url = shared_server().api_url
    monkeypatch.setenv("PREFECT_API_URL", url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return url


def ask(url, what, **body):
    """What the API holds of a kind, such as flow_runs or artifacts."""
    return httpx.post(f"{url}/{what}/filter", json=body, timeout=60, trust_env=False).raise_for_status().json()


def last_run(url, flow_name):
    """The latest that has ended. Another test's deployment may have left runs that are scheduled for later."""
    ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED"]}}}
    (run,) = ask(
        url, "flow_runs", flows={"name": {"any_": [flow_name]}}, flow_runs=ended, sort="START_TIME_DESC", limit=1
    )
    return run


def of_run(url, what, run):
    """A run's artifacts, logs or task_runs."""
    return ask(url, what, **{what: {"flow_run_id": {"any_": [run["id"]]}}})


def eventually(condition, explain=str):
    """The first true value of a condition. The wait is long, since it is no test of speed."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)
    return value
