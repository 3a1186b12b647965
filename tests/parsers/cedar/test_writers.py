"""The containers that we write, at the sizes where a block ends."""

import io

import numpy as np
import pytest

from ionodb.parsers.cedar.assemble import Run
from ionodb.parsers.cedar.dataset import read_chunks
from ionodb.parsers.cedar.writers import WRITERS
from ionodb.parsers.core.content import Content
from tests.support.cedar_files import Data, character, records_of, unpack


def of_length(words):
    return Data({}, {550: list(range(words - 17))})


def written(flavour, *records):
    stream = io.BytesIO()
    writer = WRITERS[flavour](stream)
    for record in records:
        writer.write(Run(np.array(record.words(), np.int16), np.array([0, len(record.words())])))
    writer.finish()
    return stream.getvalue()


@pytest.mark.parametrize(
    ("flavour", "lengths", "multiple"), [("cbf", range(2000, 2050), 4096), ("madrigal", range(6680, 6720), 13440)]
)
def test_records_and_marks_may_fall_at_the_end_of_a_block(flavour, lengths, multiple):
    for length in lengths:
        for records in ([of_length(length)], [of_length(length), of_length(18)]):
            data = written(flavour, *records)
            assert len(data) % multiple == 0
            chunks = read_chunks(Content.of(data), flavour)
            bodies = [
                c.words[first:last].tolist() for c in chunks for first, last in zip(c.bodies, c.ends, strict=True)
            ]
            assert bodies == [record.words()[16:] for record in records]


def test_blocks_keep_to_8000_words_but_for_a_longer_record():
    data = written("blocked", *map(of_length, (3999, 3999, 3999, 4000, 9000, 20)))
    assert [len(block) for block in records_of(data)] == [8000, 4001, 4002, 9002, 22]


def test_madrigal_times_are_seconds_since_1950_in_32_bits():
    record = Data({130: 0}, times=(1950, 102, 0, 199, 2030, 101, 0, 0))
    high, low = divmod(29220 * 86400, 65536)
    assert unpack(written("madrigal", record))[3 + 17 : 3 + 21] == [
        1,
        86401 - 65536,
        high - 65536,
        low - 65536 * (low > 32767),
    ]


@pytest.mark.parametrize("width", [0, 1, 19, 20, 21, 40, 41])
def test_character_lines_hold_twenty_fields(width):
    record = Data({3200 + n: -32768 for n in range(width)}, {3300 + n: [n, 32767] for n in range(41 - width)})
    assert written("character", record, record) == character([record, record])
