"""PostgreSQL behind PgBouncer in transaction mode, where all clients take turns on one session of the server."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import ionodb
from tests.support.helpers import run
from tests.support.plain_files import plain_file, write

SETTINGS = """
[databases]
archive = host={host} port={port} dbname={name} user={user}
[pgbouncer]
unix_socket_dir = {folder}
listen_port = 6432
auth_type = trust
auth_file = {folder}/users
pool_mode = transaction
default_pool_size = 1
"""


@pytest.fixture(scope="module")
def pooled(request):
    """The URL of a database with no schema."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pgbouncer is not installed")
    url = request.getfixturevalue("absent_database")("postgresql").url
    server = {"host": url.host or url.query["host"], "port": url.port or 5432, "user": url.username}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "users").write_text(f'"{url.username}" ""\n')
        settings = Path(folder, "pgbouncer.ini")
        settings.write_text(SETTINGS.format(folder=folder, name=url.database, **server))
        # It refuses to run as root. The server's own user can reach the server's socket.
        user = Path(server["host"]).stat().st_uid if os.geteuid() == 0 else None
        if user is not None:
            os.chown(folder, user, -1)
        with subprocess.Popen([program, settings], user=user, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("process up" in line for line in process.stderr)
                yield f"postgresql://{url.username}@/archive?host={folder}&port=6432"
            finally:
                process.kill()


def test_ingest_query_and_export(pooled, tmp_path):
    archive = ionodb.open(pooled)
    for first in (900, 1000):
        files = [write(tmp_path / f"{ti}.cbf", plain_file(ti)) for ti in range(first, first + 8)]
        assert archive.ingest(files).counts()["loaded"] == 8
    for _ in range(2):
        assert archive.query("SELECT count(*) AS n FROM records WHERE kinst = :kinst", kinst=72).n[0] == 48
        assert "Scan" in archive.query("EXPLAIN SELECT * FROM files").iloc[0, 0]
    with pytest.raises(ionodb.IonodbError, match="multiple commands"):
        archive.query("EXPLAIN SELECT 1; COMMIT; BEGIN READ WRITE; DELETE FROM records; COMMIT")
    assert len(pd.read_csv(archive.export(tmp_path / "all.csv").paths[0], comment="#")) == 96
    assert archive.query("SELECT count(*) AS n FROM pg_prepared_statements").n[0] == 0


def test_a_database_that_the_pooler_does_not_know_is_no_passing_fault(pooled):
    with pytest.raises(ionodb.IonodbError, match="no such database") as raised:
        ionodb.open(pooled.replace("/archive", "/other")).query("SELECT 1")
    assert not isinstance(raised.value, ionodb.TransientError)


def test_the_hints_of_postgresql_are_printed_as_plain_text(tmp_path):
    said = run("query", "SELECT 1", "--db", f"postgresql:///archive?host={tmp_path}").stderr
    assert "No such file or directory. Is the server running" in said
    assert ("\\" in said, said.count("\n")) == (False, 1)
