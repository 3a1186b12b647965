from datetime import datetime

import pytest

from ionodb.pipelines.selection.selected import Selected
from ionodb.pipelines.selection.terms import EmptySelection, Selection
from ionodb.pipelines.store.database import reading
from tests.support.helpers import load
from tests.support.plain_files import data_record, plain_file, write


@pytest.fixture(scope="module")
def filled(new_database, engine, tmp_path_factory):
    """Each record is known by its first ion temperature. The later day is loaded first."""
    database, folder = new_database(engine), tmp_path_factory.mktemp("in")
    later = [data_record(20, day=2, kinst=31), data_record(21, day=2, kinst=32, minute=1)]
    earlier = [data_record(10, minute=5), data_record(11, minute=1, kindat=6001, rows=5), data_record(12, minute=5)]
    load(database, write(folder / "a", b"".join(later)), write(folder / "b", b"".join(earlier)))
    load(database, write(folder / "copy of b", b"".join(earlier)))
    return database


def selected(database, **conditions):
    found = []
    with reading(database) as connection:
        for batch in Selected(connection, Selection(**conditions)).batches():
            first = {}
            for block in batch.blocks:
                (ti,) = (quantity.values for quantity in block.vectors if quantity.parameter.code == 550)
                first |= dict(zip(block.record_id, ti[block.row_no() == 0], strict=True))
            found += [first[record_id] for record_id in batch.record_ids]
    return found


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({}, [10, 11, 12, 20, 21]),
        ({"sources": ["a"]}, [20, 21]),
        ({"sources": ["copy of b"]}, [10, 11, 12]),
        ({"instruments": ["MLH"]}, [20, 21]),
        ({"instruments": ["32", 72], "kindats": [6000]}, [10, 12, 21]),
        ({"start": datetime(1990, 1, 1, 0, 5), "end": datetime(1990, 1, 2, 0, 1)}, [10, 12, 20]),
        ({"end": datetime(1990, 1, 1, 0, 5)}, [11]),
    ],
)
def test_files_come_in_order_of_time_and_records_in_their_own(filled, conditions, expected):
    assert selected(filled, **conditions) == expected


@pytest.mark.parametrize(
    "conditions",
    [
        {"sources": ["%"]},
        {"instruments": ["jro"]},
        {"instruments": ["x' OR 1=1"]},
        {"experiments": [10**30]},
        {"kindats": [1]},
    ],
)
def test_an_empty_selection_says_what_the_database_holds(filled, conditions):
    with pytest.raises(EmptySelection, match=r"72 tro .*1990-01-01 00:01 to .*KINDAT 6000, 6001"):
        selected(filled, **conditions)


def test_many_files_and_a_long_one_come_whole_and_in_order(db, tmp_path):
    for number in range(450):
        write(tmp_path / f"{449 - number:03}", data_record(number, minute=number))
    write(tmp_path / "long", plain_file(1000, records=1, day=2) * 50_000 + plain_file(2000, day=2))
    load(db, tmp_path)
    assert selected(db) == [*range(450), *[1000] * 50_000, 2000, 2000, 2000]
