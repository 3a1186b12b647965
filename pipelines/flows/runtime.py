"""The Prefect API that a command's flows report to: the configured one, or else a temporary server."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from ...config.errors import IonodbError
from .configured import api_url, without_passwords
from .server import OwnServer, listen

Waiting = Callable[[str], AbstractContextManager[object]]
"""Shows its label for as long as it is entered."""

_DRAIN_SECONDS = 10.0


@contextmanager
def environment_set(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def api_fault(url: str, error: BaseException) -> IonodbError:
    cause = str(error).partition("\n")[0] or type(error).__name__
    return IonodbError(
        without_passwords(f"the Prefect API at {url} cannot be used: {cause}. ")
        + "Start that server, or set PREFECT_API_URL to nothing to run without it"
    )


def check_api(url: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # unlike the health check, this needs the right key
            client.raise_for_api_version_mismatch()
    except Exception as error:
        raise api_fault(url, error) from None


def _send_what_is_left() -> None:
    """Task states and logs are sent by threads, which would complain at exit of a server that is gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        with suppress(TimeoutError):
            worker.drain_all(timeout=_DRAIN_SECONDS)


def _temporary_server(stack: ExitStack) -> OwnServer:
    home = stack.enter_context(tempfile.TemporaryDirectory(prefix="ionodb-prefect-", ignore_cleanup_errors=True))
    with listen() as listener:
        server = OwnServer(listener, Path(home))
    stack.callback(server.child.stop)
    stack.enter_context(environment_set(server.client_environment()))
    return server


@contextmanager
def prefect_api(waiting: Waiting = nullcontext) -> Iterator[str]:
    """Flows may be run inside this. It gives the API's address. Entered again from inside, it uses the same server.

    Import the flows inside it too: Prefect reads its settings, and makes its folder, as it is imported.
    """
    with ExitStack() as stack:
        url = api_url()
        # The commands have their own words for what happens. Prefect's log still goes to the API.
        quiet = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"
        stack.enter_context(environment_set({quiet: os.environ.get(quiet, "CRITICAL")}))
        with nullcontext() if url else waiting("Starting a temporary Prefect server"):
            server = None if url else _temporary_server(stack)
            import httpx  # while the server starts
            from prefect.settings import PREFECT_API_URL, temporary_settings

            if server:
                server.wait_until_ready()
                url = server.api_url
        assert url
        try:
            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
            check_api(url)
            stack.callback(_send_what_is_left)
            yield url
        except httpx.HTTPError as error:
            raise api_fault(url, error) from None
