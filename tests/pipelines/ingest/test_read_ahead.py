"""A large file that a process of its own reads for the writer. Only a process with no other thread makes one."""

import gzip
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.helpers import invoke, load, rows, run, scalar
from tests.support.plain_files import data_record, plain_file, write
from tests.support.processes import _no_process_outlives_a_failed_test, all_ended, start, wait_until  # noqa: F401

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a thread reads")
RECORDS = 300
FILES = "SELECT name, status, n_records, n_values FROM files ORDER BY id"
LOADED = ("large", "loaded", RECORDS, RECORDS * (2 + 2 * 100))


@pytest.fixture(scope="module")
def large():
    """Over 8 MB. Most of it is dummy words, which are quick to load."""
    records = (data_record(900 + n, minute=n, rows=100) for n in range(RECORDS))
    return b"".join((15_000).to_bytes(2) + record[2:].ljust(29_998, b"\1") for record in records)


def test_among_small_files_and_after_a_damaged_one_it_comes_back_word_for_word(db, tmp_path, large):
    for number in range(4):
        write(tmp_path / f"in/a{number}", plain_file(number, day=2))
    write(tmp_path / "in/cut", large[:-10])
    write(tmp_path / "in/large.gz", gzip.compress(large, 1))
    write(tmp_path / "in/small", plain_file(9, day=3))
    done = run("ingest", tmp_path / "in", "--workers", 2, db=db)
    assert (done.returncode, "record 299" in done.stderr, "kept as dummy words" in done.stderr) == (1, True, True)
    assert rows(db, FILES)[4:] == [
        ("cut", "rejected", None, None),
        ("large.gz", *LOADED[1:]),
        ("small", "loaded", 3, 18),
    ]
    assert scalar(db, "SELECT count(*) FROM records") == RECORDS + 15
    assert invoke("export", tmp_path / "out.unb", "--source", "large", db=db).returncode == 0
    assert (tmp_path / "out.unb").read_bytes() == large


def test_a_second_reading_starts_from_the_first_byte(tmp_path, large):
    """As when another writer has overtaken the first. A fork shares the file's offset, but not its buffer."""
    program = """
from ionodb.pipelines.ingest import examine, load
from ionodb.pipelines.sources.discover import discover
(candidate,), _ = discover(["large"])
entry, options = examine.Examined.of(candidate), examine.ReadOptions()
with examine.opened(candidate, options) as source:
    examine.prepare(entry, candidate, source, options, "sqlite")
    entry.is_read_apart = True
    source.content.rewind().read(1)
    for _ in range(2):
        list(load._streamed(entry))
        print(entry.summary.n_records)
"""
    write(tmp_path / "large", large)
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split() == ["300"] * 2


def test_a_worker_of_the_users_own_pool_can_load_it(sqlite_db, tmp_path, large):
    program = """
import multiprocessing, sys, ionodb
def load(path): ionodb.open(sys.argv[1]).ingest(path, workers=2)
with multiprocessing.get_context("fork").Pool(1) as pool: pool.map(load, sys.argv[2:])
"""
    subprocess.run([sys.executable, "-c", program, sqlite_db.path, write(tmp_path / "large", large)], check=True)
    assert rows(sqlite_db, FILES) == [LOADED]


def held_reader(process):
    (reader,) = wait_until(psutil.Process(process.pid).children)
    process.send_signal(signal.SIGSTOP)  # so that the reader cannot finish
    return reader


def test_when_the_reader_is_killed_no_row_stays_and_the_next_run_loads_it(sqlite_db, tmp_path, large):
    process = start(sqlite_db, path := write(tmp_path / "large", large))
    held_reader(process).kill()
    process.send_signal(signal.SIGCONT)
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, "crashed or was killed" in errors, "Traceback" in errors) == (1, True, False)
    assert scalar(sqlite_db, "SELECT count(*) FROM record_values") == 0
    load(sqlite_db, path)
    assert rows(sqlite_db, FILES)[-1] == LOADED


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_reader_ends_with_the_writer(sqlite_db, tmp_path, large, number, code):
    process = start(sqlite_db, write(tmp_path / "large", large))
    reader = held_reader(process)
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    assert (process.communicate(timeout=60)[1].strip(), process.returncode) == ("", code)
    wait_until(lambda: all_ended([reader]))
    assert rows(sqlite_db, FILES) == []
