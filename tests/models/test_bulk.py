"""Arrays into each engine and back, compared with what a plain driver call returns."""

from datetime import datetime

import numpy as np
import pytest
import sqlalchemy as sa

from ionodb.models.base import UtcTime
from ionodb.models.bulk import insert_columns
from ionodb.models.columns import as_columns, concatenate
from ionodb.models.engines import transaction
from ionodb.models.reading import read_columns, read_numbers

pytestmark = pytest.mark.every_engine

KINDS = {
    "n": sa.BigInteger,
    "small": sa.SmallInteger,
    "x": sa.Double,
    "flag": sa.Boolean,
    "at": UtcTime,
    "words": sa.Text,
    "raw": sa.LargeBinary,
}
ROWS = [
    (-(2**62), -32768, 5e-324, True, datetime(1950, 1, 1), "", b""),
    (0, None, None, None, None, None, None),
    (1, 0, -np.inf, False, datetime(2021, 3, 9, 23, 59, 59, 997600), "Tromsø \\N\t'\n", b"\0\xff\0"),
    (2**62 + 1, 32767, 0.1 + 0.2, True, datetime(2100, 1, 1, 0, 0, 0, 1), "x" * 5000, bytes(70000)),
]


def create(connection):
    table = sa.Table("trial", sa.MetaData(), *(sa.Column(name, kind) for name, kind in KINDS.items()))
    table.create(connection)
    return table


def test_every_type_and_null_comes_back_exactly(db):
    with db.connect(write=True) as connection, transaction(connection):
        table = create(connection)
        insert_columns(connection, table, as_columns(table, dict(zip(KINDS, zip(*ROWS, strict=True), strict=True))))
        assert [tuple(row) for row in connection.execute(table.select().order_by(table.c.n))] == ROWS
        found = read_columns(connection, table.select().order_by(table.c.n))
        assert found["n"].tolist() == [row[0] for row in ROWS]
        assert found["at"].tolist() == [row[4] for row in ROWS]
        small, x = read_numbers(connection, ["small", "x"], "trial")
        np.testing.assert_array_equal(np.sort(small), [-32768, 0, 32767, np.nan])
        np.testing.assert_array_equal(np.sort(x), [-np.inf, 5e-324, 0.1 + 0.2, np.nan])


def test_many_rows_in_parts_that_leave_out_columns(db):
    count = 140_003
    with db.connect(write=True) as connection, transaction(connection):
        table = create(connection)
        odd = np.ma.masked_equal(np.arange(count) % 2, 0)
        parts = [{"n": np.arange(count), "small": odd}, {"n": [count], "words": np.array(["last"])}]
        insert_columns(connection, table, concatenate([as_columns(table, part) for part in parts]))
        sums = connection.exec_driver_sql("SELECT count(*), sum(n), count(small), count(words), count(x) FROM trial")
        assert tuple(sums.one()) == (count + 1, count * (count + 1) // 2, count // 2, 1, 0)


@pytest.mark.parametrize("number", [2**53, 2**53 + 1, -(2**53) - 1, -7])
def test_a_whole_number_stays_whole_among_doubles(db, number):
    with db.connect(write=True) as connection, transaction(connection):
        table = create(connection)
        insert_columns(connection, table, as_columns(table, {"n": [number], "x": [np.nan], "small": [3.0]}))
        assert repr(connection.exec_driver_sql("SELECT n, x, small FROM trial").one()) == repr((number, None, 3))


@pytest.mark.parametrize("value", [32768, 0.5, np.inf])
def test_what_an_integer_column_cannot_hold_is_refused_not_wrapped(db, value):
    with db.connect(write=True) as connection, transaction(connection):
        table = create(connection)
        with pytest.raises(OverflowError, match="small holds 16-bit integers"):
            insert_columns(connection, table, as_columns(table, {"small": [1, value]}))
