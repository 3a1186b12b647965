"""One SQLite database, a service that writes it, and another Unix user who may only read it."""

import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import ionodb
from ionodb.migrations import upgrade
from ionodb.models import sqlite_engine
from ionodb.models.engines import Database, transaction
from ionodb.models.queries import run_query
from ionodb.pipelines.maintain.upgrade import upgrade_database
from ionodb.pipelines.store.database import reading, writing
from tests.support.plain_files import plain_file, write

SERVICE, READER, GROUP = 61001, 61002, 61000
COUNT = "SELECT count(DISTINCT record_id) AS n FROM record_values"
FOLDERS = pytest.mark.parametrize("mode", [0o755, 0o2775], ids=["read-only folder", "group-writable folder"])


@contextmanager
def started(uid, steps, *arguments):
    """Runs a generator as another user. Each call of what this gives runs it to its next `yield`."""

    def serve():
        os.setgroups([GROUP])
        os.setgid(uid)
        os.setuid(uid)
        os.umask(0o022)
        running = steps(*arguments)
        while theirs.recv():
            try:
                theirs.send(next(running, None))
            except Exception as error:
                theirs.send(error)

    def step():
        ours.send(True)
        if isinstance(answer := ours.recv(), Exception):
            raise answer
        return answer

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=serve)
    process.start()
    theirs.close()
    try:
        yield step
    finally:
        os.kill(process.pid, signal.SIGKILL)
        process.join()


def once(function, *arguments):
    yield function(*arguments)


def as_user(uid, function, *arguments):
    with started(uid, once, function, *arguments) as step:
        return step()


def ingest(path, ti):
    source = write(path.parents[1] / "in" / f"{ti}.cbf", plain_file(ti))
    assert ionodb.open(path).ingest(source).counts()["loaded"] == 1


def count(path):
    return ionodb.open(path).query(COUNT).n[0]


def count_plainly(path):
    """As a program that knows nothing of ionodb."""
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(COUNT).fetchone()[0]


def hold_a_snapshot(path):
    with reading(Database(path)) as connection:
        while True:
            yield next(run_query(connection, COUNT).pages)[0][0]


def delete_one_and_begin_on_the_rest(path):
    with writing(Database(path)) as connection:
        with transaction(connection):
            connection.exec_driver_sql("DELETE FROM record_values WHERE record_id = (SELECT min(id) FROM records)")
        with transaction(connection):
            connection.exec_driver_sql("DELETE FROM record_values")
            yield


def owners(path):
    return {file.name: file.stat().st_uid for file in path.parent.iterdir()}


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    """Another user may be unable to reach Python's own files, so all that is needed is imported before the fork."""
    if os.geteuid() != 0:
        pytest.skip("only root can act as two other users")
    path = tmp_path_factory.mktemp("warm") / "state" / "a.sqlite"
    path.parent.mkdir()
    ingest(path, 900)
    assert count(path) == 3


@pytest.fixture
def mode():
    return 0o2775


@pytest.fixture
def path(imported, mode, sqlite_db, monkeypatch):
    """The service's database, with three records."""
    with tempfile.TemporaryDirectory() as top:  # pytest's own folder lets in no other user
        monkeypatch.chdir(top)
        path = Path(top, "state", "a.sqlite")
        path.parent.mkdir()
        shutil.copy(sqlite_db.path, path)
        for made, permissions in ((Path(top), 0o755), (path.parent, mode), (path, 0o644)):
            os.chown(made, SERVICE, GROUP)
            made.chmod(permissions)
        as_user(SERVICE, ingest, path, 900)
        yield path


@FOLDERS
def test_another_user_reads_an_idle_database_and_leaves_nothing(path):
    assert as_user(READER, count, path) == as_user(READER, count_plainly, path) == 3
    assert set(owners(path).values()) == {SERVICE}
    as_user(SERVICE, ingest, path, 910)
    assert as_user(READER, count, path) == 6


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="the sqlite3 client is not installed")
@FOLDERS
def test_so_does_the_sqlite3_client(path):
    done = subprocess.run(["sqlite3", path, COUNT], user=READER, group=GROUP, capture_output=True, check=True)
    assert (done.stdout, set(owners(path).values())) == (b"3\n", {SERVICE})


@FOLDERS
def test_a_running_or_killed_writer_shows_just_what_it_committed(path):
    with started(SERVICE, delete_one_and_begin_on_the_rest, path) as step:
        step()
        assert as_user(READER, count, path) == as_user(READER, count_plainly, path) == 2
    assert Path(f"{path}-wal").stat().st_size > 0
    assert as_user(READER, count, path) == as_user(READER, count_plainly, path) == 2
    as_user(SERVICE, ingest, path, 910)
    assert as_user(READER, count, path) == 5


@FOLDERS
def test_a_long_query_keeps_its_snapshot_and_holds_up_no_writer(path):
    with started(READER, hold_a_snapshot, path) as step:
        assert step() == 3
        as_user(SERVICE, ingest, path, 910)
        assert (step(), as_user(READER, count, path)) == (3, 6)


@FOLDERS
def test_without_side_files_a_reader_makes_none_and_notices_a_writer(path):
    assert as_user(SERVICE, count_plainly, path) == 3  # which deletes them as it closes
    with started(READER, hold_a_snapshot, path) as step:
        assert (step(), owners(path)) == (3, {path.name: SERVICE})
        as_user(SERVICE, ingest, path, 910)
        with pytest.raises(ionodb.TransientError, match="written to while it was being read"):
            step()
    assert as_user(READER, count, path) == 6


