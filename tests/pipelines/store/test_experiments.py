from datetime import datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from ionodb.models.tables import core
from ionodb.pipelines.store.database import writing
from ionodb.pipelines.store.experiments import regroup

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


def analysed(number, folder, minute):
    return segment(number, "a", minute) | {"folder": folder}


def members(connection):
    """Each experiment as the numbers of its files."""
    found = {row.id: [] for row in connection.execute(core.experiments.select())}
    for row in connection.execute(core.segments.select().order_by(core.segments.c.file_id)):
        found[row.experiment_id].append(row.file_id)
    return sorted(found.values())


def remove(connection, number):
    gone = core.segments.c.file_id == number
    experiment_id = connection.execute(core.segments.select().where(gone)).one().experiment_id
    connection.execute(core.segments.delete().where(gone))
    regroup(connection, [], [experiment_id])


def test_folders_matter_only_where_an_end_repeats(db):
    with writing(db) as connection:
        regroup(connection, [analysed(0, "x/", 0), analysed(1, "x/", 1), analysed(2, "y/", 2), analysed(3, "z/", 3)])
        assert members(connection) == [[0, 1, 2, 3]]
        regroup(connection, [analysed(4, "y/", 1)])
        assert members(connection) == [[0, 1, 3], [2, 4]]
        remove(connection, 1)
        assert members(connection) == [[0, 2, 3, 4]]


def test_two_analyses_in_one_folder_stay_apart(sqlite_db):
    with writing(sqlite_db) as connection:
        regroup(connection, [analysed(number, "x/", minute) for number, minute in enumerate((0, 1, 0, 1))])
        assert experiments(connection) == [("a0", 2), ("a0", 2)]


def test_analyses_end_up_the_same_after_any_arrivals_and_removals(sqlite_db):
    places = st.lists(st.tuples(st.sampled_from("xyz"), st.integers(0, 14)), min_size=1, max_size=14, unique=True)

    def outcome():
        found = members(connection), experiments(connection)
        connection.execute(core.segments.delete())
        connection.execute(core.experiments.delete())
        return found

    @given(places, st.integers(1, 4), st.lists(st.integers(0, 13), unique=True, max_size=4))
    def check(arrivals, batch, removed):
        numbered = list(enumerate(arrivals))
        for first in range(0, len(numbered), batch):
            regroup(connection, [analysed(number, *place) for number, place in numbered[first : first + batch]])
        for number in removed:
            if number < len(arrivals):
                remove(connection, number)
        piecemeal = outcome()
        regroup(connection, [analysed(number, *place) for number, place in numbered[::-1] if number not in removed])
        assert piecemeal == outcome()
        assert all(len({arrivals[number][1] for number in files}) == len(files) for files in piecemeal[0])

    with writing(sqlite_db) as connection:
        check()
