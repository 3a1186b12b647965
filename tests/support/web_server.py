"""`ionodb web` in a process of its own, on a free port of this machine."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.helpers import IONODB, address


@dataclass(frozen=True)
class Server:
    url: str
    """With a closing slash."""
    process: subprocess.Popen
    client: httpx.Client
    folder: Path

    def get(self, path, **arguments):
        return self.client.get(path, params=arguments or None)

    def log(self):
        return (self.folder / "log").read_text()

    def temporary_files(self):
        return sorted((self.folder / "tmp").glob("ionodb-web-*"))


@contextmanager
def web_server(database, settings="", *options):
    """`settings` is the text of the `[web]` section."""
    with tempfile.TemporaryDirectory(prefix="web-") as name:  # short, since a Unix socket lies in it
        (folder := Path(name)).joinpath("tmp").mkdir()
        (folder / "ionodb.toml").write_text(f"[web]\n{settings}\n")
        command = [*IONODB, "web", "--port", "0", "--db", address(database), *options]
        environment = os.environ | {"TMPDIR": str(folder / "tmp")}
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(
                command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=log, text=True
            ) as process,
        ):
            try:
                said = process.stdout.readline()
                assert said.startswith("Serving http://"), (folder / "log").read_text()
                url = said.split()[1]
                with httpx.Client(base_url=url, timeout=120, trust_env=False, verify=False) as client:
                    yield Server(url, process, client, folder)
            finally:
                process.terminate()
        said = (folder / "log").read_text()
        assert "Traceback" not in said, said
