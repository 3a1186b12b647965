"""A CEDAR export of GUISDAP results, with parameters that GUISDAP's own mapping lacks."""

import numpy as np
import pytest
from scipy.io import loadmat

from tests.support.helpers import invoke, load, rows


def test_named_parameters_go_out_with_their_precision(new_database, real_data, tmp_path):
    source = real_data / "guisdap" / "v9.2_2018-09-21_bella_300@uhf" / "22775749.mat"
    mat, first, second = loadmat(source), new_database("sqlite"), new_database("sqlite")
    load(first, source)
    assert invoke("export", tmp_path / "out.cbf", "--parameters", "ne,500,gdlatr", db=first).returncode == 0
    load(second, tmp_path / "out.cbf")

    def values(code):
        found = rows(
            second, f"SELECT value FROM measurements WHERE code = {code} AND value IS NOT NULL ORDER BY row_no"
        )
        return [value for (value,) in found]

    fitted, power = mat["r_param"][mat["r_status"].ravel() == 0, 0], mat["r_pp"].ravel()
    assert (len(fitted) > 30, len(power), np.any(power < 0)) == (True, 489, True)
    assert values(510) == pytest.approx(fitted, abs=5e4)  # half a count of the increment
    assert values(500) == pytest.approx(power, abs=5e4)
    assert values(153) == [69.58, 69.58]
