"""The rules of the data, which hold for every format."""

import gzip
import hashlib
import os
import tempfile
from pathlib import Path

import pytest

from ionodb.config.errors import IonodbError
from ionodb.pipelines.ingest.run import IngestOptions, ingest, ingest_candidates
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.sources.discover import discover
from ionodb.pipelines.sources.outcomes import Status
from tests.support.helpers import execute, load, only_on, rows, scalar, try_load
from tests.support.plain_files import data_record, plain_file, snapshot, write


def temperatures(db):
    """The first ion temperature of each loaded file."""
    sql = "SELECT value FROM measurements WHERE code = 550 AND row_no = 0 AND record_no = 0 ORDER BY value"
    return [value for (value,) in rows(db, sql)]


def history(db):
    return rows(db, "SELECT name, status FROM files ORDER BY id")


def test_a_file_fills_the_tables_and_every_row_leads_back_to_it(db, tmp_path):
    data = plain_file(900)
    report = load(db, write(tmp_path / "a.cbf.gz", gzip.compress(data)))
    assert (report.counts()["records"], report.counts()["values"]) == (3, 18)
    assert rows(db, "SELECT name, sha256, format, status FROM files") == [
        ("a.cbf.gz", hashlib.sha256(data).hexdigest(), "unblocked", "loaded")
    ]
    sql = (
        "SELECT m.record_no, m.row_no, m.mnemonic, m.unit, m.value, m.error, m.quality, e.kinst FROM measurements m "
        "JOIN files f ON f.id = m.file_id JOIN records r ON r.id = m.record_id "
        "JOIN experiments e ON e.id = r.experiment_id "
        "WHERE m.code = 550 AND m.start_time = '1990-01-01 00:02:00' ORDER BY m.row_no"
    )
    assert rows(db, sql) == [(2, 0, "ti", "K", 900, 10, "ok", 72), (2, 1, "ti", "K", 901, 10, "ok", 72)]


def test_the_same_content_again_under_any_name_changes_nothing(db, tmp_path):
    first = write(tmp_path / "a", plain_file(900))
    load(db, first)
    before = snapshot(db), rows(db, "SELECT * FROM files"), rows(db, "SELECT * FROM experiments")
    first.touch()
    report = load(db, first, write(tmp_path / "b.gz", gzip.compress(plain_file(900))), first)
    assert report.counts()["unchanged"] == 2
    assert (snapshot(db), rows(db, "SELECT * FROM files"), rows(db, "SELECT * FROM experiments")) == before


def test_new_content_at_a_known_path_replaces_the_old_and_files_keeps_the_history(db, tmp_path):
    for ti in (900, 950, 900):
        load(db, write(tmp_path / "a", plain_file(ti)))
        assert temperatures(db) == [ti]
    assert history(db) == [("a", "superseded"), ("a", "superseded"), ("a", "loaded")]
    assert scalar(db, "SELECT count(*) FROM experiments") == 1
    assert verify(db, sources=True).problems == []


def test_a_change_that_keeps_size_and_modification_time_is_seen(sqlite_db, tmp_path):
    path = write(tmp_path / "a", plain_file(900))
    load(sqlite_db, path)
    before = path.stat()
    os.utime(write(path, plain_file(950)), ns=(before.st_atime_ns, before.st_mtime_ns))
    load(sqlite_db, path)
    assert temperatures(sqlite_db) == [950]


def test_a_bad_copy_at_a_known_path_leaves_the_good_rows(db, tmp_path):
    load(db, write(tmp_path / "a", plain_file(900)))
    assert len(try_load(db, write(tmp_path / "a", plain_file(950)[:-10])).rejected) == 1
    assert temperatures(db) == [900]
    load(db, write(tmp_path / "a", plain_file(950)))
    assert temperatures(db) == [950]
    assert [status for _, status in history(db)] == ["superseded", "superseded", "loaded"]


@pytest.mark.parametrize("copy", ["0-before", "z-after"])
def test_a_copy_takes_over_when_the_original_is_replaced(db, tmp_path, copy):
    load(db, write(tmp_path / "m", plain_file(900)))
    write(tmp_path / copy, plain_file(900))
    write(tmp_path / "m", plain_file(950))
    load(db, tmp_path)
    assert temperatures(db) == [900, 950]


def test_two_files_may_swap_their_content(sqlite_db, tmp_path):
    for a, b in ((900, 950), (950, 900)):
        write(tmp_path / "a", plain_file(a))
        write(tmp_path / "b", plain_file(b))
        load(sqlite_db, tmp_path)
    assert temperatures(sqlite_db) == [900, 950]
    assert verify(sqlite_db, sources=True).problems == []


