"""Any sound CEDAR file, into the tables and out again."""

import itertools
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.cedar_files import FLAVOURS, Data, Text, dataset, exported, kod, read
from tests.support.helpers import load

CODES = [0, 28, 29, 36, 37, 110, 111, 350, 510, 511, 550, 552, 580, 581, 709, 710, 1010, 1020, 1410, 1411, 3318, 3319]
CODES += [31000, 31001, 31002, 32767]
CARDS = [
    kod(31000, "Local", "2.5E-03", "K"),
    kod(31001, "Additional increment to it", "1.E-08", "K"),
    kod(3318, "Site", "1.E+25", "m-3"),
]
SPECIAL = [-32768, -32767, -32766, -32704, -32701, -10000, -9999, -1, 0, 1, 9999, 10000, 32766, 32767]

words = st.sampled_from(SPECIAL) | st.integers(-32768, 32767)
codes = st.lists(
    st.tuples(st.sampled_from(CODES), st.sampled_from([(1,), (-1,), (1, -1)]), st.sampled_from([(0,), (0, 1)])),
    max_size=7,
).map(lambda drawn: [sign * min(c + step, 32767) for c, signs, steps in drawn for sign in signs for step in steps])
time = st.tuples(
    st.integers(1940, 2100),
    st.sampled_from([101, 228, 1231]),
    st.sampled_from([0, 959, 2359, 2400]),
    st.integers(0, 6099),
)
times = st.tuples(time, time).map(lambda pair: (*min(pair), *max(pair)))
few_words = st.lists(st.integers(-9, 9), max_size=7).map(tuple) | st.just(())
cards = st.lists(st.sampled_from(CARDS) | st.binary(max_size=80).filter(lambda b: not set(b) & {10, 13}), max_size=4)
texts = st.builds(Text, cards, st.booleans(), times, dummy=few_words)


@st.composite
def datasets(draw):
    layouts = draw(st.lists(st.tuples(codes, codes, st.sampled_from([6000, 6001])), min_size=1, max_size=3))
    records = []
    for one, two, kindat in draw(st.lists(st.sampled_from(layouts), min_size=1, max_size=5)):
        column = st.lists(words, min_size=(rows := draw(st.integers(0, 3))), max_size=rows)
        arrays = [(code, draw(words)) for code in one], [(code, draw(column)) for code in two]
        records.append(Data(*arrays, draw(times), kindat=kindat, extra=draw(few_words), dummy=draw(few_words)))
    return draw(st.permutations(records + draw(st.lists(texts, max_size=3))))


@pytest.fixture(scope="module")
def archive(new_database, engine):
    return new_database(engine)


numbers = itertools.count(100)


def round_trip(database, folder, records, source, target):
    kinst = next(numbers)  # so that no content is known already
    records = [replace(record, kinst=kinst) for record in records]
    path = folder / f"{kinst}.dat"
    path.write_bytes(dataset(records, source))
    load(database, path)
    as_read = [replace(record, dummy=()) for record in records] if source == "character" else records
    assert exported(database, folder, sources=[path.name])[0] == dataset(as_read)

    written, report = exported(database, folder, target, sources=[path.name])
    before, after = read(path.read_bytes()), read(written)
    assert (after.cells, after.times, after.parameters) == (before.cells, before.times, before.parameters)
    assert [header.cards for header in after.headers] == [header.cards for header in before.headers]
    assert report.unfit == 0

    part, _ = exported(database, folder, target, instruments=[kinst])
    assert by_order(read(part)) == by_order(before)


def by_order(found):
    place = {number: index for index, number in enumerate(sorted(found.times))}
    return {(place[number], *rest): value for (number, *rest), value in found.cells.items()}


@pytest.mark.parametrize("source", FLAVOURS)
def test_every_flavour_to_every_flavour(new_database, tmp_path, source):
    database = new_database("sqlite")

    @settings(max_examples=12)
    @given(datasets(), st.sampled_from(FLAVOURS))
    def check(records, target):
        round_trip(database, tmp_path, records, source, target)

    check()


@settings(max_examples=5)
@given(records=datasets())
def test_on_every_engine(archive, tmp_path_factory, records):
    round_trip(archive, tmp_path_factory.mktemp("trip"), records, "cbf", "madrigal")
