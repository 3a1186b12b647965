"""The 13 real Madrigal files against h5py: loaded, and exported again as HDF5 and as 16-bit words."""

import h5py
import numpy as np
import pytest

from ionodb.config.codes import code_table
from ionodb.config.units import same_unit
from ionodb.models.reading import read_numbers
from ionodb.pipelines.export.tables.flat import flat_frame
from ionodb.pipelines.selection.selected import Selected
from ionodb.pipelines.selection.terms import Selection
from ionodb.pipelines.store.database import reading
from tests.support.helpers import ENGINES, load, other_notes, rows
from tests.support.madrigal_files import PROLOGUE, REAL_FILES, exported, read_listing, read_table

CODES = {parameter.mnemonic: code for code, parameter in code_table("madrigal3").items()}
ON_EVERY_ENGINE = ["MAD6400_2004-01-14_tau0_125@42m.hdf5", "jul20100519_esf.hdf5"]
CASES = [(engine, name) for engine in ENGINES for name in (REAL_FILES if engine == ENGINES[0] else ON_EVERY_ENGINE)]
# How many of Madrigal's arrays have a column of the same name and dimension in its own table.
WITH_ARRAYS = {
    "are970106g.001.hdf5": 22,
    "jic950201g.001.hdf5": 25,
    "mlh170814a.000.hdf5": 162,
    "mlh980120g.002.hdf5": 296,
}


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def case(request, new_loaded, real_data, tmp_path_factory):
    """A file, a database of it alone, and its export."""
    engine, name = request.param
    database = new_loaded(engine, source := real_data / "madrigal" / name)
    report = exported(database, tmp_path_factory.mktemp("out") / "out.hdf5", sources=[name])
    assert (len(report.paths), other_notes(report)) == (1, [])
    return source, database, report.paths[0]


def test_every_value_equals_h5pys(case):
    source, database, _ = case
    table = read_table(source)
    record = np.cumsum(np.r_[0, np.diff(table["recno"]) != 0])
    first_row = np.flatnonzero(np.r_[True, np.diff(record) != 0])
    mark = "COALESCE(error, CASE quality WHEN 'assumed' THEN -1 WHEN 'bad' THEN -2 END)"
    with reading(database) as connection:
        found = read_numbers(connection, ["record_no", "row_no", "code", "value", mark], "measurements")
    record_no, row_no, code = (column.astype(int) for column in found[:3])
    compared = 0
    for name in set(table.dtype.names) - set(PROLOGUE):
        own = code == CODES.get(name, CODES.get(name[1:]))
        stored = found[3 if name in CODES else 4][own]
        if (row_no[own] < 0).all():
            rebuilt = np.full(len(first_row), np.nan)
            rebuilt[record_no[own]] = stored
            rebuilt = rebuilt[record]
        else:
            rebuilt = np.full(len(table), np.nan)
            rebuilt[first_row[record_no[own]] + row_no[own]] = stored
        np.testing.assert_array_equal(rebuilt, table[name], name)
        compared += np.isfinite(rebuilt).sum()
    assert compared > 50_000
    starts = np.array(
        [str(start) for (start,) in rows(database, "SELECT start_time FROM records ORDER BY id")], "M8[us]"
    )
    expected = table["ut1_unix" if "ut1_unix" in table.dtype.names else "ut1"][first_row]
    np.testing.assert_array_equal(starts.astype(np.int64) / 1e6, expected)


def test_hdf5_to_database_to_hdf5_keeps_every_value(case):
    source, _, out = case
    before, after = read_table(source), read_table(out)
    assert list(after.dtype.names[:11]) == PROLOGUE
    for name in before.dtype.names:
        np.testing.assert_array_equal(after[name], before[name], name, strict=True)
    if "ut1_unix" not in before.dtype.names:
        assert (set(after["kinst"]), set(after["kindat"])) == ({840}, {1961})
        return
    assert after.dtype.names == before.dtype.names
    for name in ("Data Parameters", "Experiment Notes", "Experiment Parameters"):
        assert read_listing(out, f"Metadata/{name}") == read_listing(source, f"Metadata/{name}")
    (declared,), (written,) = (read_listing(path, "Metadata/_record_layout") for path in (source, out))
    changed = [name for name, *both in zip(before.dtype.names, declared, written, strict=True) if len(set(both)) > 1]
    assert changed == (["fpi_dataqual", "dpm", "glon"] if source.name == "mlh980120g.002.hdf5" else [])


