"""Compression, archives and their limits."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

from ionodb.config.settings import Settings
from ionodb.config.settings.limits import Limits
from ionodb.pipelines.maintain.verify import verify
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.plain_files import plain_file, write


def tar(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for name, data in members:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return buffer.getvalue()


def loaded_names(db):
    return [name for (name,) in rows(db, "SELECT name FROM files WHERE status = 'loaded' ORDER BY name")]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_by_content_and_does_not_change_the_hash(sqlite_db, tmp_path, compress):
    data = plain_file(900)
    assert load(sqlite_db, write(tmp_path / "a", compress(data[:100]) + compress(data[100:]))).counts()["records"] == 3
    assert load(sqlite_db, write(tmp_path / "b", data)).counts()["unchanged"] == 1


@pytest.mark.parametrize("pack", [tar, zipped, lambda members: gzip.compress(tar(members))])
def test_archives_load_with_what_is_nested_in_them(db, tmp_path, pack):
    inner = zipped([("b", bz2.compress(plain_file(901)))])
    path = write(tmp_path / "all", pack([("x/a", plain_file(900)), ("x/inner.zip", inner), ("x/notes.txt", b"Hello")]))
    assert load(db, path).counts()["skipped"] == 1
    assert rows(db, "SELECT path FROM files ORDER BY name") == [(f"{path}!x/a",), (f"{path}!x/inner.zip!b",)]
    assert all(outcome.known for outcome in load(db, path).outcomes)
    checked = verify(db, sources=True)
    assert (checked.sources, checked.problems) == (2, [])


def test_members_are_never_written_by_their_own_paths(sqlite_db, tmp_path):
    target = tmp_path / "escaped"
    members = [("../escaped", plain_file(900)), (str(target), plain_file(901))]
    assert load(sqlite_db, write(tmp_path / "in" / "a.tar", tar(members))).counts()["loaded"] == 2
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["in", "a.tar"]


def test_a_new_archive_at_a_known_path_replaces_all_of_the_old(db, tmp_path):
    load(
        db,
        write(
            tmp_path / "a.tar", tar([("kept", plain_file(900)), ("gone", plain_file(901)), ("moved", plain_file(902))])
        ),
    )
    load(db, write(tmp_path / "a.tar", tar([("kept", plain_file(900)), ("renamed", plain_file(902))])))
    assert loaded_names(db) == ["kept", "renamed"]
    assert verify(db, sources=True).problems == []


def test_the_later_of_two_members_of_one_name_stands(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a.tar", tar([("a", plain_file(900)), ("a", plain_file(950))])))
    assert scalar(sqlite_db, "SELECT min(value) FROM measurements WHERE code = 550") == 950


@pytest.mark.parametrize("length", [1024, 1100, 1600])
def test_a_cut_archive_is_rejected_and_its_whole_members_load(sqlite_db, tmp_path, length):
    whole = tar([("a", plain_file(900)), ("b", plain_file(901))])
    (rejected,) = try_load(sqlite_db, write(tmp_path / "a.tar", whole[:length])).rejected
    assert "cut short" in rejected.message
    assert loaded_names(sqlite_db) == ["a"]
    load(sqlite_db, write(tmp_path / "a.tar", whole))
    assert rows(sqlite_db, "SELECT name FROM files WHERE status = 'rejected'") == []


def test_a_damaged_member_is_rejected_alone_and_stays_listed(sqlite_db, tmp_path):
    data = bytearray(zipped([("a", plain_file(900)), ("b", plain_file(901))], zipfile.ZIP_STORED))
    data[90] ^= 1
    path = write(tmp_path / "a.zip", data)
    for _ in range(2):
        (rejected,) = try_load(sqlite_db, path).rejected
        assert rejected.path.endswith("a.zip!a")
        assert "CRC" in rejected.message
    assert loaded_names(sqlite_db) == ["b"]


def test_salvage_keeps_what_a_cut_stream_holds_but_not_one_that_fails_its_checksum(sqlite_db, tmp_path):
    packed = gzip.compress(plain_file(900, records=100), compresslevel=0)
    (outcome,) = load(sqlite_db, write(tmp_path / "cut.gz", packed[: 15 + 58 * 40 + 5]), salvage=True).outcomes
    assert (outcome.n_records, "cut short" in outcome.message) == (40, True)
    flipped = packed[:-12] + bytes([packed[-12] ^ 1]) + packed[-11:]
    assert "CRC" in try_load(sqlite_db, write(tmp_path / "flipped.gz", flipped), salvage=True).rejected[0].message


@pytest.mark.parametrize(
    ("limit", "value", "data"),
    [
        ("decompressed_bytes", 10_000, gzip.compress(bytes(10**7))),
        ("decompressed_bytes", 10_000, zipped([("a", bytes(10**7))])),
        ("archive_members", 2, tar([(f"{n}.txt", b"a") for n in range(3)])),
        ("archive_depth", 2, gzip.compress(gzip.compress(gzip.compress(plain_file(900))))),
        ("archive_depth", 2, zipped([("b", zipped([("c", zipped([("d", plain_file(900))]))]))])),
    ],
    ids=["stream", "declared", "members", "layers", "nesting"],
)
def test_a_limit_refuses_and_names_its_setting(sqlite_db, tmp_path, limit, value, data):
    settings = Settings(limits=Limits(**{limit: value}))
    (rejected,) = try_load(sqlite_db, write(tmp_path / "a", data), settings=settings).rejected
    assert f"limits.{limit}" in rejected.message
