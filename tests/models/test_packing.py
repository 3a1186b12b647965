"""A packed table behaves as the plain table does. DuckDB, and a copy that SQL makes, have the plain one."""

import random
import threading
from collections import Counter

import pytest
import sqlalchemy as sa

from ionodb.config.errors import IonodbError, TransientError
from ionodb.models.engines import transaction
from ionodb.models.packing.values import places
from ionodb.pipelines.export.run import export
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.selection import Selection
from ionodb.pipelines.store.database import writing
from tests.support.helpers import ENGINES, execute, load, rows, scalar
from tests.support.plain_files import plain_file, wide_record, write

pytestmark = pytest.mark.every_engine
VALUES = "SELECT record_id, row_no, code, value, error, quality FROM {}"
SHOWN = """SELECT record_id, row_no, code, value, error,
    CASE quality WHEN 'ok' THEN 0 WHEN 'assumed' THEN 1 WHEN 'bad' THEN 2 END FROM measurements"""


def test_places_never_overlap_or_leave_their_row():
    assert places([(1, False), (1, True), (2, True), (2, False)]) == [(0, 0, 0), (0, 1, 2), (1, 0, 0), (1, 2, 2)]
    assert places([(2, False)] * 32)[30:] == [(0, 30, 60), (1, 0, 0)]
    assert places([(2, False)] + [(2, True)] * 20)[19:] == [(0, 37, 38), (1, 0, 0)]


def test_a_layout_wider_than_a_row_of_slots(db, tmp_path):
    data = b"".join(wide_record(minute) for minute in range(3))
    load(db, write(tmp_path / "wide", data))
    found = rows(db, "SELECT record_no, row_no, code, value, error FROM measurements")
    expected = [(n, -1, code, code - 30000 + n, None) for n in range(3) for code in range(31000, 31140, 2)]
    expected += [
        (n, row, code, code - 30000 + n + row, 7 + row)
        for n in range(3)
        for row in (0, 1)
        for code in range(31200, 31300, 2)
    ]
    assert Counter(found) == Counter(expected)
    export(db, tmp_path / "out.unb", Selection())
    assert (tmp_path / "out.unb").read_bytes() == data


def random_change(chance):
    record, row = 10**8 + chance.randrange(3), chance.randrange(2)
    row, code = chance.choice([(-1, 130), (-1, 140), (row, 110), (row, 550)])
    where = chance.choice([f"record_id = {record} AND row_no = {row} AND code = {code}"] * 3 + [f"code = {code}"])
    number = chance.choice(["NULL", "value + 1", "12.5", "-3"])
    return chance.choice(
        [
            f"UPDATE {{0}} SET value = {number} WHERE {where}",
            f"UPDATE {{0}} SET error = {number} WHERE {where}",
            f"UPDATE {{0}} SET quality = {chance.randrange(3)} WHERE {where}",
            f"DELETE FROM {{0}} WHERE {where}",
            f"INSERT INTO {{0}} SELECT {record}, {row}, {code}, 77, NULL, 1 WHERE NOT EXISTS "
            f"(SELECT 1 FROM {{0}} WHERE record_id = {record} AND row_no = {row} AND code = {code})",
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_any_changes_give_what_they_give_in_a_plain_table(db, tmp_path, seed):
    load(db, write(tmp_path / "a", plain_file(900)))
    execute(db, "CREATE TABLE plain AS SELECT * FROM record_values")
    chance = random.Random(seed)
    with writing(db) as connection, transaction(connection):
        for number in range(1, 26):
            change, found = random_change(chance), []
            for name in ("plain", "record_values"):
                connection.exec_driver_sql(change.format(name))
                found.append(Counter(map(tuple, connection.exec_driver_sql(VALUES.format(name)))))
            assert found[0] == found[1], change
            if db.kind != "duckdb" or number % 5 == 0:  # it packs nothing, and is slow to plan the view
                assert found[0] == Counter(map(tuple, connection.exec_driver_sql(SHOWN))), change
    assert found[0]


def test_corrections_reach_the_export_and_all_else_stays(db, tmp_path):
    load(db, write(tmp_path / "a", plain_file(900)))
    execute(db, "UPDATE record_values SET value = value + 50 WHERE code = 550")
    execute(db, "DELETE FROM record_values WHERE code = 140")
    execute(db, "INSERT INTO record_values SELECT id, -1, 140, 90, NULL, 0 FROM records")
    export(db, tmp_path / "out.unb", Selection())
    assert (tmp_path / "out.unb").read_bytes() == plain_file(950)
    assert verify(db).problems == []


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO record_values VALUES (100000000, 0, 550, 1, 1, 0)",
        "UPDATE record_values SET code = 110 WHERE code = 550",
    ],
)
@pytest.mark.parametrize("kind", [name for name in ENGINES if name != "duckdb"])
def test_a_value_cannot_be_there_twice(new_database, tmp_path, kind, change):
    load(db := new_database(kind), write(tmp_path / "a", plain_file(900)))
    before = rows(db, VALUES.format("record_values"))
    with pytest.raises(IonodbError, match=r"(?i)unique"):
        execute(db, change)
    assert rows(db, VALUES.format("record_values")) == before


@pytest.mark.skipif("postgresql" not in ENGINES, reason="PostgreSQL is not among IONODB_TEST_ENGINES")
def test_two_corrections_at_once_never_lose_one_silently(new_database, tmp_path):
    load(db := new_database("postgresql"), write(tmp_path / "a", plain_file(900)))
    change = "UPDATE record_values SET value = value + 1 WHERE record_id = 100000000 AND row_no = 0 AND code = 550"
    execute(db, change)
    refusals = []

    def second():
        try:
            execute(db, change)
        except TransientError as error:
            refusals.append(str(error))

    with writing(db) as connection, transaction(connection):
        assert connection.execute(sa.text(change)).rowcount == 1
        (thread := threading.Thread(target=second)).start()
        while thread.is_alive() and not scalar(db, "SELECT count(*) FROM pg_locks WHERE NOT granted"):
            thread.join(0.05)
    thread.join()
    assert ["another transaction changed the row" in text for text in refusals] == [True]
    assert (
        scalar(db, "SELECT min(value) FROM record_values WHERE code = 550 AND record_id = 100000000 AND row_no = 0")
        == 902
    )


def test_samples_can_be_changed_as_in_a_plain_table(db, tmp_path):
    load(db, write(tmp_path / "a", plain_file(900)))
    execute(db, "CREATE TABLE plain AS SELECT * FROM plasma")
    for change in (
        "UPDATE {0} SET time = '1990-01-05 00:00:00', quality = 'bad', ti = ti + 1 WHERE row_no = 1",
        "UPDATE {0} SET kinst = 74 WHERE record_id = 100000001",
        "DELETE FROM {0} WHERE record_id = 100000002 AND row_no = 0",
        "INSERT INTO {0} (record_id, row_no, kinst, te, quality) VALUES (100000002, 0, 80, 1500, 'assumed')",
    ):
        for name in ("plain", "plasma"):
            execute(db, change.format(name))
        assert Counter(rows(db, "SELECT * FROM plasma")) == Counter(rows(db, "SELECT * FROM plain")), change
