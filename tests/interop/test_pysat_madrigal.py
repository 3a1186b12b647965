"""pysatMadrigal's loader on our files. `make interop` builds its environment and runs these."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ionodb.pipelines.formats.samples import write_day
from tests.support.helpers import load
from tests.support.madrigal_files import exported, read_table
from tests.support.web_server import web_server

pytestmark = pytest.mark.interop
# pysatMadrigal reads a table row by row, at some 2,000 rows a second.
SMALL_FILES = [
    "MAD6400_2004-01-14_tau0_125@42m.hdf5",
    "dms_ut_20011016_12.002.hdf5",
    "jic950201g.001.hdf5",
    "mlh170814a.000.hdf5",
]


@pytest.fixture(scope="module")
def run_script(tmp_path_factory):
    """Runs a script of this folder in pysatMadrigal's environment, whose settings go to a home of its own."""
    python = os.environ.get("IONODB_INTEROP_PYTHON")
    if not python:
        pytest.fail("IONODB_INTEROP_PYTHON is not set: run `make interop`")
    home = tmp_path_factory.mktemp("home")
    environment = {"HOME": str(home), "USERPROFILE": str(home), "PATH": os.environ["PATH"], "OPENBLAS_NUM_THREADS": "1"}

    def run(name, folder, *arguments):
        command = [python, "-I", Path(__file__).with_name(name), *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="module")
def pysat(run_script, tmp_path_factory):
    """Loads a file with pysatMadrigal."""
    out = tmp_path_factory.mktemp("read") / "read.npz"

    def read(path, coordinates=None):
        # pysatMadrigal tells a file's format from anywhere in its path, so it is given the name alone.
        run_script("read_with_pysat.py", path.parent, path.name, out, json.dumps(coordinates))
        with np.load(out) as arrays:
            found = dict(arrays)
        return found, json.loads(str(found.pop("units")))

    return read


@pytest.mark.parametrize("name", SMALL_FILES)
def test_it_reads_our_export_as_it_reads_the_source(pysat, sqlite_db, real_data, tmp_path, name):
    load(sqlite_db, source := real_data / "madrigal" / name)
    (theirs, their_units), (ours, our_units) = pysat(source), pysat(exported(sqlite_db, tmp_path / "a.hdf5").paths[0])
    assert our_units == their_units
    assert len(theirs) > 15
    np.testing.assert_equal(ours, theirs)


def assert_reads_every_value(pysat, path):
    found, units = pysat(path)
    table = read_table(path)
    assert list(units) == list(table.dtype.names)
    for name in table.dtype.names:
        np.testing.assert_array_equal(found[name], table[name], name)
    middle = (table["ut1_unix"] + table["ut2_unix"]) / 2
    assert np.abs(found["time"].astype("M8[s]").astype(float) - middle).max() <= 1


@pytest.mark.parametrize(
    "source",
    [
        "madrigal/jul20100519_esf.hdf5",
        "cedar/cht811025a.cbf",
        "cedar/mfp920504a.cbf",
        "cedar/mlh090323g.001",
        "eiscat-hdf5/EISCAT_2021-03-09_beata_V216@uhf.hdf5",
    ],
)
def test_it_reads_what_came_from_other_formats(pysat, sqlite_db, real_data, tmp_path, source):
    load(sqlite_db, real_data / source)
    for path in exported(sqlite_db, tmp_path / "a.hdf5").paths:
        assert_reads_every_value(pysat, path)


def test_it_reads_every_layout_of_the_samples(pysat, sqlite_db, tmp_path):
    load(sqlite_db, *write_day(tmp_path / "day"))
    paths = exported(sqlite_db, tmp_path / "a.hdf5").paths
    assert len(paths) > 5
    for path in paths:
        assert_reads_every_value(pysat, path)


def test_it_builds_the_same_arrays_from_our_hdf5_and_our_netcdf(pysat, sqlite_db, real_data, tmp_path):
    load(sqlite_db, source := real_data / "madrigal" / "jic950201g.001.hdf5")
    theirs, _ = pysat(source, ["time", "range"])
    for name, format_name in (("a.hdf5", "hdf5"), ("a.netCDF4", "netcdf")):
        (path,) = exported(sqlite_db, tmp_path / name, format=format_name).paths
        ours, units = pysat(path, ["time", "range"])
        assert units["gdalt"] == "km"
        assert np.isfinite(theirs["vipn"]).sum() > 5000
        for variable in ("time", "range", "gdalt", "vipn", "dvipn"):
            np.testing.assert_array_equal(ours[variable], theirs[variable], variable)


def test_it_downloads_from_our_server(run_script, pysat, sqlite_db, real_data, tmp_path):
    load(sqlite_db, source := real_data / "madrigal/jic950201g.001.hdf5", real_data / "cedar/cht811025a.cbf")
    asked = [("50", "15021", "1981-10-25", "hdf5"), ("10", "1050", "1995-02-01", "netCDF4")]
    with web_server(sqlite_db) as server:
        for kinst, kindat, day, file_type in asked:
            assert (
                run_script("download_with_pysat.py", tmp_path, server.url, ".", kinst, kindat, day, file_type).split()[
                    -1
                ]
                == day
            )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cht811025g.000.hdf5", "jic950201g.001.netCDF4"]
    assert_reads_every_value(pysat, tmp_path / "cht811025g.000.hdf5")
    ours, theirs = (pysat(path, ["time", "range"])[0] for path in (tmp_path / "jic950201g.001.netCDF4", source))
    np.testing.assert_array_equal(ours["vipn"], theirs["vipn"])
