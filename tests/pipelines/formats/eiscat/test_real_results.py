"""Real GUISDAP results, against GUISDAP's own converter, SciPy and EISCAT's HDF5 files."""

import shutil
import struct
import tarfile

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import ionodb
from ionodb.pipelines.export.run import export
from ionodb.pipelines.selection.terms import Selection
from tests.support.eiscat_files import exported, mat5, word_records
from tests.support.helpers import address, invoke, load, rows, scalar, try_load
from tests.support.plain_files import write

MISSING = -32767
OFFICIAL = "v9.2_official_2021-03-09_beata_ant@uhfa"
PROFILES_ONLY = "v8.7_pponly_2006-12-12_arc1_4@uhf-pp"
HDF5 = "eiscat-hdf5/EISCAT_2021-03-09_beata_ant@uhfa.hdf5"
FITTED = ("ne", "ti", "te_ti", "collision_frequency", "velocity_toward", "ion2_fraction", "noise", "dc_spike")
SHORT = ("ne", "ti", "ratio", "collision", "velocity", "ion2", "noise", "dc")
CORRELATIONS = [f"corr_{SHORT[first]}_{SHORT[first + step]}" for step in range(1, 8) for first in range(8 - step)]


def results_in(folder):
    return sorted(folder.rglob("*.mat"))


def numbers(database, names, view, where="true"):
    found = rows(database, f"SELECT {', '.join(names)} FROM {view} WHERE {where} ORDER BY start_time, row_no")
    return np.array(found, float)


def compare_with_guisdap(database, folder, expected_file, tmp_path):
    """Gives the cells compared, and of them the powers and the 1-D values that differ on purpose."""
    expected = word_records(expected_file.read_bytes())
    sources = [loadmat(path, variable_names=("r_pp", "r_Tsys")) for path in results_in(folder)]
    per_file, powers, overflows = len(expected) // len(sources), 0, 0
    for number, record in enumerate(expected):
        source = sources[number // per_file]
        if 505 in record.codes:
            changed = (source["r_pp"].ravel() <= 0) & (record.table[:, record.codes.index(505)] != MISSING)
            record.table[changed, record.codes.index(505)] = MISSING
            powers += int(changed.sum())
        if abs(np.median(source["r_Tsys"])) > 32767:
            record.scalars[482] = MISSING
            overflows += 1
    ours = exported(database, tmp_path)[1]
    assert len(ours) == len(expected)
    for mine, theirs in zip(ours, expected, strict=True):
        assert (mine.prologue, list(mine.scalars.items())) == (theirs.prologue, list(theirs.scalars.items()))
        assert mine.codes == theirs.codes
        np.testing.assert_array_equal(mine.table, theirs.table)
    assert (tmp_path / "exported.unb").stat().st_size == expected_file.stat().st_size
    return sum(record.table.size + len(record.scalars) for record in expected), powers, overflows


@pytest.fixture(scope="module")
def official(new_database, engine, real_data):
    database = new_database(engine)
    load(database, real_data / "guisdap" / OFFICIAL)
    return database


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("edge", (106_680, 5_184, 6)),
        ("v8.5_Eiscat_9peaks", (883_872, 47_392, 0)),
        ("v8.7_2006-12-12_arc1_4@uhf", (1_205_280, 67_214, 0)),
        (PROFILES_ONLY, (2_029_425, 85_533, 0)),
        ("v9.2_2018-09-21_bella_300@uhf", (162_492, 4_375, 0)),
    ],
)
def test_the_export_equals_guisdaps_own(sqlite_db, real_data, tmp_path, name, counts):
    folder = real_data / "guisdap" / name
    load(sqlite_db, folder)
    assert scalar(sqlite_db, "SELECT count(message) FROM files") == 0
    assert compare_with_guisdap(sqlite_db, folder, real_data / f"guisdap-expected/{name}.bin", tmp_path) == counts


def test_the_official_set_exports_alike_on_every_engine(official, real_data, tmp_path):
    expected = real_data / f"guisdap-expected/{OFFICIAL}.bin"
    assert compare_with_guisdap(official, real_data / "guisdap" / OFFICIAL, expected, tmp_path) == (175_366, 4_530, 0)


def test_the_character_export_equals_guisdaps_but_for_powers(official, real_data, tmp_path):
    export(official, tmp_path / "out.asc", Selection(), headers=False)
    paths = (tmp_path / "out.asc", real_data / f"guisdap-expected/{OFFICIAL}.asc")
    ours, theirs = (
        [int(line[at : at + 6]) for line in path.read_text().splitlines() for at in range(0, len(line), 6)]
        for path in paths
    )
    differing = [mine for mine, other in zip(ours, theirs, strict=True) if mine != other]
    assert (len(ours), set(differing)) == (178_941, {MISSING})
    assert len(differing) == scalar(official, "SELECT count(*) FROM eiscat_profiles WHERE power < 0")


