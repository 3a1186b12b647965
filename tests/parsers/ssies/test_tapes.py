"""Agency tapes' words and layout, against values worked by hand from Appendix A and the Univac formats."""

import io

import numpy as np
import pytest

from ionodb.parsers.ssies.tapes import records, univac
from ionodb.parsers.ssies.tapes.labels import Label, Moment
from ionodb.parsers.ssies.tapes.tape import cut_tape, find_form
from ionodb.parsers.ssies.words import Form

WX9543 = 0o343571656463
IESPREPFILE = [0o161230252712, 0o251316211205, 0o050505050505]


def words(*values):
    return np.array(values, np.uint64)


def on_disk(tape, form):
    stream = "".join(f"{word:036b}" for word in tape)
    width = 8 if form is Form.PACKED else 6
    return bytes(int(stream[first : first + width], 2) for first in range(0, len(stream), width))


def label(n_records, revolution=8912, name=IESPREPFILE):
    node = 0o15_03_3705_4467  # day 13, month 3, year 1989, 2359
    first, last = 0o0111_00_01_02_03, 0o0110_00_27_73_72  # day 73, 01:02:03; day 72, 23:59:58
    n_blocks = -(-n_records * 9 // 5)
    head = [7, WX9543, revolution, 0o777777775455, 186_000, node, 100, 200, n_records, first, last, n_blocks, 2]
    return [*head, *name, 8913, 300, 4, 1120, *[0] * 8]


def blocks(tape):
    return [*tape, *[0] * (-len(tape) % 1120)]


def record(mark):
    ephemeris = [0o200400000000, 0o201600000000, 450, 72, 1000 + mark, *[0] * 23]
    return [*ephemeris, *[0o123456701234, mark, *[0o001002003777] * 30] * 60, *[0] * 68]


def playback(n_records, **options):
    return blocks(label(n_records, **options)) + blocks([word for mark in range(n_records) for word in record(mark)])


def cut(tape, form=Form.PACKED):
    return cut_tape(io.BytesIO(on_disk(tape, form)), form, "IES")


def marks(tape, playback_no=0):
    starts = cut(tape).playbacks[playback_no].starts
    read = records.read_records(io.BytesIO(on_disk(tape, Form.PACKED)), Form.PACKED, starts)
    return (records.decode_ephemeris(read)["time_1"] - 1000).tolist()


def test_reals():
    stored = words(0o201400000000, 0o576377777777, 0o200400000000, 0o203500000000, 0o177600000000, 0, 0o777777777777)
    assert univac.reals(stored).tolist() == [1, -1, 0.5, 5, 0.375, 0, 0]
    assert univac.reals(words(0o202622077325))[0] == pytest.approx(np.pi, abs=2**-25)


def test_integers_are_in_ones_complement():
    assert univac.integers(words(5, 0o777777777772, 0o777777777777, 0o377777777777)).tolist() == [5, -5, 0, 2**35 - 1]


def test_a_word_of_either_type_is_told_by_its_exponent():
    assert univac.numbers(words(450, 0o211702000000, 0o777777777075, 0o566075777777)).tolist() == [450, 450, -450, -450]


def test_fieldata():
    assert univac.fieldata([WX9543]) == "WX9543"
    assert univac.fieldata(IESPREPFILE) == "IESPREPFILE"
    assert univac.fieldata([0o060737056071, 0]) == "ABZ 09"


@pytest.mark.parametrize(("form", "block_bytes"), [(Form.PACKED, 5040), (Form.CHARACTERS, 6720)])
def test_every_field_of_an_information_record(form, block_bytes):
    data = on_disk(playback(1), form)
    assert (len(data), find_form(data)) == (3 * block_bytes, form)
    assert cut(playback(1), form).playbacks[0].label == Label(
        batch=7,
        satellite_id="WX9543",
        revolution=8912,
        node_longitude=-123.4,
        node_julian_hour=186_000,
        node_day=13,
        node_month=3,
        node_year=1989,
        node_hhmm=2359,
        begin_address=100,
        end_address=200,
        n_records=1,
        first=Moment(73, 1, 2, 3),
        last=Moment(72, 23, 59, 58),
        n_blocks=2,
        n_playbacks=2,
        experiment="IESPREPFILE",
        second_revolution=8913,
        frame_count=300,
        n_discontinuities=4,
        block_words=1120,
    )


def test_every_word_of_a_data_record():
    read = words(*range(1, 29), *record(0)[28:1948])[None]
    names = "latitude_1 longitude_1 altitude_1 day_1 time_1 latitude_2 longitude_2 altitude_2 day_2 time_2 x_1 y_1 z_1 "
    names += "x_2 y_2 z_2 latitude_1a longitude_1a altitude_1a latitude_2a longitude_2a altitude_2a "
    names += "orbit_angle_1 orbit_angle_2"
    decoded = {name: values[0] for name, values in records.decode_ephemeris(read).items()}
    assert decoded == dict(zip(names.split(), range(1, 25), strict=True))
    frames = records.frames_of(read)
    assert frames[0, :, 0].tolist() == [0o123456701234] * 60
    assert records.telemetry_counts(frames)[0, 59].tolist() == [1, 2, 3, 511] * 30


def test_the_clock_counts_1024_to_the_second_in_27_bits():
    assert records.clock_seconds(words(0o777 << 27 | 86399 * 1024 + 1023), low_bits=True).tolist() == [86399]
    assert records.clock_seconds(words((86399 * 1024 + 1023) << 9 | 0o777), low_bits=False).tolist() == [86399]


def test_logical_records_span_blocks_as_in_figure_1():
    starts = cut(playback(6)).playbacks[0].starts - 1120
    record_and_word = [(start // 1120 + 1, start % 1120 + 1) for start in starts.tolist()]
    assert record_and_word == [(1, 1), (2, 897), (4, 673), (6, 449), (8, 225), (10, 1)]
    assert marks(playback(6)) == [0, 1, 2, 3, 4, 5]


def test_header_records_are_told_from_information_records():
    first, second = playback(2), playback(3, revolution=9000)
    both, one = blocks(label(2) + label(3, revolution=9000)), blocks(label(2))
    tapes = [first + second, both + first + second, one + first + blocks(label(3, revolution=9000)) + second]
    for tape in map(cut, [*tapes, first + [0] * 2240 + second + [0] * 1120]):
        assert [(p.label.revolution, len(p.starts)) for p in tape.playbacks] == [(8912, 2), (9000, 3)]
        assert (tape.damage, tape.n_absent_playbacks, tape.n_unlabelled_blocks) == (None, 0, 0)


def test_another_experiments_playback_is_not_cut_into_records():
    other = blocks(label(50, name=[0o176425271225, 0, 0])) + [0o111] * 1120
    tape = cut(playback(1) + other)
    assert [(p.is_ssies, p.label.experiment) for p in tape.playbacks] == [(True, "IESPREPFILE"), (False, "J4PREP")]
    assert tape.damage is None


def test_records_are_found_again_after_a_lost_or_repeated_block():
    whole = playback(7)
    lost, repeated = whole[: 4 * 1120] + whole[5 * 1120 :], whole[: 4 * 1120] + whole[3 * 1120 :]
    assert marks(lost + playback(1)) == [0, 3, 4, 5, 6]  # the fourth data block holds parts of records 1 and 2
    assert cut(lost + playback(1)).playbacks[0].n_lost == 2
    assert marks(repeated + playback(1)) == [0, 2, 3, 4, 5, 6]


def test_data_with_no_information_record_go_to_no_satellite():
    tape = cut(playback(2) + playback(3, revolution=9000)[1120:])
    assert ([len(p.starts) for p in tape.playbacks], tape.n_unlabelled_blocks) == ([2], 6)


def test_a_wrong_count_of_records_yields_to_the_count_of_blocks():
    tape = playback(3)
    for wrong in (1, 900):
        tape[8] = wrong
        assert (marks(tape), cut(tape).damage) == ([0, 1, 2], None)


@pytest.mark.parametrize(
    ("length", "message", "n_whole"),
    [
        (5 * 5040 + 7, r"byte 25200 \(physical record 5\): expected a record of 5,040 bytes, found .* after 7", 1),
        (6 * 5040, r"byte 30240 .*: expected the 3 data records that byte 5040 declares, found .* after 2", 2),
        (8 * 5040, r"byte 40320 .*: expected the 2 playbacks that the header record lists, found .* after 1", 3),
    ],
)
def test_a_tape_cut_short_says_where(length, message, n_whole):
    data = on_disk(blocks(label(3) + label(1, revolution=9000)) + playback(3) + playback(1), Form.PACKED)
    tape = cut_tape(io.BytesIO(data[:length]), Form.PACKED, "IES")
    with pytest.raises(type(tape.damage), match=message):
        raise tape.damage
    assert len(tape.playbacks[0].starts) == n_whole


def test_a_byte_that_is_no_character_is_named():
    data = bytearray(on_disk(playback(2), Form.CHARACTERS))
    data[21000] = 200
    damage = cut_tape(io.BytesIO(data), Form.CHARACTERS, "IES").damage
    assert str(damage) == "byte 21000 (physical record 3): expected a 6-bit character, found 200"


def test_no_other_file_is_taken_for_a_tape(real_data):
    heads = [b"", bytes(9000), b"\x06" * 9000, on_disk(blocks(record(0)), Form.PACKED)]
    for path in real_data.glob("cedar*/*"):
        with path.open("rb") as stream:
            heads.append(stream.read(9000))
    assert len(heads) > 60
    assert {find_form(head) for head in heads} == {None}
