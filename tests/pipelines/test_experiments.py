from datetime import datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from ionodb.models import core
from ionodb.pipelines.database import writing
from ionodb.pipelines.experiments import regroup

EPOCH = datetime(2000, 1, 1)


def segment(number, key, minute):
    start = EPOCH + timedelta(minutes=minute)
    times = {"start_time": start, "end_time": start + timedelta(minutes=1), "max_gap_s": 120.0}
    return {"file_id": number, "segment_no": 0, "group_key": key, "kinst": 72, "name": f"{key}{minute}", **times}


def experiments(connection):
    found = connection.execute(core.experiments.select())
    return sorted((row.name, (row.end_time - EPOCH).seconds // 60) for row in found)


def test_experiments_are_the_same_in_any_order_and_batches(sqlite_db):
    parts = [("a", 0), ("a", 3), ("a", 6), ("a", 10), ("a", 10), ("b", 1), ("b", 2), ("b", 30)]

    @given(st.permutations(list(enumerate(parts))), st.integers(1, 4))
    def check(arrivals, batch):
        for first in range(0, len(arrivals), batch):
            regroup(connection, [segment(number, *part) for number, part in arrivals[first : first + batch]])
        assert experiments(connection) == [("a0", 7), ("a10", 11), ("b1", 3), ("b30", 31)]
        connection.execute(core.segments.delete())
        connection.execute(core.experiments.delete())

    with writing(sqlite_db) as connection:
        check()


def test_an_experiment_keeps_its_id_as_it_grows_and_splits_when_its_middle_goes(db):
    with writing(db) as connection:
        for number, minute in enumerate((6, 0, 3)):
            regroup(connection, [segment(number, "a", minute)])
        assert {row.experiment_id for row in connection.execute(core.segments.select())} == {1}
        connection.execute(core.segments.delete().where(core.segments.c.file_id == 2))
        regroup(connection, [], [1])
        assert experiments(connection) == [("a0", 1), ("a6", 7)]
        assert len({row.experiment_id for row in connection.execute(core.segments.select())}) == 2
