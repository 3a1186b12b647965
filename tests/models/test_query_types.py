from datetime import date, datetime
from decimal import Decimal

import pytest

from ionodb.models.queries import run_query
from ionodb.pipelines.store.database import reading

USUAL = {
    "true": True,
    "-2::int2": -2,
    "9007199254740993": 9007199254740993,
    "0.1::float8": 0.1,
    "-12.50": Decimal("-12.50"),
    "'Tromsø'": "Tromsø",
    "'ab'::bytea": b"ab",
    "date '1957-10-04'": date(1957, 10, 4),
    "timestamp '1969-12-31 23:59:59.25'": datetime(1969, 12, 31, 23, 59, 59, 250_000),
    "NULL": None,
}


@pytest.mark.parametrize("other", [{}, {"0.1::real": 0.1}, {"point(1, 2)": "(1,2)"}, {"'files'::regclass": "files"}])
def test_postgresql_gives_the_same_values_whichever_types_stand_beside_them(new_database, other):
    cells = USUAL | other
    with reading(new_database("postgresql")) as connection:
        pages = list(run_query(connection, f"SELECT {', '.join(cells)}").pages)
    assert pages == [[tuple(cells.values())]]
