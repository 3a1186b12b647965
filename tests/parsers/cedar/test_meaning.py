"""What words mean. Every expected value is worked by hand from the format's document."""

import numpy as np
import pytest

from ionodb.parsers.cedar.cards import card_value, keyword_of, read_description
from ionodb.parsers.cedar.words import decode, encode, round_half_away
from ionodb.pipelines.formats.contract import CodeTableChoice, Records, Segment
from tests.support.cedar_files import MISSING, Data, Text, at, catalogue, dataset, items, kod, read, whole_day


def values(one, *texts, **options):
    found = read([*texts, Data(one)], **options)
    return {code: value for (_, _, code), value in found.cells.items()}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({130: -12889, 510: 321, 402: 480, 350: 1503}, {130: -128.89, 510: 3.21e11, 402: 0.00048, 350: 1.503e-20}),
        ({110: 301, 111: 2345}, {110: 301.2345}),
        ({111: 2345, 550: 1, 110: 301}, {110: 301.2345, 550: 1}),
        ({580: -4, 581: -3230, -580: 0, -581: 7647}, {580: -4.323, -580: 0.7647}),
        ({580: -236, 581: -10000}, {580: -237}),
        ({510: 2, 511: 5}, {510: 2.0005e9}),
        ({36: 4320, 37: 1500}, {36: 43201.5}),
        ({580: 12, 581: MISSING}, {580: 12}),
        ({580: MISSING, 581: 12}, {}),
        ({580: 1, -580: 2, -581: -32766}, {580: 1, -580: 2}),
        ({580: 1, -580: 2, -581: 32767}, {580: 1, -580: 2}),
        ({580: 1, -580: -32766, -581: 5}, {580: 1, -580: "assumed"}),
        ({550: 900, -550: 32767}, {550: 900, -550: "bad"}),
        ({482: 32767, 550: -32766, 560: -32768}, {482: 32767, 550: -32766, 560: -32768}),
        ({111: 2345}, {111: 234.5}),
        ({-550: 12}, {-550: 12}),
        ({28: 1230, 29: 150, 414: 2, 415: 7}, {28: 1230, 29: 1.5, 414: 20000, 415: 7}),
        ({1010: -32701, 1020: -32704, 130: -32701}, {130: -327.01}),
        ({1010: -32700, 1020: 0}, {1010: -327, 1020: 0}),
    ],
)
def test_words_to_values(words, expected):
    assert values(words) == expected


@pytest.mark.parametrize("scale", ["1e-23", "1e-8", "1e-3", "0.1", "0.025", "1", "1e9", "1e25"])
def test_every_word_gives_the_nearest_double_and_comes_back(scale):
    words = np.arange(-32768, 32768).astype(np.int16)
    mantissa, exponent = {"0.1": (1, -1), "0.025": (25, -3), "1": (1, 0)}.get(scale) or (1, int(scale[2:]))
    expected = [np.nan if word == MISSING else float(f"{word * mantissa}e{exponent}") for word in words.tolist()]
    found = decode(550, float(scale), words)
    np.testing.assert_array_equal(found, expected)
    back = encode(550, float(scale), found)
    assert (np.array_equal(back.base, words), back.unfit, back.rounded) == (True, 0, 0)


def test_halves_round_away_from_zero():
    numbers = np.array([0.5, -0.5, 1.5, 2.5, -2.5, 0.49999999999999994, -1.4])
    assert round_half_away(numbers).tolist() == [1, -1, 2, 3, -3, 0, -1]


def test_a_value_never_becomes_a_special_word():
    numbers = np.array([32767, 32767.5, -32766, -32767, -32768, np.inf, 1e308, np.nan])
    made = encode(550, 1, numbers)
    assert (made.base.tolist(), made.unfit) == ([32767, MISSING, -32766, MISSING, -32768, *[MISSING] * 3], 4)
    made = encode(-550, 1, numbers)
    assert (made.base.tolist(), made.unfit) == ([*[MISSING] * 4, -32768, *[MISSING] * 3], 6)
    assert encode(1010, 0.01, np.array([-327.02])).unfit == 1


def test_increments_carry_the_sign():
    made = encode(580, 1, np.array([-4.323, -0.7647, 2.99996, np.nan, 40000]), 10_000)
    assert made.base.tolist() == [-4, 0, 3, MISSING, MISSING]
    assert made.increment.tolist() == [-3230, -7647, 0, MISSING, MISSING]
    assert (made.unfit, made.rounded) == (1, 1)


