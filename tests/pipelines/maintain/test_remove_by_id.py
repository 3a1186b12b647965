"""`remove` with ids, and of rejections alone."""

import gzip
import json
import tarfile

import pytest

from ionodb.config.errors import IonodbError
from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.maintain.remove import remove
from tests.support.helpers import invoke, load, rows, run, try_load
from tests.support.plain_files import plain_file, snapshot, write

STANDING = "SELECT name, status FROM files WHERE status <> 'superseded' ORDER BY id"


def test_the_command_takes_the_ids_that_it_lists(sqlite_db, tmp_path):
    load(sqlite_db, *(write(tmp_path / name, plain_file(900 + n)) for n, name in enumerate("abc")))
    try_load(sqlite_db, write(tmp_path / "c", plain_file(1)[:-3]))
    a, b, *_ = json.loads(invoke("list", "files", "--json", db=sqlite_db).stdout)
    assert run("remove", a["id"], "--id", b["id"], db=sqlite_db).returncode == 0
    assert invoke("remove", "--rejection", "c", db=sqlite_db).stdout.startswith(f"{tmp_path}/c: its rejection\n")
    assert rows(sqlite_db, STANDING) == [("c", "loaded")]


@pytest.mark.every_engine
def test_a_number_that_is_a_name_never_takes_the_file_with_that_id(db, tmp_path):
    load(db, write(tmp_path / "a", plain_file(900)), write(tmp_path / "1", plain_file(950)))
    remove(db, ["1"])
    with pytest.raises(IonodbError, match="no loaded file is named '1'"):
        remove(db, ["1"])
    assert rows(db, STANDING) == [("a", "loaded")]
    for number, refusal in (("2", "is superseded"), ("3", "no file has the id 3"), ("9" * 30, "no file has the id")):
        with pytest.raises(IonodbError, match=refusal):
            remove(db, [number])
    remove(db, [1])
    assert rows(db, STANDING) == []


@pytest.mark.parametrize("damaged", [plain_file(900)[:-3], gzip.compress(plain_file(900))[:-9]])
@pytest.mark.parametrize(("name", "only_rejections"), [("a", True), ("2", False)])
def test_a_damaged_copy_is_struck_off_and_the_good_rows_stay(sqlite_db, tmp_path, damaged, name, only_rejections):
    load(sqlite_db, path := write(tmp_path / "a", plain_file(900)))
    good = snapshot(sqlite_db)
    assert try_load(sqlite_db, write(path, damaged)).rejected
    remove(sqlite_db, [name], only_rejections=only_rejections)
    assert ingest(sqlite_db, [tmp_path], IngestOptions(keep_removed=True)).rejected == []
    for again in ("a", "1"):
        with pytest.raises(IonodbError, match="rejected"):
            remove(sqlite_db, [again], only_rejections=True)
    assert (rows(sqlite_db, STANDING), snapshot(sqlite_db)) == ([("a", "loaded")], good)


def test_an_archive_names_its_rejected_members(sqlite_db, tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for name, data in {"good": plain_file(900), "cut": plain_file(1)[:-3], "cut too": plain_file(2)[:-3]}.items():
            archive.add(write(tmp_path / name, data), name)
    try_load(sqlite_db, tmp_path / "a.tar")
    remove(sqlite_db, ["a.tar"], only_rejections=True)
    assert ingest(sqlite_db, [tmp_path / "a.tar"], IngestOptions(keep_removed=True)).rejected == []
    assert rows(sqlite_db, STANDING) == [("good", "loaded")]
