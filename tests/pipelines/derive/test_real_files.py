"""`plasma` and `neutrals` against what the real files, and other people's programs, say."""

import csv
import gzip
from collections import defaultdict
from dataclasses import replace

import h5py
import numpy as np
import pytest

import ionodb
from ionodb.config.codes import code_table
from ionodb.parsers.core.records import Quantity
from ionodb.pipelines.derive.positions import pointing
from ionodb.pipelines.derive.samples import Samples
from ionodb.pipelines.selection.selected import Selected
from ionodb.pipelines.selection.terms import Selection
from ionodb.pipelines.store.database import reading
from tests.support.blocks import derived_rows
from tests.support.helpers import address, load

MILLSTONE = ("mlh170814a.000.hdf5", "mlh980120g.002.hdf5")
HDF5 = (*MILLSTONE, "are970106g.001.hdf5", "dms_ut_20011016_12.002.hdf5", "MAD6400_2016-03-09_arc1_60@uhf.hdf5")


@pytest.fixture(scope="module")
def database(new_loaded, real_data):
    made = new_loaded("sqlite", real_data / "cedar")
    load(made, *(real_data / "madrigal" / name for name in HDF5))
    return made


def stored(database, name, table="plasma"):
    return ionodb.open(address(database)).query(
        f"SELECT p.*, r.record_no, r.start_time, r.end_time FROM {table} p JOIN records r ON r.id = p.record_id "
        "JOIN files f ON f.id = p.file_id WHERE f.name = :name ORDER BY p.record_id, p.row_no",
        name=name,
    )


def table_of(real_data, name):
    with h5py.File(real_data / "madrigal" / name) as file:
        return file["Data/Table Layout"][:]


def madrec_values(real_data, name):
    """Each code's values by (record, row), as Madrigal's C library reads them."""
    found = defaultdict(dict)
    with gzip.open(real_data / "cedar-expected" / f"{name}.tsv.gz", "rt") as stream:
        for record, row, code, value in list(csv.reader(stream, delimiter="\t"))[1:]:
            if value[-1].isdigit():
                found[int(code)][int(record), int(row)] = float(value)
    return found


def by_sample(frame, column):
    known = frame.dropna(subset=column)
    return dict(zip(zip(known.record_no, known.row_no, strict=True), known[column], strict=True))


def given_and_derived(database, name, codes, columns, change=lambda block: block):
    """Some columns as the file gives them, and as they are derived once its codes for them are taken away."""
    pairs = []
    with reading(database) as connection:
        for block in (b for batch in Selected(connection, Selection([name])).batches() for b in batch.blocks):
            bare = change(replace(block, vectors=[q for q in block.vectors if q.parameter.code not in codes]))
            pairs.append([[made[c] for c in columns] for made in (next(derived_rows(b))[1] for b in (block, bare))])
    return np.concatenate(pairs, axis=-1)


def from_the_geocentric_vertical(block):
    """Madrigal counts elevation from the geocentric vertical, which at Millstone leans 0.1917 degree to the south."""
    azimuth, elevation = np.radians(pointing(Samples(block, by_row=False)))
    east, north, up = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)
    lean = np.radians(0.1917)
    north, up = north * np.cos(lean) - up * np.sin(lean), north * np.sin(lean) + up * np.cos(lean)
    angles = {130: np.arctan2(east, north), 140: np.arcsin(up)}
    mean = [Quantity(code_table("madrigal3")[code], np.degrees(angle)) for code, angle in angles.items()]
    return replace(block, scalars=[*block.scalars, *mean])


@pytest.mark.parametrize(("name", "count"), list(zip(MILLSTONE, (5520, 24704), strict=True)))
def test_positions_agree_with_madrigals(database, name, count):
    wanted = (database, name, (110, 160, 170), ("latitude", "longitude", "altitude_km"))
    difference = np.abs(np.subtract(*given_and_derived(*wanted)))
    assert difference.shape == (3, count)
    assert (difference.max(axis=1) < [0.05, 0.05, 8.2]).all()
    # Given Madrigal's vertical, only the rounding of the files is left.
    difference = np.abs(np.subtract(*given_and_derived(*wanted, from_the_geocentric_vertical)))
    assert (difference.max(axis=1) < [0.0052, 0.0052, 0.016]).all()


def test_positions_from_altitude_alone_agree_with_madrigals(database):
    wanted = (database, MILLSTONE[0], (120, 160, 170), ("latitude", "longitude"))
    given, derived = given_and_derived(*wanted, from_the_geocentric_vertical)
    assert given.shape == (2, 5520)
    assert np.abs(given - derived).max() < 0.0055


