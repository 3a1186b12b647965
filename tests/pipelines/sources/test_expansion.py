"""A small file cannot ask for much disk or memory."""

import bz2
import gzip
import lzma
import random
import resource
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import psutil
import pytest

from ionodb.config.settings import Settings
from ionodb.config.settings.limits import Limits
from tests.pipelines.formats.eiscat.test_hdf5 import GATES, write_hdf5
from tests.pipelines.sources.test_unpack import loaded_names, tar, zipped
from tests.support.helpers import load, try_load
from tests.support.madrigal_files import write_file
from tests.support.plain_files import plain_file, write
from tests.support.scarcity import at_most

MIB = 2**20
ZEROS = bytes(8 * MIB)
GOOD = ("good", plain_file(900))


def rejections(db, path, most_on_disk, **options):
    with at_most(resource.RLIMIT_FSIZE, most_on_disk):
        return try_load(db, path, **options).rejected


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress], ids=["gz", "bz2", "xz"])
@pytest.mark.parametrize(("head", "most_on_disk"), [(b"", MIB), (plain_file(900), 33 * MIB)], ids=["zeros", "data"])
def test_gigabytes_of_zeros_are_refused_early(sqlite_db, tmp_path, compress, head, most_on_disk):
    path = write(tmp_path / "a", compress(head) + compress(ZEROS) * 700)
    (rejected,) = rejections(sqlite_db, path, most_on_disk)
    assert "limits.expansion_ratio" in rejected.message


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped([("a", data)])], ids=["gz", "zip"])
def test_what_no_reader_knows_is_told_from_its_beginning(sqlite_db, tmp_path, pack):
    chance = random.Random(0)
    write(tmp_path / "unknown", pack(b"".join(chance.randbytes(2000) + bytes(20_000) for _ in range(500))))
    write(tmp_path / "log", pack(b"".join(b"line %20d\n" % n for n in range(400_000))))
    with at_most(resource.RLIMIT_FSIZE, MIB):
        log, unknown = try_load(sqlite_db, tmp_path).outcomes
    assert (log.status, unknown.status) == ("skipped", "rejected")
    assert "expected a format that ionodb reads" in unknown.message


def test_the_ratio_is_a_setting(sqlite_db, tmp_path):
    path = write(tmp_path / "a", bz2.compress(tar([GOOD])) + bz2.compress(ZEROS) * 5)
    assert "limits.expansion_ratio" in try_load(sqlite_db, path).rejected[0].message
    load(sqlite_db, path, settings=Settings(limits=Limits(expansion_ratio=10**6)))
    assert loaded_names(sqlite_db) == ["good"]


def sparse_member(name, head, size):
    member = tarfile.TarInfo(name)
    member.size, member.pax_headers = len(head), {"GNU.sparse.map": f"0,{len(head)}", "GNU.sparse.realsize": str(size)}
    return member.tobuf(tarfile.PAX_FORMAT) + head + bytes(-len(head) % 512)


def test_the_holes_of_a_sparse_member_count(sqlite_db, tmp_path):
    data = sparse_member("holes", plain_file(901), 2**33) + tar([GOOD])
    (rejected,) = rejections(sqlite_db, write(tmp_path / "a", data), MIB)
    assert (rejected.path.endswith("!holes"), "limits.expansion_ratio" in rejected.message) == (True, True)
    assert loaded_names(sqlite_db) == ["good"]


def test_layers_that_are_each_within_the_ratio_count_together(sqlite_db, tmp_path):
    inner = gzip.compress(tar([GOOD])) + gzip.compress(ZEROS, compresslevel=1) * 100
    assert 100 * len(ZEROS) / len(inner) < Limits().expansion_ratio
    (rejected,) = rejections(sqlite_db, write(tmp_path / "a", gzip.compress(inner)), 160 * MIB)
    assert "limits.expansion_ratio" in rejected.message


def test_members_that_are_each_small_count_together(sqlite_db, tmp_path):
    data = b"".join(sparse_member(f"{n}.pdf", b"%PDF", 4 * MIB) for n in range(300)) + bytes(1024)
    report = try_load(sqlite_db, write(tmp_path / "a", gzip.compress(data)))
    assert len(report.rejected) > 250
    assert all("limits.expansion_ratio" in outcome.message for outcome in report.rejected)


