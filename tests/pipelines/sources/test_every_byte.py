"""Each byte of a container is content, structure or padding, or else the container is rejected."""

import bz2
import gzip
import io
import lzma
import random
import struct
import tarfile
import zipfile

import pytest

from ionodb.pipelines.ingest.inspection import inspect_file
from ionodb.pipelines.maintain.verify import verify
from tests.pipelines.sources.test_unpack import loaded_names, tar, zipped
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.plain_files import plain_file, write

FIRST, SECOND = plain_file(900, records=8), plain_file(950, records=24, day=2)
A, B, C = ([(name, plain_file(900 + number))] for number, name in enumerate("abc"))
compressions = pytest.mark.parametrize(
    "compress", [gzip.compress, bz2.compress, lzma.compress], ids=["gz", "bz2", "xz"]
)


def n_records(db):
    return scalar(db, "SELECT count(*) FROM records")


@compressions
def test_damage_anywhere_in_a_later_stream_never_shortens_a_file(sqlite_db, tmp_path, compress):
    first, second = compress(FIRST), compress(SECOND)
    load(sqlite_db, write(tmp_path / "a", first + second))
    damaged = [second[:at] + bytes([second[at] ^ 4]) + second[at + 1 :] for at in range(len(second))]
    for number, data in enumerate([*damaged, *(second[:at] for at in range(1, len(second)))]):
        write(tmp_path / f"copy{number}", first + data)
    write(tmp_path / "a", first + damaged[30])
    report = try_load(sqlite_db, tmp_path)
    assert report.counts()["loaded"] == 0
    assert f"at byte {len(first)}" in report.rejected[0].message
    assert n_records(sqlite_db) == 32


@compressions
@pytest.mark.parametrize("padding", [4, 10_000])
def test_streams_are_read_across_padding(sqlite_db, tmp_path, compress, padding):
    load(sqlite_db, write(tmp_path / "a", compress(FIRST) + bytes(padding) + compress(SECOND) + bytes(padding)))
    assert n_records(sqlite_db) == 32


@compressions
def test_a_stream_of_many_pieces_comes_out_whole(sqlite_db, tmp_path, compress):
    members = [("a.pdf", random.Random(0).randbytes(20_000) + bytes(3 * 2**20)), *B]
    load(sqlite_db, write(tmp_path / "a", compress(tar(members)) + compress(b"") + compress(tar(C))))
    assert loaded_names(sqlite_db) == ["b", "c"]


@compressions
def test_bytes_after_the_last_stream_are_rejected_or_salvaged(sqlite_db, tmp_path, compress):
    path = write(tmp_path / "a", compress(FIRST) + bytes(8) + SECOND[1:])
    (rejected,) = try_load(sqlite_db, path).rejected
    assert rejected.message.startswith(f"byte {len(compress(FIRST)) + 8}: ")
    assert f"{len(SECOND) - 1:,} bytes left over" in rejected.message
    assert "left over" in load(sqlite_db, path, salvage=True).outcomes[0].message
    assert rows(sqlite_db, "SELECT n_records, salvaged FROM files WHERE status = 'loaded'") == [(8, True)]
    assert verify(sqlite_db, sources=True).problems == []


def test_salvage_keeps_nothing_of_a_later_stream_that_fails_its_checksum(sqlite_db, tmp_path):
    second = bytearray(gzip.compress(plain_file(950, records=200), compresslevel=0))
    second[-12] ^= 1
    (outcome,) = load(sqlite_db, write(tmp_path / "a", gzip.compress(FIRST) + second), salvage=True).outcomes
    assert (outcome.n_records, "CRC" in outcome.message) == (8, True)


@pytest.mark.parametrize("pack", [tar, zipped, lambda members: bz2.compress(tar(members))], ids=["tar", "zip", "tbz"])
@pytest.mark.parametrize("padding", [0, 3, 100_000])
def test_joined_archives_all_load(sqlite_db, tmp_path, pack, padding):
    path = write(tmp_path / "all", b"".join(pack(members) + bytes(padding) for members in (A, B, [], C)))
    load(sqlite_db, path)
    assert loaded_names(sqlite_db) == ["a", "b", "c"]
    checked = verify(sqlite_db, sources=True)
    assert (checked.sources, checked.problems) == (3, [])


