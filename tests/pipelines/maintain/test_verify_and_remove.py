"""`remove` and `verify`."""

import pytest

from ionodb.config.errors import UsageError
from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from tests.support.helpers import execute, load, rows, scalar, try_load
from tests.support.plain_files import catalogue_record, plain_file, snapshot, write


def test_a_removed_file_leaves_the_database_as_if_it_had_never_come(db, tmp_path):
    load(db, write(tmp_path / "stays", plain_file(900)))
    without = snapshot(db)
    load(db, write(tmp_path / "goes", catalogue_record("CPI     nobody") + plain_file(950)))
    with_it = snapshot(db)
    assert [entry.records for entry in remove(db, ["goes"], dry_run=True).files] == [3]
    assert snapshot(db) == with_it
    remove(db, ["goes"])
    assert snapshot(db) == without
    assert (tmp_path / "goes").exists()
    assert ingest(db, [tmp_path], IngestOptions(keep_removed=True)).counts()["loaded"] == 0
    load(db, tmp_path)
    assert snapshot(db) == with_it


def test_one_experiment_can_be_taken_out_of_a_file_that_has_two(db, tmp_path):
    days = [catalogue_record(f"CPURP   day {day}", day=day) + plain_file(900 + day, day=day) for day in (1, 5)]
    load(db, write(tmp_path / "two", b"".join(days)))
    whole = snapshot(db)
    first, second = (row[0] for row in rows(db, "SELECT id FROM experiments ORDER BY start_time"))
    remove(db, experiments=[first])
    assert rows(db, "SELECT id FROM experiments") == [(second,)]
    assert rows(db, "SELECT text FROM header_cards") == [("CPURP   day 5",)]
    assert rows(db, "SELECT count(*), min(value) FROM measurements WHERE code = 550") == [(6, 905)]
    assert rows(db, "SELECT n_records, n_values FROM files") == [(3, 18)]
    assert verify(db).problems == []
    assert ingest(db, [tmp_path], IngestOptions(keep_removed=True)).counts()["loaded"] == 0
    load(db, tmp_path)
    assert snapshot(db) == whole


def test_a_name_that_fits_two_files_removes_neither(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "2006" / "a", plain_file(900)), write(tmp_path / "2012" / "a", plain_file(950)))
    with pytest.raises(UsageError, match="names 2 files"):
        remove(sqlite_db, ["a"])
    remove(sqlite_db, [str(tmp_path / "2006" / "a")])
    assert scalar(sqlite_db, "SELECT min(value) FROM measurements WHERE code = 550") == 950


def test_a_rejection_can_be_struck_off(sqlite_db, tmp_path):
    try_load(sqlite_db, write(tmp_path / "cut", plain_file(900)[:-10]))
    remove(sqlite_db, ["cut"])
    assert rows(sqlite_db, "SELECT status FROM files") == [("superseded",)]
    assert ingest(sqlite_db, [tmp_path], IngestOptions(keep_removed=True)).rejected == []


@pytest.mark.parametrize(
    ("damage", "finding"),
    [
        ("DELETE FROM record_values WHERE code = 550 AND row_no = 1", "record_values has 15 of its rows, but 18 were"),
        ("DELETE FROM record_entries WHERE record_no = 1", "1 records that value_rows has rows for are missing"),
        ("DELETE FROM experiments", "3 records belong to no experiment"),
        ("UPDATE files SET status = 'superseded'", "rows of file 1, which is not loaded"),
        ("UPDATE record_values SET code = 560 WHERE code = 550", "6 values lie outside"),
        ("DELETE FROM parameters WHERE code = 550", "1 layouts name a code"),
        ("DROP VIEW measurements", "view measurements is missing"),
        ("DROP TABLE runs", "table runs is missing"),
    ],
)
def test_verify_finds(sqlite_db, tmp_path, damage, finding):
    load(sqlite_db, write(tmp_path / "a", plain_file(900)))
    assert verify(sqlite_db).problems == []
    execute(sqlite_db, damage)
    assert finding in "\n".join(verify(sqlite_db).problems)


def test_verify_compares_the_sources_when_asked(db, tmp_path):
    changed, gone, moved = (
        write(tmp_path / name, plain_file(900 + n)) for n, name in enumerate(("changed", "gone", "moved"))
    )
    load(db, tmp_path)
    write(changed, plain_file(950))
    gone.unlink()
    load(db, moved.rename(tmp_path / "new place"))
    assert verify(db).problems == []
    first, second = verify(db, sources=True).problems
    assert first.startswith(f"{changed}: its content has changed")
    assert second.startswith(f"{gone}: no such file")


def test_verify_finds_a_correction_that_plasma_does_not_show(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a", plain_file(900)))
    assert verify(sqlite_db, derived=True).problems == []
    execute(sqlite_db, "UPDATE record_values SET value = 1000 WHERE code = 550")
    assert "ionodb refresh" in verify(sqlite_db, derived=True).problems[0]