@pytest.mark.parametrize(("name", "count"), list(zip(MILLSTONE, (4364, 16628), strict=True)))
def test_corrected_densities_agree_with_madrigals(database, name, count):
    (given,), (derived,) = given_and_derived(database, name, (510,), ("ne",))
    ratio = np.abs(derived / given - 1)[np.isfinite(given)]
    assert np.isfinite(ratio).sum() == count
    assert np.median(ratio) < 0.001
    assert np.mean(ratio < 0.01) > 0.97


def test_arecibos_logarithms_and_known_bad_values(database, real_data):
    table, frame = table_of(real_data, HDF5[2]), stored(database, HDF5[2])
    table = table[np.isfinite([table[name] for name in ("nel", "ti", "te", "vo")]).any(axis=0)]
    assert len(frame) == len(table) == 43814
    np.testing.assert_allclose(frame["ne"], 10 ** table["nel"], rtol=1e-13)
    errors = np.where(np.isin(table["dnel"], (-1, -2)) | np.isnan(table["nel"]), np.nan, 10 ** table["dnel"])
    np.testing.assert_allclose(frame.ne_error, errors, rtol=1e-13)
    bad = np.any([(table[f"d{name}"] == -2) & np.isfinite(table[name]) for name in ("nel", "ti", "te", "vo")], axis=0)
    assert bad.sum() == 861
    np.testing.assert_array_equal(frame.quality == "bad", bad)


def test_failed_eiscat_fits_stay_and_are_marked(database, real_data):
    table, frame = table_of(real_data, HDF5[4]), stored(database, HDF5[4])
    assert len(frame) == 7252
    np.testing.assert_allclose(frame.te, table["ti"] * table["tr"], rtol=1e-13)
    np.testing.assert_array_equal(frame.quality == "bad", table["gfit"] != 0)
    np.testing.assert_array_equal(frame.vlos, table["vo"])
    assert (frame.quality == "bad").sum() == 157


def test_dmsp(database, real_data):
    table, frame = table_of(real_data, HDF5[3]), stored(database, HDF5[3])
    assert (len(frame), set(frame.satellite)) == (12296, {"F12"})
    for ours, theirs in (("ne", "ni"), ("latitude", "gdlat"), ("longitude", "glon"), ("altitude_km", "gdalt")):
        np.testing.assert_array_equal(frame[ours], table[theirs])
    np.testing.assert_array_equal(frame.time.dt.second, table["sec"])
    np.testing.assert_array_equal(frame.quality == "bad", (table["rpa_flag_ut"] == 3) & np.isfinite(table["ti"]))


def test_jicamarcas_two_densities(database, real_data):
    frame, expected = stored(database, "jro840626a.cbf"), madrec_values(real_data, "jro840626a")
    for column, code in (("ne", 520), ("ne_error", -520), ("ne_uncorrected", 505), ("ne_uncorrected_error", -505)):
        linear = {key: 10**value for key, value in expected[code].items() if key in expected[abs(code)]}
        assert by_sample(frame, column) == pytest.approx(linear)
        assert len(linear) > 5000


def test_millstones_16_bit_temperatures(database, real_data):
    frame, expected = stored(database, "mlh090323g.001"), madrec_values(real_data, "mlh090323g")
    te = {key: ti * expected[570][key] for key, ti in expected[550].items()}
    assert len(te) == 533
    assert by_sample(frame, "te") == pytest.approx(te)
    assert by_sample(frame, "vlos") == pytest.approx(expected[580])
    assert by_sample(frame, "ne").keys() == te.keys()


@pytest.mark.parametrize("name", ["mfp911104a", "mfp920504a", "wfp911129a"])
def test_fabry_perot_winds_have_their_own_times(database, real_data, name):
    frame, expected = stored(database, f"{name}.cbf", "neutrals"), madrec_values(real_data, name)
    for column, code in (("wind_east", 1410), ("wind_north", 1420), ("tn", 810), ("wind_east_error", -1410)):
        assert by_sample(frame, column) == pytest.approx(expected[code])
        assert len(expected[code]) > 30
    for key, time in by_sample(frame, "time").items():
        hours = (time - time.replace(month=1, day=1).normalize()).total_seconds() / 3600
        assert (time.year, hours) == pytest.approx(
            (expected[10][key], 24 * (expected[21][key] - 1) + expected[34][key])
        )
    outside = np.maximum(frame.start_time - frame.time, frame.time - frame.end_time)
    assert outside.max().total_seconds() < 3.6  # the step of code 34


def test_what_holds_no_common_quantity_gives_no_rows(database):
    for name in ("adf870831a.cbf", "trf881125a.cbf", "cht811025a.cbf"):
        assert stored(database, name).empty
        assert stored(database, name, "neutrals").empty
