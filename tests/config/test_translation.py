import pytest

from ionodb.config.codes import CODE_TABLES, LOCAL_TABLE, Parameter, code_table, unknown_parameter
from ionodb.config.translation import translate, translate_all
from ionodb.config.units import same_unit


@pytest.mark.parametrize(
    ("table", "code", "target", "expected"),
    [
        ("spec", 505, "madrigal3", (505, "popl")),
        ("spec", 620, "madrigal3", (620, "po+")),  # the spec's `pop` is not Madrigal's
        ("madrigal3", 500, "spec", (500, "neuc")),
        ("spec", 552, "madrigal3", (550, "ti")),
        ("spec", 710, "madrigal3", (709, "co")),
        ("madrigal3", 709, "spec", (710, "co")),
        ("ncar", 1411, "madrigal3", (1410, "vn1")),
        ("madrigal2", 816, "madrigal3", (817, "stddev_tn")),
        ("madrigal3", 816, "madrigal2", (817, "met_count")),
        ("madrigal2", 536, "madrigal3", (516, "dvtec")),
        ("madrigal3", 1251, "spec", (1250, "vipn")),
        ("ncar", 3318, "madrigal3", (3318, "pnrmd")),
        ("spec", 531, "ncar", (531, "neucmx")),
    ],
)
def test_a_quantity_is_found_under_any_number(table, code, target, expected):
    found = translate(code_table(table)[code], target)
    assert (found.parameter.code_table, found.parameter.code, found.parameter.mnemonic) == (target, *expected)
    assert found.factor == 1


@pytest.mark.parametrize(
    ("table", "codes", "target"),
    [
        ("spec", [461, 511, 531, 536, 990, 992, 997, 3318, 4004], "madrigal3"),
        ("ncar", [192, 2160, 4101], "madrigal3"),
        ("madrigal2", [205, 267, 511, 710, 789, 793, 1411], "madrigal3"),
        ("madrigal3", [461, 511, 531, 536, 552, 789, 990], "spec"),
        ("madrigal3", [205, 511, 536, 791], "madrigal2"),
    ],
)
def test_a_number_that_was_given_to_something_else_is_not_followed(table, codes, target):
    assert [translate(code_table(table)[code], target) for code in codes] == [None] * len(codes)


def test_a_change_of_unit_comes_with_its_factor():
    assert translate(code_table("ncar")[524], "madrigal3").factor == 1e-16
    assert translate(code_table("madrigal3")[524], "ncar").factor == pytest.approx(1e16)


def test_codes_outside_the_tables_have_no_translation_unless_name_and_unit_agree():
    assert translate(unknown_parameter(550), "madrigal3") is None
    assert translate(Parameter(LOCAL_TABLE, 30000, "ti", "", "eV"), "madrigal3") is None
    assert translate(Parameter(LOCAL_TABLE, 32000, "ti", "", "K"), "madrigal3").parameter.code == 550
    assert translate(Parameter("site", 3100, "ti", "", "K"), "madrigal3") is None
    assert translate(Parameter("site", 550, "ti", "", "eV"), "madrigal3") is None
    assert translate(Parameter("site", 550, "ti", "", "K", 0.5), "madrigal3").parameter.code == 550


def test_two_codes_of_one_record_never_share_a_translation():
    spec = code_table("spec")
    found = translate_all([spec[552], spec[550], spec[1411]], "madrigal3")
    assert [each and each.parameter.mnemonic for each in found] == [None, "ti", "vn1"]


@pytest.mark.parametrize("table", CODE_TABLES[:3])
def test_there_and_back_is_the_same_quantity(table):
    there = [found for parameter in code_table(table).values() if (found := translate(parameter, "madrigal3"))]
    assert len(there) > 500
    for found in there:
        assert translate(translate(found.parameter, table).parameter, "madrigal3").parameter == found.parameter


@pytest.mark.parametrize(
    "spellings",
    [
        ["m/s", "ms-1", "m s-1", "m s^-1", "m/sec", "meters/second"],
        ["m-3", "m^-3", "1/m3", "/m^3", "m**-3"],
        ["lg(m-3)", "log10(m-3)", "log(m^-3)", "lg(m-3"],
        ["", "N/A", "n/a", "lg", "counts"],
        ["deg", "degrees", "Deg"],
        ["TECU", "tec"],
        ["ms-1km-1", "m/s-km", "m/(s km)"],
    ],
)
def test_spellings_of_one_unit(spellings):
    assert [unit for unit in spellings if not same_unit(unit, spellings[0])] == []


@pytest.mark.parametrize(
    "pair",
    [("m-3", "cm-3"), ("m-3", "lg(m-3)"), ("m-3", "1e9 m-3"), ("s", "ms"), ("V/m", "mV/m"), ("", "%"), ("MHz", "mHz")],
)
def test_different_units(pair):
    assert not same_unit(*pair)
