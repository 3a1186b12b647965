"""A PostgreSQL server of our own, from the programs that are installed. It listens only on a socket in its folder."""

import os
import shutil
import stat
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psycopg

NOT_INSTALLED = "PostgreSQL's server is not installed (on Debian or Ubuntu: apt-get install postgresql)"
_USER = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root


@cache
def programs():
    """The folder of the server that is on the PATH, or else of Debian's newest, or None."""
    if found := shutil.which("postgres"):
        return Path(found).resolve().parent
    debians = Path("/usr/lib/postgresql").glob("*/bin/postgres")
    return max((path.parent for path in debians), key=lambda folder: float(folder.parent.name), default=None)


@dataclass(frozen=True)
class PostgresServer:
    folder: Path

    def url(self, database="postgres"):
        return f"postgresql://postgres@/{database}?host={self.folder}"

    def execute(self, *statements):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            for statement in statements:
                connection.execute(statement)

    def crash_and_restart(self):
        self.control("restart")

    def control(self, action):
        self.call("pg_ctl", action, "--wait", "--mode=immediate", f"--log={self.folder / 'log'}")

    def call(self, program, *arguments):
        # The developer's PGPORT and the like would change where it listens.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        command = [programs() / program, f"--pgdata={self.folder / 'data'}", *arguments]
        done = subprocess.run(command, env=environment, cwd=self.folder, user=_USER, capture_output=True, text=True)
        if done.returncode:
            log = self.folder / "log"
            raise RuntimeError(f"{program} failed: {done.stderr}{log.read_text()[-2000:] if log.exists() else ''}")


@cache
def _collation():
    """Most sites sort text by a language's rules, and not by its bytes. ICU has them from PostgreSQL 15 on."""
    offered = subprocess.run([programs() / "initdb", "--help"], capture_output=True, text=True).stdout
    return ["--locale=C", *(["--locale-provider=icu", "--icu-locale=en-US"] if "--icu-locale" in offered else [])]


def _reachable_temporary_folder():
    folder = Path(tempfile.gettempdir()).resolve()
    is_open = all(path.stat().st_mode & stat.S_IXOTH for path in (folder, *folder.parents))
    return folder if is_open or not _USER else "/tmp"


@contextmanager
def postgres_server(**settings):
    if not programs():
        raise RuntimeError(NOT_INSTALLED)
    with tempfile.TemporaryDirectory(prefix="ionodb-pg-", dir=_reachable_temporary_folder()) as folder:
        if _USER:
            shutil.chown(folder, _USER)
        server = PostgresServer(Path(folder))
        server.call("initdb", "--username=postgres", "--auth=trust", "--no-sync", "--encoding=UTF8", *_collation())
        settings |= {"listen_addresses": "", "unix_socket_directories": folder}
        with Path(folder, "data/postgresql.conf").open("a") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())
        server.control("start")
        try:
            yield server
        finally:
            server.control("stop")