def test_an_archive_of_many_bombs_is_given_up(sqlite_db, tmp_path):
    bomb = bz2.compress(ZEROS) * 10
    report = try_load(sqlite_db, write(tmp_path / "a", gzip.compress(tar([(str(n), bomb) for n in range(500)]))))
    assert len(report.outcomes) < 50
    assert all("limits.expansion_ratio" in outcome.message for outcome in report.outcomes)


def test_a_zip_member_that_understates_its_size_is_not_unpacked_whole(sqlite_db, tmp_path):
    data = bytearray(zipped([("a", ZEROS * 6)], zipfile.ZIP_BZIP2))
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, 100)
    path = write(tmp_path / "a", data)
    tracemalloc.start()
    try:
        (rejected,) = try_load(sqlite_db, path).rejected
        assert tracemalloc.get_traced_memory()[1] < 32 * MIB
    finally:
        tracemalloc.stop()
    assert "CRC" in rejected.message


def lengthen(path, name, length):
    """Makes the one string of that length in a dataset claim 2 GiB."""
    old, new = struct.pack("<I", length), b"\xff\xff\xff\x7f"
    with h5py.File(path, "r+") as file:
        if file[name].compression:
            mask, packed = file[name].id.read_direct_chunk((0,))
            file[name].id.write_direct_chunk((0,), zlib.compress(zlib.decompress(packed).replace(old, new)), mask)
            return
        start = file[name].id.get_offset()
    data = path.read_bytes()
    path.write_bytes(data[:start] + data[start:].replace(old, new, 1))


@pytest.mark.parametrize("storage", [{}, {"compression": "gzip"}], ids=["plain", "gzip"])
def test_an_hdf5_string_cannot_be_longer_than_its_file(sqlite_db, tmp_path, storage):
    texts = np.array(["a", "b" * 77], h5py.string_dtype())
    with h5py.File(write_hdf5(tmp_path / "eiscat", par1d={"nrec": [2, 1]}, par2d=GATES), "r+") as file:
        file.create_dataset("metadata/comments", data=texts, **storage)
    write_file(tmp_path / "madrigal", [0, 1], {"site": texts[[0, 0]], "ti": [1.0, 2.0], "remark": texts}, **storage)
    assert load(sqlite_db, tmp_path).counts()["loaded"] == 2
    lengthen(tmp_path / "eiscat", "metadata/comments", 77)
    lengthen(tmp_path / "madrigal", "Data/Table Layout", 77)
    found = [outcome.message.rpartition("found ")[2] for outcome in try_load(sqlite_db, tmp_path).rejected]
    assert found == ["a length of 2,147,483,647"] * 2


def test_an_hdf5_array_cannot_have_cells_that_were_never_written(sqlite_db, tmp_path):
    with h5py.File(write_hdf5(tmp_path / "a", par1d={"nrec": [2, 1]}, par2d=GATES), "r+") as file:
        file.create_dataset("data/par1d_sd", data=np.ones((3, 5)), maxshape=(3, None)).resize((3, 10**6))
    (rejected,) = try_load(sqlite_db, tmp_path / "a").rejected
    assert rejected.message.startswith("/data/par1d_sd: expected 3,000,000 values")


def test_a_loop_in_an_hdf5_heap_is_not_followed(sqlite_db, tmp_path):
    data = bytearray(write_hdf5(tmp_path / "a", par1d={"nrec": [2, 1]}, par2d=GATES).read_bytes())
    free, address = struct.unpack_from("<QQ", data, data.index(b"HEAP") + 16)
    struct.pack_into("<Q", data, address + free, free)
    with at_most(resource.RLIMIT_AS, psutil.Process().memory_info().vms + 512 * MIB):
        (rejected,) = try_load(sqlite_db, write(tmp_path / "a", data)).rejected
    assert rejected.message.endswith("found a loop")


def test_a_real_hdf5_file_with_a_damaged_length(sqlite_db, real_data, tmp_path):
    source = real_data / "eiscat-hdf5/EISCAT_2021-03-09_beata_V216@uhf.hdf5"
    with h5py.File(source) as file:
        length = len(file["metadata/software/strategies"][0, 0])
    lengthen(path := write(tmp_path / "a", source.read_bytes()), "metadata/software/strategies", length)
    assert try_load(sqlite_db, path).rejected[0].message.endswith("a length of 2,147,483,647")
