"""What marks a sample as bad in Madrigal's files is not its error, yet it must outlast an export."""

import h5py
import numpy as np
import pytest

from tests.support.helpers import invoke, load, rows, scalar

EISCAT, DMSP = "MAD6400_2004-01-14_tau0_125@42m.hdf5", "dms_ut_20011016_12.002.hdf5"
BAD_TI = "SELECT COUNT(*) FROM plasma WHERE ti IS NOT NULL AND quality = 'bad'"


def table_of(path):
    with h5py.File(path) as file:
        return file["Data/Table Layout"][:]


def loaded_again(new_database, source, out, *options):
    first, second = new_database("sqlite"), new_database("sqlite")
    load(first, source)
    assert invoke("export", out, *options, db=first).returncode == 0
    load(second, out)
    return second


@pytest.mark.parametrize("arguments", [("out.mad",), ("out.hdf5", "--parameters", "ti")])
def test_failed_eiscat_fits_stay_bad(new_database, real_data, tmp_path, arguments):
    source = real_data / "madrigal" / EISCAT
    table = table_of(source)
    database = loaded_again(new_database, source, tmp_path / arguments[0], *arguments[1:])
    assert scalar(database, BAD_TI) == np.count_nonzero((table["gfit"] > 0) & (table["ti"] < 32767.5)) > 800


@pytest.mark.parametrize("arguments", [("out.mad",), ("out.hdf5", "--parameters", "ti,ni")])
def test_dmsp_keeps_its_density_and_its_poor_temperatures(new_database, real_data, tmp_path, arguments):
    source = real_data / "madrigal" / DMSP
    table = table_of(source)
    database = loaded_again(new_database, source, tmp_path / arguments[0], *arguments[1:])
    assert scalar(database, BAD_TI) == np.count_nonzero((table["rpa_flag_ut"] == 3) & np.isfinite(table["ti"])) > 3000
    [(count, mean)] = rows(database, "SELECT COUNT(ne), AVG(ne) FROM plasma")
    assert (count, mean) == (np.isfinite(table["ni"]).sum(), pytest.approx(np.nanmean(table["ni"])))
