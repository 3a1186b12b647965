"""Rejections end with their files, but not when the files are only out of reach."""

import os
import shutil
import subprocess
import tarfile

import pytest

from tests.support.helpers import IONODB, address, load, rows, try_load
from tests.support.plain_files import plain_file, write

CUT = plain_file(900)[:-3]


def rejected(database):
    return [name for (name,) in rows(database, "SELECT name FROM files WHERE status = 'rejected' ORDER BY name")]


@pytest.fixture
def elsewhere(tmp_path):
    return write(tmp_path / "elsewhere/good", plain_file(100))


@pytest.mark.every_engine
def test_deleted_files_archives_and_folders_leave_and_the_rest_stay(db, tmp_path):
    incoming, latin = tmp_path / "in", os.fsdecode(b"\xe5")
    for name in ("goes", "stays", "stays!too", f"stays{latin}", f"{latin}/stays-within", "folder/goes-within"):
        write(incoming / name, CUT)
    write(incoming / "good", plain_file(950))
    for name in ("goes", "stays"):
        with tarfile.open(incoming / f"{name}.tar", "w") as archive:
            archive.add(incoming / "goes", f"deep/{name}-member")
            archive.add(incoming / "good", "good")
    assert len(try_load(db, incoming).rejected) == 8
    for name in ("goes", "goes.tar", "good"):
        (incoming / name).unlink()
    shutil.rmtree(incoming / "folder")
    try_load(db, incoming)
    assert sorted(rejected(db)) == ["stays", "stays!too", "stays-member", "stays-within", "stays\\udce5"]
    assert rows(db, "SELECT count(*) FROM records") == [(3,)]


def test_the_only_file_of_a_folder_leaves_at_any_ingestion(sqlite_db, tmp_path, elsewhere):
    try_load(sqlite_db, path := write(tmp_path / "in/cut", CUT))
    path.unlink()
    load(sqlite_db, elsewhere)
    assert rejected(sqlite_db) == []


def test_an_archive_that_comes_back_is_rejected_again(sqlite_db, tmp_path):
    with tarfile.open(write(tmp_path / "in/folder/a.tar", b""), "w") as archive:
        archive.add(write(tmp_path / "cut", CUT), "cut")
    try_load(sqlite_db, tmp_path / "in")
    (tmp_path / "in/folder").rename(tmp_path / "away")
    load(sqlite_db, tmp_path / "in")
    assert rejected(sqlite_db) == []
    (tmp_path / "away").rename(tmp_path / "in/folder")
    try_load(sqlite_db, tmp_path / "in")
    assert rejected(sqlite_db) == ["cut"]


@pytest.mark.parametrize("left", ["bare", "missing"])
def test_a_disk_that_is_not_mounted(sqlite_db, tmp_path, left):
    """A link stands for the mount: turning it changes what the path shows, and neither of the folders."""
    (tmp_path / "bare").mkdir()
    write(tmp_path / "disk/cut", CUT)
    (tmp_path / "in").mkdir()
    (mount := tmp_path / "in/mount").symlink_to(tmp_path / "disk")
    try_load(sqlite_db, tmp_path / "in")
    mount.unlink()
    mount.symlink_to(tmp_path / left)
    try_load(sqlite_db, tmp_path / "in")
    assert rejected(sqlite_db) == ["cut"]


def test_a_mount_point_that_is_taken_away_or_made_anew(sqlite_db, tmp_path, elsewhere):
    mount = tmp_path / "media/disk"
    try_load(sqlite_db, write(mount / "cut", CUT), write(mount / "good", plain_file(950)))
    shutil.rmtree(mount)
    write(tmp_path / "media/another", b"")
    load(sqlite_db, elsewhere)
    mount.mkdir()
    load(sqlite_db, mount)
    assert rejected(sqlite_db) == ["cut"]


def test_a_folder_that_cannot_be_read(sqlite_db, tmp_path, elsewhere):
    try_load(sqlite_db, path := write(tmp_path / "in/cut", CUT))
    as_a_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    path.parent.chmod(0)
    command = [*as_a_user, *IONODB, "ingest", path.parent, elsewhere, "--db", address(sqlite_db)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    path.parent.chmod(0o700)
    assert ("permission denied" in done.stderr, "Loaded 1 file" in done.stdout) == (True, True)
    assert rejected(sqlite_db) == ["cut"]