def test_the_tables_hold_the_files_numbers_exactly(official, real_data):
    sources = [loadmat(path) for path in results_in(real_data / "guisdap" / OFFICIAL)]
    gates = {"r_h": ["altitude_km"], "r_range": ["range_km"], "r_status": ["status"], "r_dp": ["oxygen_fraction"]}
    gates |= {"r_param": FITTED, "r_error": [f"{name}_error" for name in FITTED] + CORRELATIONS}
    gates |= {"r_apriori": [f"{name}_apriori" for name in FITTED], "r_res": ["chi_square", "chi_square_deviation"]}
    gates |= {"r_apriorierror": [f"{name}_apriori_error" for name in FITTED]}
    gates |= {"r_w": ["width_90_km", "width_moment_km", "width_total_km"]}
    profile = {"r_pp": ["power"], "r_pperr": ["power_error"], "r_pprange": ["range_km"], "r_ppw": ["width_km"]}
    compared = 0
    for view, variables in (("eiscat_gates", gates), ("eiscat_profiles", profile)):
        expected = np.vstack([np.hstack([source[name] for name in variables]) for source in sources])
        stored = numbers(official, [name for names in variables.values() for name in names], view)
        np.testing.assert_array_equal(stored, expected)
        compared += expected.size
    assert compared == 2310 * 69 + 22591 * 4
    assert rows(official, "SELECT name FROM experiments") == [("2021-03-09_beata_ant@uhfa",)]


def test_an_older_guisdaps_cedar_file_agrees_with_its_results(sqlite_db, real_data):
    load(
        sqlite_db, real_data / "guisdap-expected/NCAR_2006-12-12_arc1_4@uhf.bin", real_data / "guisdap" / PROFILES_ONLY
    )
    statement = "SELECT value FROM measurements WHERE file_id {} 1 AND code = {} ORDER BY start_time, row_no"
    theirs = {code: np.array(rows(sqlite_db, statement.format("=", code))) for code in (120, 505, 130, 486)}
    ours = {code: np.array(rows(sqlite_db, statement.format(">", code))) for code in (120, 500, 130, 486)}
    ours[505] = np.log10(np.abs(ours.pop(500)))  # that file has the magnitude of a negative power
    for code, step in {120: 1e-4, 505: 1e-3, 130: 0.01, 486: 1}.items():
        np.testing.assert_allclose(ours[code], theirs[code], rtol=0, atol=0.5001 * step)
    assert len(ours[505]) == 75 * 4509


def test_the_hdf5_file_agrees_with_its_mat_files(official, new_database, real_data, tmp_path):
    database = new_database(official.kind)
    load(database, real_data / HDF5)
    gates = [name + suffix for name in FITTED for suffix in ("", "_error", "_apriori", "_apriori_error")]
    gates += ["altitude_km", "range_km", "status", "chi_square", "oxygen_fraction", "width_90_km", "altitude_span_km"]
    compared = 0
    for view, names in (("eiscat_gates", gates), ("eiscat_profiles", ["range_km", "width_km", "power", "power_error"])):
        ours = numbers(database, names, view)
        np.testing.assert_allclose(ours, numbers(official, names, view), rtol=2e-7, atol=1e-20)
        compared += ours.size
    assert compared == 2310 * 39 + 22591 * 4
    squares = rows(
        database,
        f"SELECT {'_squared, '.join(CORRELATIONS)}_squared FROM eiscat_squared_correlations ORDER BY record_id, row_no",
    )
    np.testing.assert_allclose(squares, numbers(official, CORRELATIONS, "eiscat_gates") ** 2, rtol=2e-7, atol=1e-30)
    assert scalar(database, "SELECT count(corr_ne_ti) FROM eiscat_gates") == 0

    same = "SELECT start_time, end_time, kind, site, antenna, experiment_name, strategy, version FROM eiscat_results"
    assert sorted(rows(database, same)) == sorted(rows(official, same))
    scalars = "SELECT value FROM measurements WHERE row_no = -1 ORDER BY start_time, kindat, code"
    np.testing.assert_allclose(rows(database, scalars), rows(official, scalars), rtol=2e-7, atol=1e-4)
    others = ionodb.open(address(database)).variables(1)
    assert "wet snow" in others["metadata/comments"]
    assert (others["Tsys2"].shape, others["data/par1d_sd"].shape) == ((55,), (2, 34))