@pytest.mark.parametrize("workers", [1, 2])
def test_a_bad_file_never_stops_the_others_and_leaves_no_rows(db, tmp_path, workers):
    for ti in (900, 901, 903, 904):
        write(tmp_path / f"{ti}.cbf", plain_file(ti))
    write(tmp_path / "902.cbf", plain_file(902)[:-10])
    (rejected,) = try_load(db, tmp_path, workers=workers).rejected
    assert rejected.path.endswith("902.cbf")
    assert "record 2" in rejected.message
    assert temperatures(db) == [900, 901, 903, 904]
    assert rows(db, "SELECT name, message FROM files WHERE status = 'rejected'") == [("902.cbf", rejected.message)]
    assert verify(db).problems == []


def test_a_large_file_that_fails_at_its_end_leaves_no_rows(db, tmp_path):
    record = data_record(900, rows=2000)
    (rejected,) = try_load(db, write(tmp_path / "large", (record * 720)[:-10])).rejected
    assert "record 719" in rejected.message
    assert scalar(db, "SELECT count(*) FROM record_values") == 0
    assert history(db) == [("large", "rejected")]


def test_salvage_keeps_the_whole_records_and_says_so(db, tmp_path):
    path = write(tmp_path / "cut", plain_file(900)[:-10])
    assert "--salvage" in try_load(db, path).rejected[0].message
    load(db, path, salvage=True)
    ((salvaged, message),) = rows(db, "SELECT salvaged, message FROM files WHERE status = 'loaded'")
    assert salvaged
    assert message.startswith("salvaged 2 records before the damage")
    assert rows(db, "SELECT record_no FROM records ORDER BY 1") == [(0,), (1,)]


def test_a_rejected_file_is_read_again_only_when_it_or_the_readers_change(sqlite_db, tmp_path):
    path = write(tmp_path / "cut", plain_file(900)[:-10])
    assert [try_load(sqlite_db, path).rejected[0].known for _ in range(2)] == [False, True]
    execute(sqlite_db, "UPDATE seen_paths SET stamp = 'of older readers'")
    assert [try_load(sqlite_db, path).rejected[0].known for _ in range(2)] == [False, True]
    assert history(sqlite_db) == [("cut", "rejected")]
    load(sqlite_db, write(path, plain_file(900)))


def test_known_files_are_passed_over_unread(db, tmp_path):
    path = write(tmp_path / "a", plain_file(900))
    load(db, tmp_path)
    candidates, _ = discover([tmp_path])
    path.unlink()  # any attempt to read it would now fail
    assert [outcome.status for outcome in ingest_candidates(db, candidates, IngestOptions())] == [Status.UNCHANGED]


def test_reprocess_reloads_only_what_an_older_reader_loaded(db, tmp_path):
    load(db, write(tmp_path / "old", plain_file(900)), write(tmp_path / "new", plain_file(950)))
    execute(db, "UPDATE files SET parser_version = 0 WHERE name = 'old'")
    execute(db, "UPDATE record_values SET value = 1 WHERE code = 550")
    assert load(db, tmp_path).counts()["loaded"] == 0
    assert ingest(db, [], IngestOptions(reprocess=True)).counts()["loaded"] == 1
    assert temperatures(db) == [1, 900]
    assert ingest(db, [tmp_path], IngestOptions(reprocess=True)).counts()["loaded"] == 0
    assert verify(db).problems == []


def test_what_is_not_data_is_skipped_in_a_folder_and_rejected_when_named(sqlite_db, tmp_path):
    not_data = {
        "plot.png": b"\x89PNG\r\n\x1a\n" + bytes(50),
        "notes.txt": b"The radar tripped at noon.\n",
        "LOGBOOK": "Tromsø\n".encode(),
        "._a.mat": b"\0\x05\x16\x07" + bytes(200),
        ".gitkeep": b"",
        "b.cbf.part": plain_file(901),
        ".c.cbf.Xa3f9Q": plain_file(902),
    }
    for name, data in not_data.items():
        write(tmp_path / name, data)
    write(tmp_path / "named like a picture.png", plain_file(900))
    assert load(sqlite_db, tmp_path).counts()["skipped"] == len(not_data)
    assert history(sqlite_db) == [("named like a picture.png", "loaded")]
    assert "a picture" in try_load(sqlite_db, tmp_path / "plot.png").rejected[0].message


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "an empty file"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n", "Git LFS pointer"),
        (gzip.compress(plain_file(900))[:-20], "cut short"),
        (bytes(range(256)), "a format that ionodb reads"),
        (b"<html>404 Not Found</html>", "<html>404"),
    ],
)
def test_what_should_have_been_data_is_rejected_with_its_cause(sqlite_db, tmp_path, data, cause):
    write(tmp_path / "a.mat.gz", data)
    assert cause in try_load(sqlite_db, tmp_path).rejected[0].message