def without_last_entry(archive):
    """The directory lists one member less."""
    entry, end = archive.rindex(b"PK\1\2"), archive.rindex(b"PK\5\6")
    count, size, start = struct.unpack_from("<HII", archive, end + 10)
    return archive[:entry] + struct.pack("<4s4x2H2I2x", b"PK\5\6", count - 1, count - 1, size - (end - entry), start)


LEFT_OVER = {
    "after a tar": (tar(A) + b"and more", ["a"]),
    "a zip after a tar": (tar(A) + zipped(B), ["a"]),
    "a tar whose second header is wiped": (tar(A + B)[:1024] + bytes(512) + tar(A + B)[1536:], ["a"]),
    "after a zip": (zipped(A) + b"and more", ["a"]),
    "a tar after a zip": (zipped(A) + tar(B) * 8, ["a"]),
    "between zips": (zipped(A) + b"and more" + zipped(B), ["a", "b"]),
    "a cut zip before a zip": (zipped(A)[:-30] + zipped(B), ["b"]),
    "a cut zip after a zip": (zipped(A) + zipped(B)[:-1], ["a"]),
    "an unlisted member": (without_last_entry(zipped(A + B)), ["a"]),
}


@pytest.mark.parametrize("case", LEFT_OVER)
def test_an_archive_with_bytes_left_over_is_rejected_and_its_members_load(sqlite_db, tmp_path, case):
    data, names = LEFT_OVER[case]
    (rejected,) = try_load(sqlite_db, path := write(tmp_path / "all", data)).rejected
    assert (rejected.path, "bytes left over" in rejected.message) == (str(path), True)
    assert loaded_names(sqlite_db) == names
    assert inspect_file(path)["message"] == rejected.message


def test_a_zip_behind_other_bytes_is_rejected(sqlite_db, tmp_path):
    write(tmp_path / "a", b"#!/bin/sh\n" + zipped(A))
    write(tmp_path / "b", FIRST + zipped(A))
    assert len(try_load(sqlite_db, tmp_path).rejected) == 2


class Pipe(io.BytesIO):
    """Written to this, a zip member has its sizes behind its data."""

    def seek(self, *_):
        raise OSError


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_the_forms_of_a_sound_zip_leave_nothing_over(sqlite_db, tmp_path, method):
    joined = b""
    for number, (buffer, zip64) in enumerate([(Pipe(), False), (Pipe(), True), (io.BytesIO(), True)]):
        with zipfile.ZipFile(buffer, "w", method) as archive:
            archive.comment = b"a comment"
            archive.mkdir("folder")
            archive.writestr(f"{number}.txt", b"")
            archive.writestr(f"{number}.docx", zipped(C), zipfile.ZIP_STORED)
            with archive.open(f"folder/{number}", "w", force_zip64=zip64) as member:
                member.write(plain_file(900 + number))
        joined += buffer.getvalue()
    load(sqlite_db, write(tmp_path / "all", joined))
    assert loaded_names(sqlite_db) == ["0", "1", "2"]


def test_a_tar_member_of_an_unknown_type_is_a_file(sqlite_db, tmp_path):
    member = tarfile.TarInfo("a")
    member.type, member.size = b"Z", len(FIRST)
    load(sqlite_db, write(tmp_path / "all", member.tobuf() + FIRST.ljust(2048, b"\0")))
    assert n_records(sqlite_db) == 8


def test_a_tar_member_of_negative_size_is_damage(sqlite_db, tmp_path):
    member = tarfile.TarInfo("b")
    member.size = -512
    data = tar(A)[:1024] + member.tobuf(tarfile.GNU_FORMAT) + bytes(1024)
    assert len(try_load(sqlite_db, write(tmp_path / "all", data)).rejected) == 1


def test_damage_to_a_nested_archive_leaves_the_rows_of_its_members(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "all", tar([("inner", zipped(A)), *B])))
    (rejected,) = try_load(sqlite_db, write(tmp_path / "all", tar([("inner", zipped(A)[:-5])]))).rejected
    assert rejected.path.endswith("all!inner")
    assert loaded_names(sqlite_db) == ["a"]
