from dataclasses import replace

import numpy as np
import pytest

from ionodb.config.codes import CODE_TABLES, Parameter, code_table
from ionodb.config.errors import UsageError
from ionodb.pipelines.selection.filters import check_names, chosen, narrow
from tests.support.blocks import NAN, block

RADAR = block(
    {130: -100, 140: 30, 490: 4.4e8},
    {
        120: [200, 400, 600, 800],
        505: [10, 11, 12, NAN],
        550: ([500, 1000, 3000, NAN], [10, 200, 30, NAN]),
        570: [0.1 * 3, 2, 2, 2],
        580: [-50, 0, 50, 100],
    },
)
HELD = [quantity.parameter for quantity in (*RADAR.scalars, *RADAR.vectors)]


def rows_left(*filters, of=RADAR):
    check_names((), filters, [quantity.parameter for quantity in (*of.scalars, *of.vectors)])
    left = narrow(of, (), filters)
    return [] if left is None else left.row_no().tolist()


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ("range=400:600", [1, 2]),
        ("ti=:1000", [0, 1]),
        ("TI = 1e3:", [1, 2]),
        ("ti=:", [0, 1, 2]),
        ("550=500", [0]),
        ("vo=-50:0", [0, 1]),
        ("tr=:0.3", [0]),
        ("range=:200,800:", [0, 3]),
        ("range=200or800", [0, 3]),
        ("range=300:;ti=:2000", [1]),
        ("dti=:50", [0, 2]),
        ("-550=:50", [0, 2]),
        ("ti_error=100:", [1]),
        ("dti/ti=:0.05", [0, 2]),
        ("range - elm=:400", [0, 1]),
        ("range/vo=0:", [2, 3]),
        ("filter=range,400,600", [1, 2]),
        ("range,,200or800,", [0, 3]),
        ("dti,/,ti,0.1,", [1]),
        ("elm=20:40", [0, 1, 2, 3]),
        ("elm=40:", []),
        ("azm=180:270", [0, 1, 2, 3]),
        ("azm=250:10", [0, 1, 2, 3]),
        ("azm=270:90", []),
        ("popl=11:", [1, 2]),
        ("neuc=5e10:", [1, 2]),
        ("neucl=11:", [1, 2]),
        # At 30 degrees the altitude is about range / 2 + range^2 / 17,500: 102, 209, 320 and 435 km.
        ("gdalt=205:325", [1, 2]),
        ("altitude_km=400:", [3]),
        ("glon=280:287;glon=-77:-70", [0, 1]),
        ("te=2000:", [1, 2]),
        ("ne=1.4e11:1.7e11", [1]),
        ("nel=12:", [2]),
        ("ne_uncorrected=:2e10", [0]),
        ("uth=12:12.1;dayno=72;year=1989;kinst=31;recno=0", [0, 1, 2, 3]),
        ("hour=13:", []),
    ],
)
def test_filters(filters, expected):
    assert rows_left(*filters.split(";")) == expected


def test_names_that_hold_operators_or_start_with_d():
    ions = block({}, {620: ([0.2, 0.9], [0.5, 0.1]), 660: [0.8, 0.1], 21: [1, 2]}, table="madrigal3")
    assert [rows_left(text, of=ions) for text in ("po+=0.5:", "po+-ph+=:0", "dpo+=0.3:", "dayno=2")] == [
        [1], [0], [0], [1],
    ]  # fmt: skip


def test_records_are_dropped_with_their_last_row_or_for_lacking_the_parameter():
    three = block({140: [10, 50, 90]}, {550: [1, 2, 3, 4]})
    three = replace(three, record_id=np.arange(3), n_rows=np.array([1, 3, 0]), start=three.start.repeat(3))
    three = replace(three, end=three.start)
    left = narrow(three, (), ["ti=3:"])
    assert (left.record_id.tolist(), left.row_no().tolist(), left.scalars[0].values.tolist()) == ([1], [1, 2], [50])
    assert narrow(three, (), ["elm=40:"]).record_id.tolist() == [1, 2]
    assert narrow(three, (), ["tn=:"]) is None


def mnemonics(left):
    return [[quantity.parameter.mnemonic for quantity in part] for part in (left.scalars, left.vectors)]


