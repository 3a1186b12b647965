"""The real 16-bit files as HDF5, netCDF, CSV and Parquet, against the values that Madrigal's C library reads."""

import netCDF4
import numpy as np
import pandas as pd
import pytest

from tests.support.helpers import load
from tests.support.madrigal_files import exported, read_table

# Some codes of each file, with the names that Madrigal 3 has for them.
FILES = {
    "jro840626a.cbf": {120: "range", 505: "popl", -505: "dpopl", 520: "nel", 540: "hmax"},
    "mfp920504a.cbf": {10: "year_10", 34: "uth", 810: "tn", -810: "dtn", 1410: "vn1", -1420: "dvn2"},
    "mlh090323g.001": {120: "range", 402: "pl", 550: "ti", 580: "vo", -580: "dvo", 660: "ph+", 709: "co"},
}


@pytest.fixture(scope="module", params=FILES)
def case(request, new_database, real_data, tmp_path_factory):
    """For each named code: the library's record, row and value."""
    database, name = new_database(), request.param
    load(database, real_data / "cedar" / name)
    expected = pd.read_csv(real_data / "cedar-expected" / f"{name[:-4]}.tsv.gz", sep="\t", comment="#")
    expected.columns = ["record", "row", "code", "value"]
    expected["value"] = pd.to_numeric(expected["value"], errors="coerce")
    by_name = {column: expected[expected["code"] == code].dropna() for code, column in FILES[name].items()}
    assert sum(map(len, by_name.values())) > 2000
    return database, tmp_path_factory.mktemp("out"), by_name


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_each_value_is_at_its_record_and_row(case, suffix):
    database, folder, by_name = case
    (path,) = exported(database, folder / f"out.{suffix}").paths
    frame = (pd.read_csv if suffix == "csv" else pd.read_parquet)(path).set_index(["record_no", "row_no"])
    for name, expected in by_name.items():
        places = list(zip(expected["record"], expected["row"].clip(0), strict=True))
        np.testing.assert_allclose(frame[name].loc[places], expected["value"], rtol=1e-9, err_msg=name)


def test_hdf5_and_netcdf_hold_the_same_values(case):
    database, folder, by_name = case
    tables = [read_table(path) for path in exported(database, folder / "out.hdf5").paths]
    datasets = [netCDF4.Dataset(path) for path in exported(database, folder / "out.nc").paths]
    for name, expected in by_name.items():
        in_netcdf = np.concatenate([root[name][:].compressed() for root in datasets if name in root.variables])
        in_hdf5 = np.concatenate([table[name] for table in tables if name in table.dtype.names])
        if name == "range":  # an axis has each value once
            np.testing.assert_allclose(in_netcdf, np.unique(expected["value"]), rtol=1e-9)
        else:
            np.testing.assert_allclose(np.sort(in_netcdf), np.sort(expected["value"]), rtol=1e-9, err_msg=name)
        if (expected["row"] >= 0).all():
            np.testing.assert_allclose(np.sort(in_hdf5[~np.isnan(in_hdf5)]), np.sort(expected["value"]), rtol=1e-9)
    for root in datasets:
        root.close()
