"""A Prefect server of our own, on loopback. Run as a module, this is that server."""

import gc
import http.client
import os
import shutil
import socket
import sys
import time
from pathlib import Path

from ...config.errors import IonodbError
from .children import Child, Listener, end_with_parent

START_ALLOWANCE_SECONDS = 600.0
_HOST = "127.0.0.1"


def listen(port: int = 0) -> socket.socket:
    """We bind the port and hand it to the server, so that nothing can take it in between."""
    return socket.create_server((_HOST, port), backlog=1024)


class OwnServer:
    """Its data is in `home`. Without `history_days` it is temporary: no UI, no scheduler, and `home` ends with it."""

    def __init__(
        self, listener: socket.socket, home: Path, history_days: int | None = None, on_log: Listener | None = None
    ) -> None:
        self._port, self._home = listener.getsockname()[1], home
        self.ui_url = f"http://{_HOST}:{self._port}"
        self.api_url = f"{self.ui_url}/api"
        # The user's own Prefect settings describe some other server. Only a password for the API carries over.
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "IONODB_"))
        }
        self._password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
        environment |= self.client_environment() | {
            "PREFECT_SERVER_UI_API_URL": self.api_url,
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"{self.ui_url},http://localhost:{self._port}",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        }
        if self._password:
            environment["PREFECT_SERVER_API_AUTH_STRING"] = self._password
        if history_days:
            environment["PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"] = "events,flow_runs"
            environment["PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD"] = f"P{history_days}D"
        else:
            environment["PREFECT_SERVER_UI_ENABLED"] = "false"
        arguments = (listener.fileno(), "lasting" if history_days else "temporary")
        self.child = Child(
            "server", arguments, environment, on_log=on_log, folder=home, descriptors=[listener.fileno()]
        )

    def client_environment(self) -> dict[str, str]:
        """What a process needs to use this server, and to leave the user's own Prefect folder alone."""
        direct = ",".join(filter(None, (os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), _HOST)))
        environment = {"PREFECT_HOME": str(self._home), "PREFECT_API_URL": self.api_url}
        environment |= {"PREFECT_PROFILE": "ephemeral", "NO_PROXY": direct, "no_proxy": direct}
        return environment | ({"PREFECT_API_AUTH_STRING": self._password} if self._password else {})

    def _answers(self) -> bool:
        connection = http.client.HTTPConnection(_HOST, self._port, timeout=1)
        try:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_ALLOWANCE_SECONDS
        while not self._answers():
            if not self.child.running:
                raise IonodbError(f"the Prefect server could not start ({self.child.cause_of_end()})")
            if time.monotonic() > deadline:
                raise IonodbError(f"the Prefect server did not start within {START_ALLOWANCE_SECONDS:.0f} s")
            time.sleep(0.1)


def _serve(descriptor: int, temporary: bool) -> None:
    home = os.environ["PREFECT_HOME"]
    end_with_parent((lambda: shutil.rmtree(home, ignore_errors=True)) if temporary else None)
    gc.set_threshold(50_000)  # starting makes millions of objects and little garbage
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=True)
    gc.freeze()
    config = uvicorn.Config(app, log_level="warning", lifespan="on", timeout_graceful_shutdown=1, timeout_keep_alive=60)
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "temporary")
