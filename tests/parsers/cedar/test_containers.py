"""The binary flavours: telling them, their oddities, and damage."""

import tracemalloc
from collections import deque

import pytest

from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError
from ionodb.pipelines.formats.cedar.reader import FORMAT
from ionodb.pipelines.formats.contract import Records
from tests.support.cedar_files import FLAVOURS, Data, Text, block, catalogue, cos, dataset, gather, items, pack, read

CHECKSUMMED = ("cbf", "blocked", "madrigal")
RECORDS = [
    catalogue("CPI      Nobody"),
    *(Data({130: 100 * n}, {110: [200, 300], 550: [900 + n, 1000 + n]}) for n in range(3)),
    Text(["C        A header may follow its data"]),
]
CELLS = {
    key: value
    for n in range(3)
    for key, value in {
        (n + 1, -1, 130): n,
        (n + 1, 0, 110): 200,
        (n + 1, 1, 110): 300,
        (n + 1, 0, 550): 900 + n,
        (n + 1, 1, 550): 1000 + n,
    }.items()
}


def long_records(count, rows=500):
    return [Data({130: n}, {110: list(range(rows)), 550: [n] * rows}) for n in range(count)]


def before_damage(data, flavour=None):
    """The numbers of the data records that come before the error, and its message."""
    numbers = []
    with pytest.raises(FormatError) as raised:  # noqa: PT012
        for item in items(data, flavour):
            numbers += item.block.record_id.tolist() if isinstance(item, Records) else []
    return sorted(numbers), str(raised.value)


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_each_flavour_gives_the_same_records(flavour):
    data = dataset(RECORDS, flavour)
    assert FORMAT.detect(Content.of(data)) == flavour
    found = read(data)
    assert found.cells == CELLS
    assert [(h.record_no, h.kind, h.cards[0].keyword) for h in found.headers] == [
        (0, "catalogue", "CPI"),
        (4, "header", "C"),
    ]


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize(
    "record",
    [
        Data({130: 1}, kinst=20, kindat=2001),
        Data({130: 1}, times=(2001, 1002, 2001, 3002, 2001, 1002, 2002, 0)),
        Data({130: 1}, kinst=1002, kindat=1002),
        Data({130: 1}, {110: [0] * 983}),
        Data({130: 1}, {110: [0] * 981}),
    ],
    ids=["KINDAT", "times", "KINST", "LTOT 1002", "block of 1002"],
)
def test_a_word_that_equals_a_krec_does_not_mislead(flavour, record):
    assert FORMAT.detect(Content.of(dataset([record], flavour))) == flavour


def test_what_is_not_cedar_is_not_claimed():
    for data in (b"x", bytes(5000), b"\0\x14\x03\xea" + b"\xff" * 100, b"  1101 is a number\n", bytes(range(256)) * 9):
        assert FORMAT.detect(Content.of(data)) is None


def test_swapped_bytes_are_named():
    data = dataset(RECORDS)
    with pytest.raises(FormatError, match="conv=swab"):
        FORMAT.detect(Content.of(b"".join(data[n : n + 2][::-1] for n in range(0, len(data), 2))))


def test_a_cos_dataset_may_hold_several_files_and_empty_ones():
    assert read(cos([], [block(RECORDS[:2]), b""], [], [block(RECORDS[2:])], [])).cells == CELLS


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_files_joined_end_to_end_are_one_dataset(flavour):
    assert read(dataset(RECORDS[:2], flavour) + dataset(RECORDS[2:], flavour)).cells == CELLS


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_longer_prologues_and_dummy_words(flavour):
    records = [Data({130: 150}, {550: [n]}, extra=tuple(range(n)), dummy=(9,) * (n % 4)) for n in range(30)]
    expected = {key: value for n in range(30) for key, value in (((n, -1, 130), 1.5), ((n, 0, 550), n))}
    assert read(dataset(records, flavour)).cells == expected


@pytest.mark.parametrize("words", [6714, 6715, 6716, 6717, 2 * 6716])
def test_madrigal_records_may_end_at_any_place_in_a_block(words):
    record = Data({}, {550: [7] * (words - 22)})
    assert len(read(dataset([record], "madrigal")).cells) == words - 22


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_records_that_straddle_chunks(flavour):
    blocks = [item.block for item in items(dataset(long_records(900), flavour)) if isinstance(item, Records)]
    assert len(blocks) > 1
    assert [n for block in blocks for n in block.record_id.tolist()] == list(range(900))
    assert all((block.vectors[1].values == block.record_id[block.row_record()]).all() for block in blocks)