def test_a_loop_of_links_and_a_vanished_file_are_named_and_the_rest_loads(sqlite_db, tmp_path):
    write(tmp_path / "sub" / "good", plain_file(900))
    vanishing = write(tmp_path / "vanishing", plain_file(950))
    (tmp_path / "sub" / "up").symlink_to(tmp_path)
    (tmp_path / "itself").symlink_to("itself")
    candidates, outcomes = discover([tmp_path])
    vanishing.unlink()
    outcomes += ingest_candidates(sqlite_db, candidates, IngestOptions())
    messages = {Path(outcome.path).name: outcome.message for outcome in outcomes}
    assert "loop" in messages["up"]
    assert "loop" in messages["itself"]
    assert "vanished" in messages["vanishing"]
    assert history(sqlite_db) == [("good", "loaded")]


def test_a_file_that_grows_while_it_is_read_is_not_loaded(sqlite_db, tmp_path):
    path = write(tmp_path / "a", plain_file(900))
    candidates, _ = discover([path])
    write(path, plain_file(900, records=4))
    assert "changed while" in ingest_candidates(sqlite_db, candidates, IngestOptions())[0].message
    assert load(sqlite_db, path).counts()["records"] == 4


def test_an_unreadable_file_is_named_and_loads_once_it_can_be_read(sqlite_db):
    from ionodb.models.engines import Database

    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        locked, database = write(Path(folder, "in", "locked"), plain_file(900)), Database(f"{folder}/db.sqlite")
        load(sqlite_db, locked)  # imports all that is needed, while we may still read it
        load(database, write(locked.with_name("open"), plain_file(950)))
        database.path.chmod(0o666)
        locked.chmod(0)
        user = os.geteuid()
        os.seteuid(user or 65534)  # root can read anything
        try:
            (rejected,) = try_load(database, locked.parent).rejected
        finally:
            os.seteuid(user)
        assert "permission denied" in rejected.message
        locked.chmod(0o644)
        load(database, locked.parent)
        assert temperatures(database) == [900, 950]


def test_awkward_names_stay_text(db, tmp_path):
    names = ["'; DROP TABLE files; --", "100% [red]ø\x1b[2J", os.fsdecode(b"troms\xf8"), "a!b:c"]
    for number, name in enumerate(names):
        write(tmp_path / name, plain_file(900 + number))
    load(db, tmp_path)
    assert {name for name, _ in history(db)} == {*names[:2], "troms\\udcf8", "a!b:c"}
    assert load(db, tmp_path).counts()["unchanged"] == 4


def test_a_dry_run_reads_everything_and_writes_nothing(absent_database, tmp_path):
    sqlite_db = absent_database()
    write(tmp_path / "a", plain_file(900))
    write(tmp_path / "copy", plain_file(900))
    write(tmp_path / "cut", plain_file(950)[:-10])
    counts = ingest(sqlite_db, [tmp_path], IngestOptions(dry_run=True)).counts()
    assert [counts[name] for name in ("loaded", "unchanged", "rejected", "records")] == [1, 1, 1, 3]
    assert not sqlite_db.path.exists()
    load(sqlite_db, tmp_path / "a")
    assert ingest(sqlite_db, [tmp_path], IngestOptions(dry_run=True)).counts()["unchanged"] == 2
    assert history(sqlite_db) == [("a", "loaded")]


def test_a_mistyped_path_creates_no_database(absent_database, tmp_path):
    sqlite_db = absent_database()
    with pytest.raises(IonodbError, match="no such file or folder"):
        try_load(sqlite_db, tmp_path / "absent")
    assert not sqlite_db.path.exists()


def test_the_database_may_lie_in_the_folder(sqlite_db):
    write(sqlite_db.path.with_name("a"), plain_file(900))
    assert [load(sqlite_db, sqlite_db.path.parent).counts()["loaded"] for _ in range(2)] == [1, 0]


@only_on("postgresql")
def test_a_large_run_leaves_the_planner_its_statistics(db, tmp_path):
    known = "SELECT reltuples FROM pg_class WHERE relname IN ('files', 'flagged_rows', 'value_rows') ORDER BY relname"
    load(db, write(tmp_path / "small", plain_file(900)))
    assert rows(db, known) == [(-1,)] * 3
    load(db, write(tmp_path / "large", plain_file(900, records=250, rows=2000, day=2)))
    assert rows(db, known) == [(2,), (0,), (3 * 3 + 250 * 2001,)]
