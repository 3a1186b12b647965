import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionodb.models.tables.ssies.tables import CHANNEL_SIZES
from ionodb.parsers.core.errors import FormatError
from ionodb.parsers.ssies.channels import CHANNEL_WORDS, WORD_OF
from ionodb.parsers.ssies.words import Form, ones_complement, pack_words, regroup, unpack_words


def test_two_univac_words_fill_nine_bytes():
    words = [0o201400000000, 0o576377777777]
    assert unpack_words(bytes.fromhex("40c000000bf3ffffff"), 36, Form.PACKED).tolist() == words
    assert unpack_words(bytes([16, 12, 0, 0, 0, 0, 47, 51, 63, 63, 63, 63]), 36, Form.CHARACTERS).tolist() == words


@pytest.mark.parametrize("form", list(Form))
@pytest.mark.parametrize("bits", [36, 60])
@given(data=st.data())
def test_words_are_one_stream_of_bits(bits, form, data):
    words = data.draw(st.lists(st.integers(0, 2**bits - 1), max_size=9))
    stream, width = "".join(format(word, f"0{bits}b") for word in words), 8 if form is Form.PACKED else 6
    expected = bytes(int(stream[at : at + width].ljust(width, "0"), 2) for at in range(0, len(stream), width))
    assert pack_words(np.array(words, np.uint64), bits, form) == expected
    assert unpack_words(expected, bits, form).tolist() == words


def test_nine_bit_words_cross_from_one_long_word_to_the_next():
    words = np.array([[0o00100200300400500677, 0o70100110120130140150, 0o16017020021022023024]], np.uint64)
    assert regroup(words, 60, 9).tolist() == [[1, 2, 3, 4, 5, 6, 511, *range(8, 21)]]


def test_a_byte_that_is_no_character_is_placed():
    with pytest.raises(FormatError, match=r"byte 102: expected a 6-bit character \(0 to 63\), found 64"):
        unpack_words(bytes([0, 63, 64, 0, 0, 0]), 36, Form.CHARACTERS, offset=100)


def test_ones_complement():
    assert ones_complement(np.array([0, 2047, 2048, 4094, 4095]), 12).tolist() == [0, 2047, -2047, -1, 0]


def test_each_word_of_a_frame_has_one_channel_and_a_column():
    assert sorted(WORD_OF.values()) == list(range(120))
    assert {name: len(words) for name, words in CHANNEL_WORDS.items()} == CHANNEL_SIZES
