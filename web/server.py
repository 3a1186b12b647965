"""Listening, and stopping."""

import ipaddress
import signal
import socket
from collections.abc import Callable

import uvicorn

from ..config.errors import IonodbError, TransientError
from ..config.settings import Settings
from ..models.engines import Database
from ..pipelines.store.database import reading
from .app import create_app
from .site import Site


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family, backlog=512)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise IonodbError(f"cannot listen on {host}, port {port}: {cause}. Give another --host or --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a reply's body waits 40 ms after its head
    return listener


def serve(
    database: Database,
    settings: Settings,
    host: str,
    port: int,
    announce: Callable[[str], None],
    say: Callable[[str], None],
) -> None:
    """Until SIGINT or SIGTERM. `announce` is given the address once requests can be sent to it."""
    try:
        with reading(database):
            pass
    except TransientError as error:
        say(f"warning: {error}")
    app = create_app(Site(database, settings))
    # With no access log, visitors' addresses are not kept, nor the names that Madrigal's clients send.
    config = uvicorn.Config(
        app, access_log=False, log_level="warning", server_header=False, ws="none", timeout_graceful_shutdown=1
    )
    server = uvicorn.Server(config)
    with _listen(host, port) as listener:
        # uvicorn takes the signals only once its loop runs, and raises them again when it has stopped.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        address, port = listener.getsockname()[:2]
        if not ipaddress.ip_address(address).is_loopback:
            say(f"warning: there is no login, so anyone who can reach {address} can read the whole archive")
        announce(f"http://{f'[{address}]' if ':' in address else address}:{port}/")
        server.run([listener])
    say("Stopped.")