def test_the_file_of_an_idle_database_holds_every_row_by_itself(path, monkeypatch):
    # Alembic reads the revisions anew for each database, and the clone may lie where only its owner can reach it.
    revisions = shutil.copytree(Path(upgrade.__file__).parent, path.parents[1] / "migrations")
    monkeypatch.setattr(upgrade, "__file__", str(revisions / "upgrade.py"))
    as_user(SERVICE, ingest, path, 910)
    assert count_plainly(path.rename(path.with_name("moved.sqlite"))) == 6
    as_user(SERVICE, ingest, path, 920)  # a new one, beside the side files of the old
    assert as_user(READER, count, path) == 3


def test_the_writer_clears_side_files_that_another_users_program_made(path):
    as_user(SERVICE, count_plainly, path)
    as_user(READER, count_plainly, path)
    assert owners(path)["a.sqlite-shm"] == READER
    as_user(SERVICE, ingest, path, 910)
    assert (set(owners(path).values()), as_user(READER, count, path)) == ({SERVICE}, 6)


def test_but_not_while_that_program_uses_them(path, monkeypatch):
    def keep_open():
        connection = sqlite3.connect(path)
        yield connection.execute(COUNT).fetchall()

    monkeypatch.setattr(sqlite_engine, "_READER_WAIT_S", 0.1)
    as_user(SERVICE, count_plainly, path)
    with started(READER, keep_open) as step:
        step()
        with pytest.raises(ionodb.TransientError, match="another user's program"):
            as_user(SERVICE, upgrade_database, Database(path))
        assert owners(path)["a.sqlite-shm"] == READER


def test_and_never_a_wal_file_that_holds_rows(path):
    with started(SERVICE, delete_one_and_begin_on_the_rest, path) as step:
        step()
    os.chown(f"{path}-wal", READER, GROUP)
    with pytest.raises(ionodb.IonodbError, match=r"may not write \S+a.sqlite-wal"):
        as_user(SERVICE, ingest, path, 910)
    assert count(path) == 2


def test_a_reader_who_tries_to_write_is_told_so_and_leaves_nothing(path):
    as_user(SERVICE, count_plainly, path)
    with pytest.raises(ionodb.IonodbError, match="read-only for this user"):
        as_user(READER, lambda: ionodb.open(path).ingest(path.parents[1] / "in"))
    assert owners(path) == {path.name: SERVICE}


def test_side_files_that_a_reader_cannot_read_give_no_stale_answer(path):
    def hide():
        for suffix in ("-wal", "-shm"):
            Path(f"{path}{suffix}").chmod(0o600)

    hide()
    assert as_user(READER, count, path) == 3
    with started(SERVICE, delete_one_and_begin_on_the_rest, path) as step:
        step()
        assert as_user(READER, count_plainly, path) == 2  # the writer gave them the database's mode
        hide()
        with pytest.raises(ionodb.IonodbError, match=r"latest rows are in a\.sqlite-wal"):
            as_user(READER, count, path)


@pytest.mark.parametrize(("suffixes", "expected"), [([""], 3), (["", "-wal"], 2), (["", "-wal", "-shm"], 2)], ids=str)
@pytest.mark.parametrize("owner", [SERVICE, READER])
def test_a_read_only_copy(path, suffixes, expected, owner):
    """The database alone is copied while it is idle, and with its -wal after a kill."""
    if "-wal" in suffixes:
        with started(SERVICE, delete_one_and_begin_on_the_rest, path) as step:
            step()
    copy = path.parents[1] / "copy" / path.name
    copy.parent.mkdir(0o555)
    for suffix in suffixes:
        os.chown(shutil.copy(f"{path}{suffix}", copy.parent), owner, GROUP)
        Path(f"{copy}{suffix}").chmod(0o444)
    assert (as_user(READER, count, copy), len(owners(copy))) == (expected, len(suffixes))


def test_queries_are_whole_while_writers_come_and_go(path):
    def change(sql):
        with Database(path).connect(write=True) as connection, transaction(connection):
            connection.exec_driver_sql(sql)

    def add_pairs():
        for n in range(1, 41):
            change(f"INSERT INTO pairs VALUES ({n}, zeroblob(40000)), (-{n}, 0)")

    def watch():
        sums, rows = set(), 0
        while rows < 80:
            with reading(Database(path)) as connection:
                total, rows = connection.exec_driver_sql("SELECT total(n), count(*) FROM pairs").one()
            sums.add(total)
        yield sums

    as_user(SERVICE, change, "CREATE TABLE pairs (n, filler)")
    with ThreadPoolExecutor(1) as pool, started(READER, watch) as reader, started(SERVICE, once, add_pairs) as writer:
        sums = pool.submit(reader)
        writer()
        assert sums.result() == {0}


def test_an_sqlite_that_is_too_old_is_named_before_anything_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_engine, "OLDEST_VERSION", (99, 0, 0))
    with pytest.raises(ionodb.IonodbError, match=rf"has SQLite {sqlite3.sqlite_version}, and ionodb needs 99\.0\.0"):
        upgrade_database(Database(tmp_path / "a.sqlite"))
    assert list(tmp_path.iterdir()) == []
