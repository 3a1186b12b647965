"""The general mapping to 16-bit words, which Madrigal's HDF5 files take."""

import h5py
import numpy as np
import pytest

from ionodb.config.codes import Parameter, code_table
from ionodb.parsers.cedar.compose import Contents, header
from ionodb.parsers.cedar.layout import Kind
from ionodb.parsers.cedar.mapping import Tally, general_words
from ionodb.parsers.core.records import ASSUMED, BAD, Quantity, RecordBlock
from ionodb.pipelines.formats.contract import Records
from tests.support.cedar_files import MISSING, Data, Text, exported, items, read
from tests.support.helpers import load

MODERN = {parameter.mnemonic: parameter for parameter in code_table("madrigal3").values()}


def columns(*quantities, tally=None):
    time = np.array(["1990-01-02"], "datetime64[us]")
    block = RecordBlock(72, 1, np.array([0]), time, time, np.array([len(quantities[0].values)]), [], quantities)
    made = general_words(block, tally=tally)
    return dict(zip(made.codes_2d, made.words_2d.T.tolist(), strict=True)), made


def modern(mnemonic, *values, **more):
    return Quantity(MODERN[mnemonic], np.array(values, float), **more)


def test_increments_keep_precision_and_errors_keep_their_marks():
    marks = np.array([0, ASSUMED, BAD], np.int8)
    found, _ = columns(modern("vo", -4.323, 0.5, np.nan, errors=np.array([1.25, np.nan, 3]), quality=marks))
    assert found == {
        580: [-4, 0, MISSING],
        581: [-3230, 5000, MISSING],
        -580: [1, -32766, 32767],
        -581: [2500, MISSING, MISSING],
    }


def test_ncars_increment_is_not_written_under_madrigals_table_but_is_still_read():
    found, _ = columns(modern("pop", 1.78e9), tally=(tally := Tally()))
    assert (found, tally.rounded) == ({500: [2]}, {"pop": 1})
    assert read([Text(["CTABLE   madrigal2"]), Data({}, {500: [3], 501: [8125]})]).cells == {(1, 0, 500): 3.8125e9}


def test_codes_are_translated_by_meaning():
    assert (MODERN["stddev_tn"].code, MODERN["ne_lag0+"].code, MODERN["paclat"].code) == (817, 511, 5000)
    found, made = columns(modern("stddev_tn", 12), modern("ne_lag0+", 1.23456e11), modern("paclat", 66.5))
    scale = code_table("madrigal2")[816].scale
    assert found == {816: [round(12 / scale)], 32000: [12345], 32001: [6000], 225: [6650]}
    assert [(p.mnemonic, p.unit, p.scale) for p in made.parameters[1:3]] == [
        ("ne_lag0+", "m-3", 1e7),
        ("ne_lag0+i", "m-3", 1e3),
    ]


def test_a_local_scale_suits_the_values():
    def local(*values):
        return columns(Quantity(Parameter("other", 100_000, "x", "", ""), np.array(values, float)))

    assert local(3, -30000)[0] == {32000: [3, -30000]}
    assert local(123456789, 7)[0] == {32000: [12345, 0], 32001: [6789, 7]}
    found, made = local(0.5, 0.25, 0.125, 1e30)
    assert (found, made.unfit) == ({32000: [5000, 2500, 1250, MISSING], 32001: [0, 0, 0, MISSING]}, 1)


def test_what_does_not_fit_is_counted_and_directions_are_turned():
    tally, names = Tally(), Parameter("other", 100_000, "site", "", "")
    text = Quantity(names, np.full(3, np.nan), texts=np.array(["a", None, "b"], object))
    found, made = columns(modern("ti", 40000, np.inf, 1.5), modern("azm", 350, 327, -340), text, tally=tally)
    assert found == {550: [MISSING, MISSING, 2], 130: [-1000, 32700, 2000]}
    assert (made.unfit, +tally.unfit, +tally.rounded) == (4, {"ti": 2, "site": 2}, {"ti": 1})


def test_a_local_code_is_read_again_with_its_name_unit_and_precision():
    description = "Differential number flux of precipitating electrons, in the lowest of 19 energy channels"
    source = Parameter("other", 100_000, "a_rather_long_name", description, "cm-2s-1sr-1eV-1")
    _, made = columns(Quantity(source, np.array([12345.678, -0.25])))
    kind = Kind(72, 1, ((), tuple(made.codes_2d)))
    contents = Contents(kind, {p.code: p for p in made.parameters}, (made.start[0], made.end[0]))
    found = read(
        [
            Text(header(contents, None).cards, kindat=1),
            Data({}, dict(zip(made.codes_2d, made.words_2d.T.tolist(), strict=True)), kindat=1),
        ]
    )
    assert found.cells == {(1, 0, 32000): 12345.678, (1, 1, 32000): -0.25}
    again = found.parameters[32000]
    assert (again.mnemonic, again.description, again.unit) == (source.mnemonic, description, source.unit)


@pytest.mark.parametrize(
    ("name", "n_compared", "n_unfit"),
    [("MAD6400_2004-01-14_tau0_125@42m.hdf5", 71_737, 948), ("dms_ut_20011016_12.002.hdf5", 203_044, 0)],
)
def test_real_hdf5_comes_back_within_half_a_count(real_data, sqlite_db, tmp_path, name, n_compared, n_unfit):
    path = real_data / "madrigal" / name
    load(sqlite_db, path)
    data, report = exported(sqlite_db, tmp_path, "cbf")
    with h5py.File(path) as source:
        table = source["Data/Table Layout"][:]
    blocks = [item.block for item in items(data) if isinstance(item, Records)]
    compared = lost = 0
    for place, first in enumerate([*blocks[0].scalars, *blocks[0].vectors]):
        mnemonic, is_1d = first.parameter.mnemonic, place < len(blocks[0].scalars)
        has_increment = f"{first.parameter.code}:" in blocks[0].native
        for column, part in ((mnemonic, "values"), (f"d{mnemonic}", "errors")):
            if getattr(first, part) is not None:
                pieces = [(getattr([*b.scalars, *b.vectors][place], part), np.maximum(b.n_rows, 1)) for b in blocks]
                found = np.concatenate([np.repeat(values, rows) if is_1d else values for values, rows in pieces])
                original = table[column].astype(float)
                wanted = ~np.isnan(original) & ((part == "values") | ~np.isin(original, (-1, -2)))
                difference = np.abs(found - original)[wanted]
                if first.parameter.unit == "deg":
                    difference = np.abs((difference + 180) % 360 - 180)
                count = first.parameter.scale / (1000 if has_increment else 1)
                is_raised = (part == "errors") & (original[wanted] > 0) & (original[wanted] < count)  # never to 0
                assert not (difference > np.where(is_raised, 1, 0.5001) * count).any()
                assert np.isnan(found[~wanted]).all()
                compared, lost = compared + len(difference), lost + int(np.isnan(difference).sum())
    assert (compared, lost, report.unfit) == (n_compared, n_unfit, n_unfit)
