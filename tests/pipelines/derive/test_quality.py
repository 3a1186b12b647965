"""One quality for a value, wherever it shows. The counts are the files' own, as h5py reads them."""

import h5py
import numpy as np
import pandas as pd
import pytest

import ionodb
from tests.support.blocks import neutrals, plasma
from tests.support.helpers import address, execute, invoke, load, rows

FITS, ARC1 = "MAD6400_2021-03-10_beata_ant@uhfa.hdf5", "MAD6400_2016-03-09_arc1_60@uhf.hdf5"
DMSP, MILLSTONE = "dms_ut_20011016_12.002.hdf5", "mlh980120g.002.hdf5"


@pytest.fixture(scope="module")
def database(new_database, real_data):
    made = new_database("sqlite")
    load(made, *(real_data / "madrigal" / name for name in (FITS, ARC1, DMSP, MILLSTONE)))
    load(made, real_data / "cedar/mfp920504a.cbf", real_data / "cedar/wfp911129a.cbf")
    return made


@pytest.fixture(scope="module")
def archive(database):
    return ionodb.open(address(database))


def table_of(path):
    with h5py.File(path) as file:
        return pd.DataFrame(file["Data/Table Layout"][:])


def view(archive, name, source):
    return archive.query(
        f"SELECT v.*, r.record_no FROM {name} v JOIN records r ON r.id = v.record_id JOIN files f ON f.id = v.file_id "
        "WHERE f.name = :name ORDER BY record_id, row_no",
        name=source,
    )