@pytest.mark.parametrize("flavour", ["cbf", "character"])
def test_memory_does_not_grow_with_the_file(flavour, monkeypatch):
    monkeypatch.setattr("ionodb.pipelines.formats.cedar.reader._HELD_BYTES", 2**20)
    part, peaks = dataset(long_records(100, 2000), flavour), []
    for copies in (3, 24):
        data = part * copies
        tracemalloc.start()
        deque(items(data), maxlen=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def guarded_bits(flavour, data):
    """The bits that something vouches for: not padding, and of COS control words not the unreliable fields."""
    if flavour == "blocked":
        return range(8 * len(data))
    if flavour == "madrigal":
        return range(16 * int.from_bytes(data[:2]))
    bits, position = [], 0
    while True:
        control = int.from_bytes(data[position : position + 8])
        fields = [
            *range(4),
            11,
            *(range(31, 55) if position == 0 else ()),
            *(range(55, 64) if control >> 60 < 15 else ()),
        ]
        bits += [8 * position + bit for bit in fields]
        if control >> 60 == 15:
            return bits
        if control & 511:
            bits += range(
                8 * (position + 8), 8 * (position + 8) + 16 * int.from_bytes(data[position + 8 : position + 10])
            )
        position += 8 + 8 * (control & 511)


@pytest.mark.parametrize("flavour", CHECKSUMMED)
def test_every_flipped_bit_is_rejected(flavour):
    data = dataset(RECORDS[1:4], flavour)
    bits = guarded_bits(flavour, data)
    assert len(bits) > 1100
    for bit in bits:
        flipped = bytearray(data)
        flipped[bit // 8] ^= 0x80 >> bit % 8
        content = Content.of(bytes(flipped))
        with pytest.raises(FormatError, match=r"byte \d+.*: expected .*, found"):
            gather(items(bytes(flipped), FORMAT.detect(content) or flavour))


@pytest.mark.parametrize("flavour", CHECKSUMMED)
def test_every_cut_is_rejected(flavour):
    """But for one between two blocks of the blocked flavour, which leaves a sound file."""
    records = long_records(8)
    data = dataset(records, flavour, per_block=8 if flavour == "blocked" else 3)
    ends = {*range(1, 80), *range(80, len(data), 97), *range(len(data) - 20, len(data))}
    ends |= {edge + step for edge in (4096, 8192, 13440) for step in (-1, 0, 1, 2, 8)}
    for end in ends:
        _, message = before_damage(data[:end], flavour)
        assert "cut short" in message


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_cut_leaves_the_whole_records_before_it(flavour):
    data = dataset(long_records(20), flavour, per_block=4)
    share = len(data) / 20 if flavour in ("unblocked", "blocked", "character") else 2 * 1024
    assert before_damage(data[: int(9.5 * share)])[0] == list(range(9))


def test_a_wrong_checksum_names_the_block_and_spares_those_before():
    data = bytearray(dataset(RECORDS, "blocked"))
    first_block = 2 * (2 + 80 + 24)
    data[first_block + 40] ^= 1
    numbers, message = before_damage(bytes(data))
    assert numbers == [1]
    assert message.startswith(f"the block at byte {first_block}: expected the checksum")


@pytest.mark.parametrize("byte", [1, 4097])
def test_the_cos_bad_data_flag(byte):
    data = bytearray(dataset(long_records(4), "cbf", per_block=1))
    data[byte] |= 0x10
    numbers, message = before_damage(bytes(data))
    assert (numbers, message) == (
        [0] * (byte > 1),
        f"byte {byte - 1}: expected sound data, found the COS bad-data flag set",
    )


def test_a_lost_cos_block_is_noticed():
    data = dataset(long_records(8), "cbf")
    assert before_damage(data[:4096] + data[8192:])[1] == "byte 4096: expected COS block number 1, found 2"


@pytest.mark.parametrize(
    ("word", "value", "expected", "found"),
    [
        (0, 3, "a record length (LTOT) of at least 16 words", "3"),
        (0, 48, "LTOT 24, for LPROL 16, JPAR 1, MPAR 2 and NROW 2", "48"),
        (1, 1003, "a kind of record (KREC) of 1002, 2001 or 3002", "1003"),
        (1, 2001, "a catalogue or header record of at least 40 words", "24"),
        (5, 230, "a valid start time (year, MMDD, HHMM, centiseconds)", "1990, 230, 1200, 0"),
        (10, 1260, "a valid end time (year, MMDD, HHMM, centiseconds)", "1990, 102, 1260, 0"),
        (10, 2401, "a valid end time (year, MMDD, HHMM, centiseconds)", "1990, 102, 2401, 0"),
        (4, 90, "a valid start time (year, MMDD, HHMM, centiseconds)", "90, 102, 1200, 0"),
        (12, 15, "LPROL of at least 16", "15"),
        (13, -1, "JPAR of at least 0", "-1"),
        (15, 30000, "LTOT 60020, for LPROL 16, JPAR 1, MPAR 2 and NROW 30000", "24"),
    ],
)
def test_a_wrong_prologue_is_named(word, value, expected, found):
    first, second, third = (record.words() for record in RECORDS[1:4])
    second[word] = value
    message = f"record 1 (byte 48): expected {expected}, found {found}"
    assert before_damage(pack(first + second + third)) == ([0], message)


def test_a_record_must_end_within_its_block():
    words = [word for record in RECORDS[1:3] for word in record.words()]

    class Part:
        def __init__(self, part):
            self.words = lambda: part

    data = block([Part(words[:30])]) + block([Part(words[30:])])
    assert before_damage(data) == (
        [0],
        "record 1 (byte 50): expected a record that ends within its block, 6 words on, found LTOT 24",
    )


def test_hour_2400_and_second_60_run_over():
    times = read([Data({130: 0}, times=(1999, 1231, 2359, 6000, 1999, 1231, 2400, 25))]).times
    assert times == {0: ("2000-01-01T00:00:00.000000", "2000-01-01T00:00:00.250000")}


def test_madrigal_files_after_2018_take_their_times_from_the_prologue():
    data = dataset([Data({130: 0}, times=(2030, 228, 1, 2, 2030, 301, 3, 4))], "madrigal")
    assert read(data).times == {0: ("2030-02-28T00:01:00.020000", "2030-03-01T00:03:00.040000")}


def test_an_end_before_the_start_is_kept_with_a_warning():
    found = read([Data({130: 0}, times=(1990, 102, 1200, 0, 1990, 102, 1100, 0))])
    assert (len(found.cells), found.notes) == (1, ["record 0 ends before it starts, and may not be the only one"])