def table_of(records, **options):
    return [item.name for item in items(dataset(records), **options) if isinstance(item, CodeTableChoice)]


@pytest.mark.parametrize(
    ("words", "cards", "table", "expected"),
    [
        ({710: 25}, [], "ncar", {710: 25}),
        ({709: 2, 710: 25}, [], "madrigal2", {709: 20025}),
        ({1411: 125}, [], "ncar", {1411: 12.5}),
        ({1410: 12, 1411: 125, 552: 900}, [], "madrigal2", {1410: 12.0125, 552: 900}),
        ({811: 900}, [kod(811, "Model Tn", "1.E-01", "K")], "ncar", {811: 90}),
        ({811: 900}, [kod(811, "Model Tn", "1.", "K")], "madrigal2", {811: 900}),
        ({811: 900, 1411: 125}, [kod(811, "Model Tn", "1.", "K")], "spec", {811: 900, 1411: 12.5}),
        ({552: 900, 586: 3}, [], "madrigal2", {552: 900, 586: 3}),
    ],
)
def test_the_table_is_told_by_content(words, cards, table, expected):
    assert (table_of([Text(cards), Data(words)]), values(words, Text(cards))) == ([table], expected)


def test_one_kind_of_record_tells_the_table_of_its_instruments_others():
    found = read([Data({552: 900}, kindat=1), Data({709: 2, 710: 25}, kindat=2)])
    assert (found.cells[0, -1, 552], found.notes) == (900, [])


def test_a_doubt_is_said_and_the_flag_settles_it():
    records = [Data({552: 9005, 505: 11000})]
    found = read(records)
    assert found.cells[0, -1, 552] == 900.5
    assert len(found.notes) == 1
    assert "differ on code 552," in found.notes[0]
    found = read(records, code_table="madrigal2")
    assert (found.cells[0, -1, 552], found.parameters[552].mnemonic, found.notes) == (9005, "tih", [])
    assert table_of(records, code_table="spec") == ["spec"]
    assert values({3318: 1500, 425: 3}, code_table="spec") == {3318: 1500, 425: 3}


def test_an_unknown_code_is_kept_unscaled_and_marked():
    found = read([Data({31000: 1234, -31000: 5})])
    assert found.cells == {(0, -1, 31000): 1234, (0, -1, -31000): 5}
    assert (found.parameters[31000].code_table, found.parameters[31000].scale) == ("unknown", None)
    assert found.notes == ["no table or header describes code 31000: its values are not scaled"]


@pytest.mark.parametrize("header_first", [True, False])
def test_cards_describe_site_codes(header_first):
    cards = [
        kod(31000, "Dome temperature", "2.5E-02", "K"),
        kod(31001, "Additional increment to dome temp", "1.E-05", "K"),
        kod(3318, "Our own use of it", "0.1", "V"),
        kod(3320, "Transmitter phase velocity", "1E-01", "m/s"),
    ]
    records = [Text(cards), Data({31000: 1000, 31001: 7, -31000: 4, 3318: 15, 3320: 15})]
    found = read(records if header_first else records[::-1])
    assert list(found.cells.values()) == [25.00007, 0.1, 1.5, 1.5]
    shown = [(p.code_table[:6], p.mnemonic, p.description, p.unit) for p in found.parameters.values()]
    assert shown == [
        ("cards:", "code31000", "Dome temperature", "K"),
        ("cards:", "code3318", "Our own use of it", "V"),
        ("cards:", "trphvl", "Transmitter phase velocity", "m/s"),
    ]


def test_a_card_does_not_change_a_standard_code():
    found = read([Text([kod(550, "Ion temperature", "1.E-01", "K")]), Data({550: 900})])
    assert found.cells == {(1, -1, 550): 900}
    assert found.notes == ["the header scales code 550 by 0.1 K, but it is no site code: ncar's 1 K is used"]


