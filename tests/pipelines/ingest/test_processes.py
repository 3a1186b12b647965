"""Real processes that are killed, interrupted, starved of disk, and run against each other."""

import os
import random
import resource
import shutil
import signal
import time
from functools import cache
from pathlib import Path

import psutil
import pytest

from ionodb.config.errors import IonodbError
from ionodb.models.engines import Database
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.store.database import reading
from tests.pipelines.sources.test_unpack import zipped
from tests.support.helpers import ENGINES, load, only_on, rows, run, scalar
from tests.support.plain_files import plain_file, snapshot, write
from tests.support.postgres_server import postgres_server
from tests.support.processes import _no_process_outlives_a_failed_test, all_ended, launch, start, wait_until  # noqa: F401

SMALL_FILES = 180


@pytest.fixture(scope="module")
def incoming(tmp_path_factory, day_folder):
    """Files of every format, and small ones, of which each six are versions of one another across the parts."""
    folder = tmp_path_factory.mktemp("incoming")
    shutil.copytree(day_folder, folder / "day")
    for number in range(SMALL_FILES):
        path, data = (
            folder / f"small/part{number % 3}" / f"{number:04}",
            plain_file(number, rows=4, day=1 + number // 6),
        )
        if number % 20 == 10:  # an archive ends a transaction, so there are many
            path, data = path.with_suffix(".zip"), zipped([(path.name, data)])
        write(path, data)
    return folder


@pytest.fixture(scope="module")
def small(incoming):
    return incoming / "small"


@pytest.fixture(scope="module")
def of_small(small, new_database):
    @cache
    def of(engine):
        load(database := new_database(engine), small)
        return snapshot(database)

    return of


@pytest.fixture(scope="module")
def unbroken(incoming, absent_database):
    @cache
    def of(engine):
        database, began = absent_database(engine), time.monotonic()
        assert run("ingest", incoming, "--workers", 2, db=database).returncode == 0
        seconds = time.monotonic() - began
        return snapshot(database), seconds

    return of


def loaded_files(database):
    try:
        return scalar(database, "SELECT count(*) FROM files WHERE status = 'loaded'")
    except IonodbError:  # not created yet
        return 0


def kill_and_rerun(incoming, database, expected, seconds, kills, chance):
    """Gives how many of the kills met a process that was still running."""
    hits = 0
    for _ in range(kills):
        process = start(database, incoming)
        time.sleep(chance.uniform(0.1, 0.8) * seconds)
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.communicate(timeout=60)  # returns only when every worker has let go of the pipes
        hits += process.returncode == -signal.SIGKILL
        wait_until(lambda children=children: all_ended(children))
    load(database, incoming)
    assert snapshot(database) == expected
    assert verify(database).problems == []
    assert scalar(database, "SELECT count(*) FROM files") == len(expected["files"])
    return hits


def test_a_rerun_after_sigkill_gives_the_database_of_an_unbroken_run(incoming, unbroken, absent_database, engine):
    """The database is absent at first, since making the schema must stand kills too."""
    assert kill_and_rerun(incoming, absent_database(engine), *unbroken(engine), kills=2, chance=random.Random(1)) > 0


@pytest.mark.soak
def test_a_hundred_kills(incoming, unbroken, absent_database):
    chance, hits, rounds = random.Random(2), 0, 0
    while hits < 100:
        engine = ENGINES[rounds % len(ENGINES)]
        hits += kill_and_rerun(incoming, absent_database(engine), *unbroken(engine), kills=3, chance=chance)
        rounds += 1
    print(f"\n{hits} kills in {rounds} databases")


def test_ctrl_c_stops_it_and_leaves_no_child(small, sqlite_db, of_small):
    process = start(sqlite_db, small)
    children = wait_until(psutil.Process(process.pid).children)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert all_ended(children)
    assert loaded_files(sqlite_db) < SMALL_FILES
    load(sqlite_db, small)
    assert snapshot(sqlite_db) == of_small("sqlite")


@only_on("sqlite", "duckdb")
def test_ctrl_c_inside_a_statement_is_no_error(new_database, tmp_path, engine):
    database = new_database(engine)
    load(database, write(tmp_path / "a", plain_file(900)))
    endless = "SELECT max(a.scale + b.scale + c.scale + d.scale) "
    endless += "FROM parameters a, parameters b, parameters c, parameters d"
    process = launch(database, "query", endless)
    wait_until(lambda: psutil.Process(process.pid).cpu_times().user > 2.5)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=60)[1].strip(), process.returncode) == ("", 130)


