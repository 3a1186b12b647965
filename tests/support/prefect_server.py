"""One real Prefect server for all the tests that use the fixture `prefect_url`."""

import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import httpx

from ionodb.pipelines.flows.server import OwnServer, listen
from tests.support.speed import keep_migrated

PATIENCE_SECONDS = 300
PLAIN_HTTP = {"timeout": 60, "trust_env": False, "verify": False}
"""With no proxy, and without the time that loading certificates takes."""
RUNNING = ExitStack()
"""Closing it stops the server."""


@cache
def shared_server():
    home = RUNNING.enter_context(tempfile.TemporaryDirectory(prefix="ionodb-test-prefect-", ignore_cleanup_errors=True))
    with listen() as listener:
        server = OwnServer(listener, Path(home), history_days=1)
    RUNNING.callback(server.child.stop)
    RUNNING.callback(shared_server.cache_clear)
    server.wait_until_ready()
    keep_migrated(Path(home, "prefect.db"))
    return server


def ask(url, what, **body):
    """What the API holds of a kind, such as flow_runs or artifacts."""
    return httpx.post(f"{url}/{what}/filter", json=body, **PLAIN_HTTP).raise_for_status().json()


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
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < PATIENCE_SECONDS, explain()
        time.sleep(min(0.1 + waited / 10, 1))  # asking is work for the server
    return value