@pytest.mark.parametrize(
    ("source", "failed", "count"), [(FITS, "gfit > 0", 2814), (DMSP, "rpa_flag_ut == 3 and ti == ti", 3643)]
)
def test_a_flag_shows_in_every_place(archive, real_data, tmp_path, source, failed, count):
    assert len(table_of(real_data / "madrigal" / source).query(failed)) == count
    sql = "SELECT quality FROM measurements WHERE file_name = :name AND code = 550 AND value IS NOT NULL"
    found = {
        "measurements": archive.query(sql, name=source).quality,
        "plasma": view(archive, "plasma", source).ti_quality,
        "select": archive.select(source=source, parameters="ti").ti_quality,
    }
    for name, read in (("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)):
        archive.export(tmp_path / name, source=source, parameters="ti")
        found[name] = read(tmp_path / name).ti_quality
    counts = {name: (qualities == "bad").sum() for name, qualities in found.items()}
    archive.export(tmp_path / "a.nc", source=source, parameters="ti")
    with h5py.File(tmp_path / "a.nc") as file:
        counts["netcdf"] = (file["ti_quality"][:] == 2).sum()
    assert counts == dict.fromkeys(counts, count)


@pytest.mark.parametrize("source", [FITS, DMSP])
def test_a_flag_changes_no_exported_value_or_error(archive, real_data, tmp_path, source):
    archive.export(tmp_path / "a.hdf5", source=source)
    theirs = table_of(real_data / "madrigal" / source)
    pd.testing.assert_frame_equal(table_of(tmp_path / "a.hdf5")[theirs.columns], theirs)


def test_the_drift_meters_flag_governs_the_drifts_and_neither_flag_the_density(archive, real_data):
    table, drifts = table_of(real_data / "madrigal" / DMSP), view(archive, "ion_drifts", DMSP)
    assert (drifts.quality == "bad").tolist() == (table.idm_flag_ut == 3).tolist()
    assert ((drifts.quality == "bad").sum(), drifts.v_up.tolist()) == (351, (-table.vert_ion_v).tolist())
    assert view(archive, "clean_plasma", DMSP)["ne"].tolist() == table.ni.tolist()


def test_made_files_with_each_grade(db, real_data):
    load(db, *(real_data / "made" / f"{name}.hdf5" for name in ("dmsp_flags", "dmsp_ni_flag", "fpi_flags")))

    def bad(name, mnemonic):
        sql = "SELECT quality FROM measurements WHERE file_name = :name AND mnemonic = :m ORDER BY record_no, row_no"
        return [place for place, (q,) in enumerate(rows(db, sql, name=f"{name}.hdf5", m=mnemonic)) if q == "bad"]

    assert (bad("dmsp_flags", "ti"), bad("dmsp_flags", "te")) == ([2, 3, 5], [])  # grades 3, 4 and 9
    assert (bad("dmsp_ni_flag", "ni"), bad("dmsp_ni_flag", "ti")) == ([1], [2])
    assert (bad("fpi_flags", "tn"), bad("fpi_flags", "vnu")) == ([2], [2])
    assert rows(db, "SELECT tn, tn_error, tn_quality FROM clean_neutrals ORDER BY record_id, row_no") == [
        (800, 20, "ok"),
        (820, 20, "ok"),
        (None, None, "bad"),
    ]
    execute(db, "UPDATE record_values SET value = 0 WHERE code = 4175")
    assert invoke("refresh", db=db).returncode == 0
    assert (bad("fpi_flags", "tn"), bad("fpi_flags", "vnu")) == ([], [2])


def test_an_undescribed_grade_4_is_undetermined_and_millstones_gfit_is_no_status():
    grades = {550: [2000] * 4, 793: [2, 3, 4, 9]}
    assert plasma({}, grades, table="madrigal3", kinst=8100)["ti_quality"] == ["ok", "bad", "ok", "bad"]
    fit = {550: ([900], [20]), 430: [1200]}
    assert plasma({}, fit, table="madrigal3", kinst=31, kindat=3410)["ti_quality"] == ["ok"]
    assert plasma({}, fit, table="madrigal3", kinst=72, kindat=6400)["ti_quality"] == ["bad"]


def test_only_the_first_drift_of_a_second_after_h_plus_mode_is_ok(new_day):
    sql = """SELECT d.quality, s.value = 0, count(*) FROM measurements d
        JOIN measurements s ON s.record_id = d.record_id AND s.row_no = d.row_no AND s.code = 30540
        WHERE d.code = 792 AND d.record_id = :id AND s.record_id = :id AND d.value IS NOT NULL GROUP BY 1, 2"""
    day = new_day()
    ((record,),) = rows(day, "SELECT min(record_id) FROM ssies_drift_sets WHERE housekeeping <> 511")
    execute(day, "UPDATE ssies_drift_sets SET after_h_plus = 1 WHERE record_id = :id", id=record)
    invoke("refresh", db=day)
    (*later, many), (*first, few) = rows(day, sql, id=record)
    assert (later, first, many) == (["bad", 0], ["ok", 1], 5 * few)


def test_a_fixed_temperature_does_not_cost_the_density(archive):
    low = view(archive, "clean_plasma", ARC1).query("altitude_km < 109")
    assert (low["ne"].count(), (low.quality == "ok").sum()) == (1407, 0)


def test_a_profile_with_an_impossible_density_loses_all_its_densities(archive, real_data):
    table, clean = table_of(real_data / "madrigal" / MILLSTONE), view(archive, "clean_plasma", MILLSTONE)
    spoilt = set(table.query("ne > 1e13").recno)
    spoilt_rows = clean[(clean.record_id - clean.record_id.min()).isin(spoilt)]
    assert (len(spoilt), spoilt_rows["ne"].count(), spoilt_rows.ti.count() > 0) == (8, 0, True)
    assert view(archive, "peaks", MILLSTONE).nmf2.max() < 3e12


def test_the_limits():
    ti = plasma({}, {550: ([99, 100, 20_000, 20_001, 500, 500], [1, 1, 1, 1, 500, 501])})
    assert (ti["untrusted"], set(ti["quality"])) == ([4, 0, 0, 4, 0, 4], {"ok"})
    assert plasma({}, {580: ([0, -5000, -5001, 10], [500, 1, 1, 501])})["untrusted"] == [0, 0, 16, 16]
    assert plasma({}, {550: [900, 50, 900], 570: [2, 10, 0]})["untrusted"] == [0, 4 + 8, 8]
    assert neutrals({}, {810: [-168, 900, 3001], 1410: [0, 1501, -1500]})["untrusted"] == [8, 1, 8]


@pytest.mark.parametrize("source", [FITS, ARC1, DMSP, MILLSTONE])
def test_clean_selections_equal_the_clean_view(archive, source):
    keys = ["record_no", "row_no"]
    raw, ours = (archive.select(source=source, parameters="ne,ti,te", clean=c).set_index(keys) for c in (False, True))
    theirs = view(archive, "clean_plasma", source).set_index(keys).reindex(ours.index)
    for name in ("ne", "ti", "te"):  # the view also corrects a density where the file's own column has a gap
        np.testing.assert_allclose(ours[name], theirs[name].where(raw[name].notna()), rtol=1e-12)
    assert 0 < ours.ti.count() < raw.ti.count()


def test_a_clean_cedar_export_holds_only_clean_values(archive, sqlite_db, tmp_path):
    archive.export(tmp_path / "a.cbf", source="wfp911129a.cbf", clean=True)
    load(sqlite_db, tmp_path / "a.cbf")
    raw = view(archive, "neutrals", "wfp911129a.cbf")
    kept = raw.query("100 <= tn <= 3000 and not tn_error > tn").tn
    assert (raw.tn.min(), rows(sqlite_db, "SELECT count(tn), min(tn) FROM neutrals")) == (-168, [(len(kept), 313)])


def test_samples_are_selected_by_their_own_times(archive):
    hours = {"parameters": "vn1,vn2,tn", "start": "1992-05-04T01:00", "end": "1992-05-04T03:00"}
    with pytest.raises(ionodb.IonodbError, match="--by-sample"):
        archive.select(**hours)
    found = archive.select(**hours, by_sample=True).dropna(subset=["tn", "vn1", "vn2"], how="all")
    assert (len(found), found.uth.between(1, 3).all()) == (14, True)
    assert ((found.time - found.time.dt.floor("D")).dt.total_seconds() / 3600).tolist() == pytest.approx(
        found.uth.tolist()
    )


def test_time_is_a_name_and_is_the_middle_where_rows_have_none(archive):
    found = archive.select(source=ARC1, parameters="time,ti")
    assert (found.time == found.start_time + (found.end_time - found.start_time) / 2).all()
