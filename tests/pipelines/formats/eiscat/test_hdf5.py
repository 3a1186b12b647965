"""Shapes of EISCAT's HDF5 files that the real ones at hand do not have."""

import h5py
import numpy as np
import pytest

from ionodb.parsers.core.content import Content
from ionodb.parsers.eiscat import hdf5_results
from ionodb.pipelines.formats.eiscat import hdf5 as eiscat_hdf5
from ionodb.pipelines.formats.eiscat.samples import write_samples
from tests.support.eiscat_files import spec_result, write_mat73
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.plain_files import snapshot, write

GATES = {"h": [1e5, 2e5, 3e5], "Ne": [1e10, 2e10, 3e10], "Vi": [10, 20, 30], "var_Vi": [4, 9, 0]}


def write_hdf5(path, site="T", velocity="positive away", length="m", **tables):
    """Two integrations."""
    with h5py.File(path, "w") as file:
        file["data/utime"] = [[1615331100.0, 1615331160], [1615331160, 1615331220]]
        file["metadata/names"] = np.array([["name_site", site, ""], ["name_expr", "beata", ""]], "S")
        for table, lines in tables.items():
            file[f"data/{table}"] = np.array(list(lines.values()), "f4")
            described = [[name, velocity, length if name in ("h", "pprange") else "1"] for name in lines]
            file[f"metadata/{table}"] = np.array(described, "S")
    return path


def test_a_remote_site_has_its_one_gate_among_the_1d_and_constant_parameters(sqlite_db, tmp_path):
    tables = {"par0d": {"nrec": [1], "h": [3e5], "status": [0]}, "par1d": {"Ne": [2**30, 2**31], "Vi": [5, -6]}}
    load(sqlite_db, write_hdf5(tmp_path / "a.hdf5", "K", **tables))
    found = rows(sqlite_db, "SELECT kinst, altitude_km, ne, velocity_away FROM eiscat_gates")
    assert found == [(75, 300, 2**30, 5), (75, 300, 2**31, -6)]
    assert rows(sqlite_db, "SELECT value FROM measurements WHERE code = 590") == [(5,), (-6,)]


def test_the_files_own_word_decides_the_velocitys_sign(sqlite_db, tmp_path):
    load(sqlite_db, write_hdf5(tmp_path / "a.hdf5", velocity="positive towards", par1d={"nrec": [2, 1]}, par2d=GATES))
    found = rows(sqlite_db, "SELECT record_no, value, error, quality FROM measurements WHERE code = 580 ORDER BY 2")
    assert found == [(1, -30, None, "assumed"), (0, -20, 3, "ok"), (0, -10, 2, "ok")]


def test_an_integration_with_no_rows_of_a_kind_has_no_such_record(sqlite_db, tmp_path):
    profile = {"pprange": [9e4, 1e5], "pp": [-1, 1]}
    load(
        sqlite_db,
        write_hdf5(tmp_path / "a.hdf5", par1d={"nrec": [0, 3], "ppnrec": [1, 1]}, par2d=GATES, par2d_pp=profile),
    )
    found = rows(sqlite_db, "SELECT record_no, kind, n_rows FROM records JOIN eiscat_result_entries ON record_id = id")
    assert sorted(found) == [(0, "profile", 1), (1, "fit", 3), (2, "profile", 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"par1d": {"nrec": [2, 2]}, "par2d": GATES}, "/data/par2d: expected 4 values a parameter, found 3"),
        ({"par1d": {"nrec": [1, 1, 1]}, "par2d": GATES}, "/data/par1d: expected 2 values a parameter, found 3"),
        ({"par1d": {"nrec": [4, -1]}, "par2d": GATES}, "parameter nrec: expected a count of rows"),
        ({"par2d": GATES}, "expected the parameter nrec"),
        ({"par1d": {"nrec": [2, 1]}, "par2d": GATES, "length": "ft"}, "parameter h: expected the unit m or km"),
        ({"par1d": {"nrec": [1, 0]}, "par2d": {"Te": [1]}}, "expected GUISDAP's Ne or vi_east"),
        ({"par0d": {"nrec": [0], "Ne": [1]}}, "expected one gate or more"),
    ],
)
def test_a_malformed_file_is_rejected_with_its_cause(sqlite_db, tmp_path, options, message):
    (outcome,) = try_load(sqlite_db, write_hdf5(tmp_path / "a.hdf5", **options)).rejected
    assert message in outcome.message


def test_a_cut_file_is_called_so(sqlite_db, real_data, tmp_path):
    data = (real_data / "eiscat-hdf5/EISCAT_2024-08-13_tau7_300@vhf.hdf5").read_bytes()
    (outcome,) = try_load(sqlite_db, write(tmp_path / "a.hdf5", data[:200_000])).rejected
    assert "cut short" in outcome.message


def test_other_hdf5_files_are_left_to_their_readers(real_data, tmp_path):
    paths = [*(real_data / "madrigal").iterdir(), write_mat73(tmp_path / "a.mat", spec_result())]
    assert [eiscat_hdf5.FORMAT.detect(Content.of(path.read_bytes())) for path in paths] == [None] * 14


def test_reading_in_pieces_changes_nothing(new_database, real_data, monkeypatch):
    path, whole, in_pieces = (
        real_data / "eiscat-hdf5/EISCAT_2024-08-13_tau7_300@vhf.hdf5",
        new_database(),
        new_database(),
    )
    load(whole, path)
    monkeypatch.setattr(hdf5_results, "_PIECE_CELLS", 25_000)
    load(in_pieces, path)
    assert snapshot(in_pieces) == snapshot(whole)


def test_the_samples_are_reproducible_and_load_without_warnings(sqlite_db, tmp_path):
    first, second = write_samples(tmp_path / "a"), write_samples(tmp_path / "b")
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    load(sqlite_db, tmp_path / "a")
    found = rows(sqlite_db, "SELECT format, count(*), count(message) FROM files GROUP BY 1 ORDER BY 1")
    assert found == [("eiscat-dump", 2, 0), ("eiscat-hdf5", 1, 0), ("guisdap", 12, 0)]
    assert scalar(sqlite_db, "SELECT count(*) FROM experiments") == 3