def test_parameters_by_any_tables_name_by_error_or_derived():
    left = narrow(RADAR, ["te", "DTI", "popl", "140", "gdalt", "ti", "year"], ["range=400"])
    assert mnemonics(left) == [["elm"], ["neucl", "ti", "te", "gdalt"]]
    assert [quantity.values[0] for quantity in left.vectors] == pytest.approx([11, 1000, 2000, 209.2], abs=0.1)
    assert left.vectors[1].errors.tolist() == [200]
    assert mnemonics(chosen(RADAR.keep(np.array([False])), ["te", "gdalt"])) == [[], ["te", "gdalt"]]
    assert narrow(RADAR, ["elm"], ()).n_rows.tolist() == [0]
    assert narrow(RADAR, ["tn"], ()) is None


def test_a_name_follows_the_meaning_not_the_number():
    assert rows_left("ti=:", of=block({}, {552: [1]}, table="spec")) == [0]
    assert narrow(block({}, {552: [1]}, table="madrigal3"), (), ["ti=:"]) is None
    assert narrow(block({}, {Parameter("site", 550, "own", "", ""): [1]}), (), ["ti=:"]) is None
    assert rows_left("vn1=20:", "vne=20:", "wind_north=:-20", of=block({1010: 90}, {1411: [10, 30]})) == [1]


@pytest.mark.parametrize(
    ("name", "codes"), [("pop", (620, 500)), ("552", (552, 552)), ("dpop", (620, 500)), ("pop", (620, 505))]
)
def test_a_filter_that_would_mean_two_things_is_refused(name, codes):
    held = [code_table("spec")[codes[0]], code_table("madrigal3")[codes[1]]]
    with pytest.raises(UsageError, match="different things"):
        check_names((), [f"{name}=1:"], held)
    check_names((), [f"{name}=1:"], held[:1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ti", "cannot read"),
        ("ti=", "cannot read"),
        ("ti>=300", "cannot read"),
        ("=1:2", "cannot read"),
        ("ti=1:2:3", "cannot read"),
        ("ti=200,400", "cannot read"),
        ("ti=1,5:2,5", "cannot read"),
        ("ti=200-400", "not a number"),
        ("ti=nan:", "not a number"),
        ("ti=400:200", "low end is above"),
        ("rnge=1:2", "no parameter 'rnge'.*Did you mean range"),
        ("tn=1:2", "no parameter 'tn'"),
        ("ti/tn=1:2", "no parameter"),
        ("5500000000000=1:", "no parameter"),
    ],
)
def test_a_wrong_filter_says_what_is_wrong(text, message):
    with pytest.raises(UsageError, match=message):
        check_names((), [text], HELD)


@pytest.mark.parametrize(("names", "message"), [(["ti", "xyz"], "no parameter 'xyz'"), (["year"], "every export has")])
def test_wrong_parameters(names, message):
    with pytest.raises(UsageError, match=message):
        check_names(names, (), HELD)


def test_a_name_has_the_meaning_that_the_records_own_table_gives_it():
    fit, profile = block({}, {620: [0.2, 0.9]}, table="ncar"), block({}, {500: [0.9, 1e11]}, table="ncar")
    held = [fit.vectors[0].parameter, profile.vectors[0].parameter]
    check_names((), ["pop=0.5:", "dpop=:1"], held)
    assert narrow(fit, (), ["pop=0.5:"]).row_no().tolist() == [1]
    assert narrow(profile, (), ["pop=0.5:"]) is None
    assert rows_left("pop=5e10:", of=block({}, {505: [10, 11]}, table="madrigal2")) == [1]
    with pytest.raises(UsageError, match=r"'pop' is code 620 .* write neuc"):
        check_names((), ["pop=5e10:"], held[1:])
    with pytest.raises(UsageError, match="different things"):
        check_names((), ["pop=5e10:"], [held[1], code_table("madrigal3")[500]])


def test_a_filter_that_would_have_two_units_is_refused():
    own = Parameter("hdf5-0", 100_000, "ne", "Electron density", "cm-3")
    for name, held in (("tec", [code_table("ncar")[524], code_table("madrigal3")[524]]), ("ne", [own, *HELD])):
        with pytest.raises(UsageError, match="different units"):
            check_names((), [f"{name}=1:"], held)
    check_names((), ["inttmm=1:", "vo=1:"], [table[c] for table in map(code_table, CODE_TABLES) for c in (61, 580)])
    check_names((), ["tec=1:"], [code_table("madrigal2")[524], code_table("madrigal3")[524]])


def test_a_component_keeps_the_angle_of_its_axes():
    turned = block({1010: 90, 1020: 5}, {1410: [100], 1430: [3], 1240: [7], 810: [900]}, table="madrigal3")
    kept = [mnemonics(chosen(turned, [name]))[0] for name in ("vn1", "1240", "vn3", "tn")]
    assert kept == [["roangg"], [code_table("madrigal3")[1020].mnemonic], [], []]