def test_a_killed_worker_costs_no_file(small, sqlite_db, of_small):
    process = start(sqlite_db, small)
    wait_until(psutil.Process(process.pid).children)[0].kill()
    _, errors = process.communicate(timeout=240)
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    assert snapshot(sqlite_db) == of_small("sqlite")


@pytest.mark.parametrize("fault", ["a worker is killed", "Ctrl-C"])
def test_a_result_that_was_half_sent_hangs_nothing(sqlite_db, tmp_path, fault):
    for day in range(1, 9):
        write(tmp_path / f"in/{day}", plain_file(900, records=1, rows=3000, day=day) * 32)
    process = start(sqlite_db, tmp_path / "in")
    parent = psutil.Process(process.pid)
    wait_until(lambda: sum(child.cpu_times().user for child in parent.children()) > 0.02)
    process.send_signal(signal.SIGSTOP)  # so that the workers fill the pipe, and wait
    workers, busy = parent.children(), None
    while busy != (busy := [worker.cpu_times() for worker in workers]):
        time.sleep(0.3)
    for worker in workers:
        worker.kill()
    if fault == "Ctrl-C":
        process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGCONT)
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors) == (130 if fault == "Ctrl-C" else 0, False), errors
    assert fault == "Ctrl-C" or loaded_files(sqlite_db) == 8


@only_on("sqlite", "postgresql")
def test_two_ingests_at_once_and_a_reader_between_them(incoming, unbroken, absent_database, engine):
    database = absent_database(engine)
    folders = [incoming / "day", *sorted(incoming.glob("small/*"))]
    processes = [start(database, *folders[:3]), start(database, *reversed(folders))]
    wait_until(lambda: loaded_files(database))
    whole = (
        "SELECT (SELECT sum(n_records) FROM files WHERE status = 'loaded'), (SELECT count(*) FROM records), "
        "(SELECT 30 * count(*) FROM files WHERE name LIKE '0___'), "
        "(SELECT count(*) FROM measurements WHERE kindat = 6000 AND start_time >= '1990-01-01')"
    )
    with reading(database) as held:  # a reader that stays open for the whole load must not block it
        first = held.exec_driver_sql("SELECT count(*) FROM files").scalar()
        while any(process.poll() is None for process in processes):
            ((promised, records, values_promised, values),) = rows(database, whole)
            assert (promised, values_promised) == (records, values)
            time.sleep(0.1)
        assert held.exec_driver_sql("SELECT count(*) FROM files").scalar() == first
    for process in processes:
        _, errors = process.communicate()
        assert process.returncode == 0, errors
    assert snapshot(database) == unbroken(engine)[0]
    assert scalar(database, "SELECT count(*) FROM files") == len(unbroken(engine)[0]["files"])


@only_on("postgresql")
def test_postgresql_restarted_in_mid_load_is_retried(small, of_small, engine, postgres_installed):
    with postgres_server() as server:
        database = Database(server.url())
        process = start(database, small)
        wait_until(lambda: loaded_files(database))
        process.send_signal(signal.SIGSTOP)  # so that it cannot finish first
        assert loaded_files(database) < SMALL_FILES
        server.crash_and_restart()
        process.send_signal(signal.SIGCONT)
        _, errors = process.communicate(timeout=240)
        assert process.returncode == 0, errors
        assert snapshot(database) == of_small(engine)


def no_file_over(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@only_on("sqlite", "duckdb")
def test_a_full_disk_is_named_and_loses_nothing(new_database, tmp_path, engine):
    database = new_database(engine)
    load(database, write(tmp_path / "in" / "first", plain_file(900)))
    before = snapshot(database)
    write(tmp_path / "in" / "large", plain_file(950, records=200, rows=1000))
    failed = run("ingest", tmp_path / "in", db=database, preexec_fn=no_file_over(database.path.stat().st_size))
    assert (failed.returncode, "disk" in failed.stderr and "full" in failed.stderr) == (1, True), failed.stderr
    assert snapshot(database) == before
    assert load(database, tmp_path / "in").counts()["loaded"] == 1

    out = write(tmp_path / "out" / "a.unb", b"the last export")
    failed = run("export", out, "--overwrite", db=database, preexec_fn=no_file_over(100_000))
    assert (failed.returncode, f"cannot write {out}" in failed.stderr) == (1, True), failed.stderr
    assert [path.read_bytes() for path in Path(out.parent).iterdir()] == [b"the last export"]