def arrays_in(path):
    found = {}
    with h5py.File(path) as root:
        root["Data/Array Layout"].visititems(
            lambda name, node: found.update({name: node[:]}) if getattr(node, "dtype", "S") in ("f8", "i8") else None
        )
    return found


def test_the_array_layout_equals_madrigals_or_else_the_table(case):
    source, _, out = case
    if source.name in WITH_ARRAYS:
        theirs, ours = arrays_in(source), arrays_in(out)
        assert len(ours.keys() & theirs.keys()) == WITH_ARRAYS[source.name]
        for name in ours.keys() & theirs.keys():
            np.testing.assert_array_equal(ours[name], theirs[name], name)
        return
    table = read_table(out)
    with h5py.File(out) as root:
        assert ("Array Layout" in root["Data"]) == ("range" in table.dtype.names)
        if "Data/Array Layout/range" in root:
            group = root["Data/Array Layout"]
            name = next(name for name in ("ne", "pop", "snl") if name in table.dtype.names)
            array = group[f"2D Parameters/{name}"][:]
            place = np.searchsorted(group["range"][:], table["range"]), (table["recno"] - table["recno"][0]).astype(int)
            np.testing.assert_array_equal(array[place], table[name])
            assert np.isfinite(array).sum() == np.isfinite(table[name]).sum() > 2000


def half_a_count(stored, name):
    """The precision that the 16-bit words keep: that of the increment, where the code has one."""
    ((code, scale),) = {(code, scale) for mnemonic, code, scale in stored if mnemonic == name or code == CODES[name]}
    if code >= 32000:
        return scale * 1e-4 / 2
    increment = code_table("madrigal2").get(code + 1)
    return (increment.scale if increment and increment.is_increment else scale) / 2


def test_hdf5_to_16_bit_and_back_keeps_the_meaning_and_counts_what_did_not_fit(case, new_database, tmp_path):
    source, database, _ = case
    report, again = exported(database, tmp_path / "out.cbf"), new_database()
    load(again, *report.paths)
    with reading(again) as connection:
        frame = flat_frame(Selected(connection, Selection()))
    stored = rows(again, "SELECT mnemonic, code, scale FROM layout_columns JOIN parameters USING (code_table, code)")
    table, unfit = read_table(source), 0
    for name in set(table.dtype.names) - set(PROLOGUE):
        base = name if name in CODES else name[1:]
        before, after = table[name].astype(float), frame[name].to_numpy(float, na_value=np.nan, copy=True)
        assert same_unit(frame.attrs["units"][name], code_table("madrigal3")[CODES[base]].unit)
        if name != base:
            marks = before
            if source.name.startswith("MAD6400") and CODES[base] >= 500:  # a failed fit, or a value held fixed
                marks = np.where(np.isnan(frame[base]), before, np.where(table["gfit"] > 0, -2, -1 * (before == 0)))
            for mark, quality in ((-1, "assumed"), (-2, "bad")):
                np.testing.assert_array_equal(frame[f"{base}_quality"] == quality, marks == mark, name)
                after[before == mark] = mark
        kept = ~np.isnan(after)
        change = after[kept] - before[kept]
        change = (change + 180) % 360 - 180 if frame.attrs["units"][name] == "deg" else change
        half = half_a_count(stored, base) * 1.000001
        is_tiny_error = (name != base) & (before[kept] > 0) & (before[kept] < half)  # it becomes one count, not 0
        assert (np.abs(change) <= half * (1 + is_tiny_error)).all(), name
        lost = ~kept & ~np.isnan(before)
        unfit += len(set(table["recno"][lost])) if name == "ut1" else lost.sum()
    assert unfit == report.unfit < 0.02 * len(table) * len(table.dtype.names)
    for name, column in (("start_time", "ut1_unix"), ("end_time", "ut2_unix")):
        if column in table.dtype.names:
            seconds = frame[name].to_numpy("M8[us]").astype(np.int64) / 1e6
            np.testing.assert_allclose(seconds, table[column], rtol=0, atol=0.01)