def test_each_record_takes_the_cards_of_its_own_header():
    def header(scale, **options):
        return Text([kod(31000, "Something", scale)], **options)

    def scaled(*records):
        return [value for _, value in sorted(read(list(records)).cells.items())]

    one, next_day = Data({31000: 1}), Data({31000: 1}, times=at(12, day=3))
    assert scaled(header("10."), one, header("100."), one) == [10, 100]
    assert scaled(one, header("10."), one, header("100.")) == [10, 100]
    assert scaled(header("10."), header("100.", times=whole_day(3)), next_day, one) == [100, 10]
    assert scaled(header("10."), header("100.", kindat=7), Data({31000: 1}, kindat=7), one) == [100, 10]
    assert scaled(header("10.", kinst=30), Data({31000: 1}, kinst=32), one) == [10, 1]


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        (
            "KODS(1)       17     130 AZIMUTH                                   1.E-2  DEGREE",
            ("AZIMUTH", 0.01, "DEGREE"),
        ),
        (
            " KODM( 7)      31     130 Line of sight neutral wind (+'ve = away)1.      m/s",
            ("Line of sight neutral wind (+'ve = away)", 1, "m/s"),
        ),
        ("KODM(1)    25       130 Year                                    0.01    degree", ("Year", 0.01, "degree")),
        (
            "KODM(13)      69     130 Some density                              1E-03 lg(m-3)",
            ("Some density", 0.001, "lg(m-3)"),
        ),
        ("KODS(18)      34     130 Scan type                                 1E+00     N/A", ("Scan type", 1, "")),
        ("KODS(18)      34     130 Scan type                                   1.E-02 km", ("Scan type", 0.01, "km")),
        (
            "KODS(18)      34     130 A description that ends in the number 11.E+01  km",
            ("A description that ends in the number 1", 10, "km"),
        ),
        (
            "KODS(18)      34     130 A description that ends in the numbers 11.E+01  km",
            ("A description that ends in the numbers 1", 10, "km"),
        ),
        ("KODS(1) 17 130 Typed freely 1.D-3 m/s", ("Typed freely", 0.001, "m/s")),
        ("KODS(1)              130 Lag 0.5", ("Lag 0.5", None, "")),
        ("KODS(1)       17     130 No scale                               0.      K", ("No scale", None, "K")),
    ],
)
def test_kod_cards_as_they_are_typed(card, expected):
    found = read_description([card]).codes[130]
    assert (found.description, found.scale, found.unit) == expected


@pytest.mark.parametrize(
    ("kind", "card", "keyword", "value"),
    [
        ("catalogue", "ALT1         80. Kilometers", "ALT1", 80),
        ("catalogue", "GGLAT1     -64.2 12 degrees", "GGLAT1", -64.2),
        ("catalogue", "CPREPDAT1984 June 26", "CPREPDAT", None),
        ("catalogue", "C 1984", "C", None),
        ("catalogue", "", "", None),
        ("header", "KINDAT         4    6123 3 pulses", "KINDAT", 6123),
        ("header", "IBYRT               1983 Beginning year", "IBYRT", 1983),
        ("header", "NROW          16         Number of entries", "NROW", None),
        ("header", " KODM(10)      34    -810 Error in 810", "KODM(10)", -810),
    ],
)
def test_keywords_and_their_numbers(kind, card, keyword, value):
    assert (keyword_of(card), card_value(card, kind)) == (keyword, value)


def experiments(*records):
    """Each data record's experiment, by name."""
    found = list(items(dataset(list(records))))
    names = {item.number: item.name for item in found if isinstance(item, Segment)}
    pairs = [zip(i.block.record_id, i.segment, strict=True) for i in found if isinstance(i, Records)]
    return [names[segment].split(": ")[-1][-10:] for _, segment in sorted(pair for some in pairs for pair in some)]


def test_records_find_their_catalogue():
    a, b, b_later = catalogue("CPURP    A"), catalogue("CPURP    B"), catalogue("CPURP    B", times=whole_day(3))
    one, later = Data({130: 0}), Data({130: 0}, times=at(12, day=3))
    assert experiments(a, one, b, one) == ["A", "B"]
    assert experiments(one, a, one, b) == ["A", "B"]
    assert experiments(b_later, a, later, one) == ["B", "A"]
    assert experiments(a, one, later) == ["A", "1990-01-02"]
    assert experiments(catalogue("CPURP    A", kinst=70), one, Data({130: 0}, kinst=80)) == ["A", "1990-01-02"]
    assert experiments(catalogue("CPURP    A", times=(0,) * 8), one, later) == ["A", "A"]
