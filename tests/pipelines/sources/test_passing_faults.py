"""Only a fault of the file lasts. After any other, the next ingestion reads the file again."""

import bz2
import gzip
import lzma
import os
import resource
import subprocess
import sys
import tempfile

import h5py
import numpy as np
import psutil
import pytest

from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from tests.pipelines.formats.eiscat.test_hdf5 import GATES, write_hdf5
from tests.pipelines.sources.test_unpack import loaded_names, tar, zipped
from tests.support.eiscat_files import mat5, spec_result
from tests.support.helpers import address, execute, load, rows, run, scalar, try_load
from tests.support.plain_files import plain_file, write
from tests.support.scarcity import at_most

MIB = 2**20
A, B = ("a", plain_file(900)), ("b", plain_file(901))
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on address space")


def reprocess(db, *paths):
    return ingest(db, paths, IngestOptions(reprocess=True))


def statuses(db):
    return rows(db, "SELECT name, status FROM files WHERE status <> 'superseded' ORDER BY 1")


def hdf5_file(path):
    return write_hdf5(path, par1d={"nrec": [2, 1]}, par2d=GATES)


BROKEN = {
    "at import": 'raise ValueError("numpy.dtype size changed, may indicate binary incompatibility")',
    "in use": 'def File(*_):\n    raise OSError("the library is not initialised")',
}


@pytest.mark.parametrize("how", BROKEN)
def test_a_broken_library(sqlite_db, tmp_path, how):
    write(tmp_path / "site/h5py/__init__.py", BROKEN[how].encode())
    write(tmp_path / "site/scipy/__init__.py", b"import a_part_that_is_missing")
    write(tmp_path / "in/all.tar", tar([A, ("hdf5", hdf5_file(tmp_path / "hdf5").read_bytes())]))
    write(tmp_path / "in/mat", mat5(spec_result()))
    broken = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert run("ingest", tmp_path / "in", db=sqlite_db, env=broken).returncode == 1
    causes = rows(sqlite_db, "SELECT message FROM files WHERE status = 'rejected' ORDER BY name")
    assert [cause.partition(" (")[0] for (cause,) in causes] == ["h5py does not work", "scipy does not work"]
    load(sqlite_db, tmp_path / "in")
    assert statuses(sqlite_db) == [("a", "loaded"), ("hdf5", "loaded"), ("mat", "loaded")]
    assert all(outcome.known for outcome in load(sqlite_db, tmp_path / "in").outcomes)


def little_memory():
    return at_most(resource.RLIMIT_AS, psutil.Process().memory_info().vms + 48 * MIB)


@linux_only
def test_too_little_memory_to_unpack(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "b", B[1]))
    wide = [{"id": lzma.FILTER_LZMA2, "dict_size": 256 * MIB, "mf": lzma.MF_HC3}]
    write(tmp_path / "a", lzma.compress(A[1], filters=wide))
    with little_memory():
        (rejected,) = try_load(sqlite_db, tmp_path).rejected
    assert "not enough memory" in rejected.message
    assert reprocess(sqlite_db).counts()["loaded"] == 1


SHORT_OF_MEMORY = """
import resource, sys, ionodb, psutil
with ionodb.open(sys.argv[1]) as archive:
    archive.ingest(sys.argv[2])
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + int(sys.argv[4]), -1))
    archive.ingest(sys.argv[3], salvage=True)
"""


@linux_only
@pytest.mark.parametrize("room", [20 * MIB, 56 * MIB], ids=["for the array", "for its chunk"])
def test_too_little_memory_to_parse(sqlite_db, tmp_path, room):
    """In a new process, which has no freed memory to draw on."""
    with h5py.File(path := hdf5_file(tmp_path / "large"), "r+") as file:
        file.create_dataset("data/more", data=np.zeros(5 * MIB), chunks=(5 * MIB // 2,), compression="gzip")
    arguments = [address(sqlite_db), hdf5_file(tmp_path / "small"), path, str(room)]
    subprocess.run([sys.executable, "-c", SHORT_OF_MEMORY, *arguments], check=True)
    assert "memory" in scalar(sqlite_db, "SELECT message FROM files WHERE status = 'rejected'")
    assert load(sqlite_db, path, salvage=True).counts()["loaded"] == 1


def test_a_full_temporary_folder_loses_no_rows_of_a_nested_archive(db, tmp_path):
    load(db, write(tmp_path / "all.zip", zipped([("inner", tar([A]))])))
    inner = gzip.compress(tar([A, B]) + bytes(20 * MIB))
    path = write(tmp_path / "all.zip", zipped([("inner", inner)]))
    with at_most(resource.RLIMIT_FSIZE, 16 * MIB):
        (rejected,) = try_load(db, path).rejected
    assert "TMPDIR" in rejected.message
    assert loaded_names(db) == ["a"]
    load(db, path)
    assert statuses(db) == [("a", "loaded"), ("b", "loaded")]
    assert verify(db, sources=True).problems == []


def test_a_temporary_folder_that_has_gone_is_not_taken_for_the_file(sqlite_db, tmp_path, monkeypatch):
    path = write(tmp_path / "all.tar", tar([("inner", tar([A]) + bytes(9 * MIB)), B]))
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
        (rejected,) = try_load(sqlite_db, path).rejected
    assert str(tmp_path / "gone") in rejected.message
    load(sqlite_db, path)
    assert loaded_names(sqlite_db) == ["a", "b"]


def test_reprocess_reads_a_named_rejected_file_again(sqlite_db, tmp_path):
    try_load(sqlite_db, path := write(tmp_path / "cut", A[1][:-10]))
    assert [outcome.known for outcome in reprocess(sqlite_db, path).rejected] == [False]
    assert reprocess(sqlite_db).outcomes == []


def test_what_an_older_version_may_have_read_short_is_read_once_more(db, tmp_path):
    write(tmp_path / "plain", A[1])
    write(tmp_path / "packed", bz2.compress(B[1]))
    write(tmp_path / "salvaged", gzip.compress(plain_file(902), compresslevel=0)[:-20])
    load(db, tmp_path, salvage=True)
    execute(db, "UPDATE seen_paths SET stamp = '0123456789abcdef'")
    for expected in (["packed"], []):
        assert [o.path.rpartition("/")[2] for o in load(db, tmp_path).outcomes if not o.known] == expected


def test_reprocess_with_no_path_leaves_what_was_deleted_or_removed(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "all.tar", tar([A, B])), write(tmp_path / "c", gzip.compress(plain_file(902))))
    remove(sqlite_db, ["a"])
    (tmp_path / "c").unlink()
    execute(sqlite_db, "UPDATE seen_paths SET stamp = '0123456789abcdef'")
    assert reprocess(sqlite_db).outcomes == []
    assert scalar(sqlite_db, "SELECT count(*) FROM records") == 6
