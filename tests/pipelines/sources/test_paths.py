"""A path of any length, in any encoding, loads on every engine and leads back to its source."""

import os
import random
import subprocess
import sys

import pytest

import ionodb
from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from tests.pipelines.sources.test_unpack import loaded_names, tar, zipped
from tests.support.eiscat_files import mat4, parameter_block, spec_dump
from tests.support.helpers import address, execute, load, rows, scalar, try_load
from tests.support.plain_files import plain_file, write

DUMP = mat4(spec_dump(parameter_block(4, {67: 5})))


def noise(n_bytes):
    """PostgreSQL compresses what it indexes, so a name that repeats itself would fit."""
    return random.Random(n_bytes).randbytes(n_bytes // 2).hex()


def write_below(top, folders, files):
    """Step by step, since the whole path may be more than the system takes."""
    folder = os.open(top, os.O_RDONLY)
    for name in folders:
        if name not in os.listdir(folder):  # noqa: PTH208
            os.mkdir(name, dir_fd=folder)
        inner = os.open(name, os.O_RDONLY, dir_fd=folder)
        os.close(folder)
        folder = inner
    for name, data in files.items():
        with os.fdopen(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, dir_fd=folder), "wb") as file:
            file.write(data)
    os.close(folder)
    return "/".join([str(top), *folders])


def assert_sources_are_found(db, n_files):
    checked = verify(db, sources=True)
    assert (checked.sources, checked.problems) == (n_files, [])
    dump = scalar(db, "SELECT id FROM files WHERE format = 'eiscat-dump' AND status = 'loaded'")
    with ionodb.open(address(db)) as archive:
        assert archive.dump_data(dump).tolist() == [3 + 4j, 1 - 2j, 6]
    execute(db, "UPDATE files SET parser_version = 0")
    again = ingest(db, [], IngestOptions(reprocess=True))
    assert (again.counts()["loaded"], again.rejected) == (n_files, [])


@pytest.mark.every_engine
def test_long_paths_in_an_archive(db, tmp_path):
    start, end = noise(3000), noise(3002)
    members = [
        (f"{start}/a", plain_file(900)),
        (f"{start}1{end}", plain_file(901)),
        (f"{start}2{end}", plain_file(902)),
        ("\N{SNOWMAN}" * 1500 + start, plain_file(903)),
        (f"{start}/inner.zip", zipped([(f"{end}/dump", DUMP)])),
        (f"{start}/cut", plain_file(904)[:-10]),
    ]
    (rejected,) = try_load(db, path := write(tmp_path / "all.tar", tar(members))).rejected
    assert rejected.path.startswith(f"{path}!{start[:1000]}")
    assert rejected.path.endswith("/cut")
    assert [outcome.known for outcome in try_load(db, path).outcomes] == [True]
    load(db, write(path, tar(members[1:-1])))
    assert_sources_are_found(db, 4)


@pytest.mark.parametrize("depth", [15, 30], ids=["3 kB", "6 kB"])
def test_long_paths_on_disk(db, tmp_path, depth):
    folders = [noise(190 + 2 * n) for n in range(depth)]
    write_below(tmp_path, folders, {"a": plain_file(900), "all.tar": tar([("dump", DUMP)])})
    load(db, tmp_path)
    assert all(outcome.known for outcome in load(db, tmp_path).outcomes)
    path = write_below(tmp_path, folders, {"a": plain_file(901, records=5)}) + "/a"
    load(db, path)
    assert rows(db, "SELECT n_records FROM files WHERE name = 'a' AND status = 'loaded'") == [(5,)]
    assert_sources_are_found(db, 2)
    remove(db, [path])
    assert loaded_names(db) == ["dump"]


def test_a_rejection_at_a_long_path_stands_until_the_file_goes(sqlite_db, tmp_path):
    folders = [noise(190 + 2 * n) for n in range(15)]
    folder = write_below(tmp_path, folders, {"cut": plain_file(900)[:-10]})
    try_load(sqlite_db, tmp_path)
    for depth in range(len(folders)):
        write_below(tmp_path, folders[:depth], {"notes.txt": b"The folder has changed."})
    try_load(sqlite_db, tmp_path)
    assert rows(sqlite_db, "SELECT status FROM files") == [("rejected",)]
    os.unlink(f"{folder}/cut")  # noqa: PTH108
    load(sqlite_db, tmp_path)
    assert rows(sqlite_db, "SELECT status FROM files") == [("superseded",)]


def test_folders_deeper_than_python_can_recurse(sqlite_db, tmp_path):
    write_below(tmp_path, ["d"] * 1100, {"a": plain_file(900)})
    try:
        assert load(sqlite_db, tmp_path).counts()["loaded"] == 1
    finally:  # pytest could not remove them
        subprocess.run(["rm", "-r", tmp_path / "d"], check=True)


@pytest.mark.every_engine
@pytest.mark.skipif(sys.platform == "darwin", reason="macOS takes only UTF-8 names")
def test_latin_1_names(db, tmp_path):
    name = os.fsdecode("Troms\N{LATIN SMALL LETTER O WITH STROKE}".encode("latin-1"))
    write(tmp_path / name / name, plain_file(900))
    write(tmp_path / name / f"{name}.tar", tar([(f"{name}.tar", tar([(name, DUMP)]))]))
    write(tmp_path / r"looks\udcf8escaped", plain_file(901))
    load(db, tmp_path)
    assert_sources_are_found(db, 3)
