"""Madrigal's real text and netCDF downloads, against what h5py reads from the HDF5 form of each."""

import gzip
from decimal import Decimal

import numpy as np
import pytest

from ionodb.parsers.core.content import Content
from ionodb.pipelines.formats.contract import ReadOptions, Records
from ionodb.pipelines.sources.detect import detect
from tests.support.helpers import load, rows, try_load
from tests.support.madrigal_files import PROLOGUE, read_table
from tests.support.plain_files import content_of

ESR, PFISR, DMSP, MILLSTONE = (
    "MAD6400_2004-01-14_tau0_125@42m",
    "PFISR_vi_20160314.005",
    "dms_ut_20011016_12.002",
    "mlh170814a.000",
)


def twin(real_data, stem):
    return read_table(next(real_data.glob(f"**/{stem}.hdf5")))


def as_table(data):
    """What the reader gives, as columns with Madrigal's marks and a row for each row of each record."""
    content = Content.of(data)
    reader, form = detect(content)
    parts = []
    for block in (item.block for item in reader.normalise(content, form, ReadOptions()) if isinstance(item, Records)):
        repeats = np.maximum(block.n_rows, 1)
        start, end = (times.astype("i8") / 1e6 for times in (block.start, block.end))
        by_record = {"recno": block.record_id, "ut1_unix": start, "ut2_unix": end}
        by_record |= {"kinst": np.full(len(block), block.kinst), "kindat": np.full(len(block), block.kindat)}
        by_row = {}
        for columns, quantities in ((by_record, block.scalars), (by_row, block.vectors)):
            for q in quantities:
                columns[q.parameter.mnemonic] = q.values
                if q.errors is not None:
                    columns[f"d{q.parameter.mnemonic}"] = np.where(q.quality > 0, -q.quality, q.errors)
        parts.append({name: cells.repeat(repeats) for name, cells in by_record.items()} | by_row)
    order = np.argsort(np.concatenate([part["recno"] for part in parts]), kind="stable")
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


@pytest.mark.parametrize(("stem", "n_rows"), [(ESR, 3119), (PFISR, 1290), (MILLSTONE, 5520), (DMSP, 12290)])
def test_text_equals_its_hdf5_form_to_the_printed_digits(real_data, stem, n_rows):
    data = content_of(next(real_data.glob(f"downloads/*/{stem}.txt.gz")))
    found, expected = as_table(data), twin(real_data, stem)[:n_rows]  # the DMSP text ends six records sooner
    printed = zip(*(line.split() for line in data.decode().splitlines()[1:]), strict=True)
    assert set(found) == set(expected.dtype.names[6:])
    for name, cells in list(zip(expected.dtype.names, printed, strict=True))[6:]:
        steps = {cell: 10.0 ** Decimal(cell).as_tuple().exponent for cell in set(cells) if cell[-1].isdigit()}
        half_step = np.array([steps.get(cell, 0) for cell in cells]) * 0.5001
        assert len(found[name]) == n_rows
        assert np.isclose(found[name], expected[name], rtol=0, atol=half_step, equal_nan=True).all(), name


@pytest.mark.parametrize(
    ("stem", "n_columns"), [(ESR, 23), (PFISR, 23), (DMSP, 19), ("jic950201g.001", 24), (MILLSTONE, 56)]
)
def test_netcdf_equals_its_hdf5_form_and_padding_makes_no_row(real_data, stem, n_columns):
    found, expected = as_table((real_data / f"downloads/converted/{stem}.nc").read_bytes()), twin(real_data, stem)
    measured = [name for name in expected.dtype.names if name not in PROLOGUE]
    is_first = np.diff(expected["recno"], prepend=-1) != 0
    for name in ("recno", "kinst", "kindat", "ut1_unix", *measured):
        wanted = expected[name]
        if stem == MILLSTONE and name in ("gdlat", "glon"):  # the converter kept those of the first range only
            wanted = np.where(is_first, wanted, np.nan)
        if name == "sn":  # and wrote this one under its other name, with no values
            name, wanted = "snp3", np.nan
        np.testing.assert_allclose(found[name], wanted, rtol=0, atol=1e-6 * (name == "ut1_unix"), err_msg=name)
    assert len(measured) == n_columns


def test_a_beam_from_netcdf_is_not_placed_at_its_first_range(real_data, sqlite_db):
    (outcome,) = load(sqlite_db, real_data / f"downloads/converted/{MILLSTONE}.nc").outcomes
    assert (outcome.format, "no end of a record" in outcome.message) == ("madrigal-netcdf", True)
    found = np.array(rows(sqlite_db, "SELECT latitude FROM plasma ORDER BY record_id, row_no"))[:, 0]
    np.testing.assert_allclose(found, twin(real_data, MILLSTONE)["gdlat"], atol=0.1)


def test_a_time_that_touches_its_instrument_code_is_parted_from_it(real_data):
    with gzip.open(real_data / "downloads/text/dms_20170318_15s1.001.txt.gz") as stream:
        found = as_table(b"".join(stream.readline() for _ in range(5001)))
    assert (set(found["kinst"]), set(found["kindat"])) == ({8100}, {10115})
    assert found["ut1_unix"].tolist() == list(range(1489795200, 1489800200))
    assert [found[name][4998] for name in ("gdlat", "ne", "hor_ion_v", "vert_ion_v")] == [
        -75.61,
        2.4861e9,
        3069.4,
        902.8,
    ]


def test_fabry_perot_text_has_a_record_a_line(real_data, sqlite_db):
    assert load(sqlite_db, *real_data.glob("downloads/text/bfp*")).counts()["records"] == 208 + 69
    assert rows(sqlite_db, "SELECT kinst, tn, tn_error FROM neutrals ORDER BY time LIMIT 1") == [(5362, 1049.9, 5.5)]


def test_isprint_with_titles_gives_instrument_and_times(real_data):
    found, whole = as_table((real_data / "isprint-expected/header.txt").read_bytes()), twin(real_data, "mlh980120g.002")
    expected = whole[(whole["recno"] <= 1) & (whole["gdalt"] >= 250) & (whole["gdalt"] <= 350)]
    assert len(expected) == 10
    for name in ("recno", "kinst", "ut1_unix", "ut2_unix", "gdalt", "ti", "dti"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=0.005)


def test_other_layouts_are_called_that(real_data, sqlite_db):
    report = try_load(sqlite_db, real_data / "downloads/other")
    (message,) = [outcome.message for outcome in report.rejected]
    assert "an HDF5 file of another layout" in message
    assert message.endswith("the groups ProcessingParams, Site, Time, VectorVels")


@pytest.mark.parametrize(("stem", "n_records"), [(ESR, 85), (PFISR, 129)])
def test_the_three_forms_are_versions_and_hdf5_is_preferred(real_data, sqlite_db, stem, n_records):
    load(sqlite_db, *real_data.glob(f"**/{stem}.*"))
    sql = "SELECT format, count(*), sum(preferred) FROM records JOIN files f ON f.id = file_id GROUP BY 1 ORDER BY 1"
    assert rows(sqlite_db, sql) == [
        ("madrigal-hdf5", n_records, n_records),
        ("madrigal-netcdf", n_records, 0),
        ("madrigal-text", n_records, 0),
    ]


def test_a_second_name_that_the_converter_adds_does_not_make_netcdf_the_fuller_version(real_data, sqlite_db):
    load(sqlite_db, *real_data.glob("**/jic950201g.001.*"))
    sql = "SELECT format, count(*) FROM records JOIN files f ON f.id = file_id WHERE preferred GROUP BY 1"
    assert rows(sqlite_db, sql) == [("madrigal-hdf5", 435)]