def test_the_vhf_hdf5_file_has_hydrogen_as_its_second_ion(sqlite_db, real_data):
    path = real_data / "eiscat-hdf5/EISCAT_2024-08-13_tau7_300@vhf.hdf5"
    load(sqlite_db, path)
    with h5py.File(path) as file:
        lines = file["data/par2d"][:].astype(float)
    stored = numbers(sqlite_db, ["velocity_away", "oxygen_fraction", "ion2_fraction", "iterations"], "eiscat_gates")
    np.testing.assert_array_equal(stored, lines[[6, 7, 8, 67]].T)
    assert stored.shape == (765, 4)
    assert rows(sqlite_db, "SELECT DISTINCT kinst, ion2_mass, frequency_hz FROM eiscat_results") == [(74, 1, 224e6)]


def test_the_vector_hdf5_file(db, real_data, tmp_path):
    path = real_data / "eiscat-hdf5/EISCAT_2021-03-09_beata_V216@uhf.hdf5"
    load(db, path)
    with h5py.File(path) as file:
        lines, counts = file["data/par2d"][:].astype(float), file["data/par1d"][0].tolist()
    lines[2] /= 1000
    stored = np.array([row[6:] for row in rows(db, "SELECT * FROM eiscat_vectors ORDER BY record_id, row_no")])
    np.testing.assert_array_equal(stored, lines.T)
    assert stored.shape == (91, 13)
    records = exported(db, tmp_path)[1]
    assert [len(record.table) for record in records] == counts
    assert records[0].prologue == [72, 6800, 2021, 309, 2305, 3499, 2021, 309, 2309, 1499]
    assert records[0].table[0].tolist() == [6955, 1910, 104, 597, -1018, -46, 150, 209, 17]


def test_three_analyses_of_one_evening_stay_apart(sqlite_db, real_data):
    folders = sorted((real_data / "guisdap").glob("v8*"))
    load(sqlite_db, *(path for folder in folders for path in results_in(folder)[8:12]))
    assert rows(sqlite_db, "SELECT count(*) FROM segments GROUP BY experiment_id") == [(4,)] * 3


def test_an_archive_of_a_result_folder_loads_with_exit_0(sqlite_db, real_data, tmp_path):
    folder, source = tmp_path / "2021-03-09_beata_ant@uhfa", real_data / "guisdap" / OFFICIAL
    for path in (source / ".gup", *results_in(source)[:3]):
        write(folder / path.name, path.read_bytes())
    clutter = {"a.png": b"\x89PNG\r\n", "a.pdf": b"%PDF-1.4", "notes.txt": b"Wet snow\n", "gfd_setup.m": b"rt=0;\n"}
    clutter |= {"a.fig": mat5({"hgS_070000": 1.0}), "._05871959.mat": b"\0\x05\x16\x07" + bytes(80)}
    for name, data in clutter.items():
        write(folder / name, data)
    with tarfile.open(tmp_path / "results.tar.gz", "w:gz") as archive:
        archive.add(folder, folder.name)
    shutil.rmtree(folder)
    done = invoke("ingest", tmp_path / "results.tar.gz", db=sqlite_db)
    assert done.returncode == 0, done.stderr
    assert rows(sqlite_db, "SELECT status, count(*) FROM files GROUP BY status") == [("loaded", 3)]
    assert "a GUISDAP settings file" in try_load(sqlite_db, source / ".gup").rejected[0].message


@pytest.mark.parametrize(
    ("name", "rejected", "warned", "unseen"),
    [("v8.7_2006-12-12_arc1_4@uhf", 26, 4, 0), ("v9.2_2018-09-21_bella_300@uhf", 28, 5, 3), (OFFICIAL, 35, 1, 0)],
)
def test_a_file_cut_between_variables_is_found_out(sqlite_db, real_data, tmp_path, name, rejected, warned, unseen):
    """Only a cut after the signature, which loses none of the results, cannot be told from an older version."""
    data, at = results_in(real_data / "guisdap" / name)[0].read_bytes(), 128
    while at < len(data):
        write(tmp_path / f"cut{at:06d}.mat", data[:at])
        at += 8 + struct.unpack_from("<I", data, at + 4)[0]
    try_load(sqlite_db, tmp_path)
    found = rows(sqlite_db, "SELECT status, message LIKE '%cut short%' FROM files ORDER BY name")
    assert found == [("rejected", 1)] * rejected + [("loaded", 1)] * warned + [("loaded", None)] * unseen
