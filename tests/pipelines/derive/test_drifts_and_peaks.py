import h5py
import numpy as np
import pandas as pd
import pytest

import ionodb
from ionodb.parsers.core.records import BAD
from tests.support.blocks import derived
from tests.support.helpers import address, execute, invoke, load

HEIGHTS = [200, 240, 280, 320, 360, 400, 440]
LAYER = [2, 6, 9, 10, 8, 6, 4]


def peak(densities, heights=HEIGHTS, errors=0.1, scalars=()):
    vectors = {110: heights, 510: (np.multiply(densities, 1e11), np.broadcast_to(errors, len(heights)) * 1e11)}
    found = derived("peak_entries", scalars, vectors)
    return found and (*found["origin"], *found["nmf2"], *found["hmf2_km"])


def test_a_layer_has_its_peak_at_the_strongest_gate_whatever_the_order():
    assert peak(LAYER) == peak(LAYER[::-1], HEIGHTS[::-1]) == ("profile", 1e12, 320)
    assert peak([*LAYER, 3, 2, 30, 1], [*HEIGHTS, 480, 520, 560, 600]) == ("profile", 1e12, 320)


@pytest.mark.parametrize(
    "arguments",
    [
        {"densities": [2, 3, 4, 5, 6, 7, 8]},
        {"densities": [2, 6, 9, 10, 9.5, 9, 8.5]},
        {"densities": [7, 2, 9, 10, 8, 6, 4]},
        {"densities": [2, 6, 9, 10, 8, 2, 7]},
        {"densities": [2, 3, 4, 10, 4, 3, 2]},
        {"densities": [2, 6, 9, 10, 8, 6, 400]},
        {"densities": LAYER, "heights": np.add(HEIGHTS, 300)},
        {"densities": LAYER, "heights": [200, 240, 280, 320, 430, 470, 510]},
        {"densities": LAYER, "errors": [0.1, 0.1, 0.1, 4, 0.1, 0.1, 0.1]},
        {"densities": LAYER, "scalars": {130: 0, 140: 20}},
    ],
    ids=["rising", "flat", "ragged below", "ragged above", "spike", "impossible", "high", "gap", "unsure", "low beam"],
)
def test_no_peak(arguments):
    assert not peak(**arguments)


def test_a_given_peak_stands_in_place_of_the_profiles():
    assert peak(LAYER, scalars={535: 12.0, 540: 301}) == ("given", 1e12, 301)


def test_drifts_are_turned_and_a_frame_that_is_only_named_gives_none():
    vector = {1210: ([100], [3], [BAD]), 1220: ([20], [4]), 1240: [7], 1250: [9], 1260: [5]}
    turned = derived("ion_drift_entries", {1010: 90, 1020: 180}, vector)
    names = ("v_east", "v_north", "v_east_error", "v_perp_east", "v_perp_north", "v_antiparallel", "quality")
    assert [turned[name][0] for name in names] == [20, -100, 4, -7, -9, 5, "bad"]
    assert "v_east" not in derived("ion_drift_entries", {1010: -327.01}, vector)


def test_a_satellites_vertical_drift_counts_only_where_its_sign_is_known():
    def up(kindat):
        return derived("ion_drift_entries", {790: 50}, table="madrigal3", kinst=8100, kindat=kindat).get("v_up")

    assert (up(10242), up(10145)) == ([-50], None)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("madrigal/jic950201g.001.hdf5", {"v_perp_north": "vipn", "v_perp_east": "vipe"}),
        ("downloads/hdf5/jul20200801_150km.001.hdf5", {"v_perp_north": "vipn", "v_perp_north_error": "dvipn"}),
        ("downloads/hdf5/PFISR_vi_20160314.005.hdf5", {"v_perp_east": "vipe", "v_antiparallel": "vi6"}),
    ],
)
def test_real_drifts_equal_the_files(sqlite_db, real_data, name, columns):
    load(sqlite_db, real_data / name)
    found = ionodb.open(address(sqlite_db)).query("SELECT * FROM ion_drifts ORDER BY record_id, row_no")
    with h5py.File(real_data / name) as file:
        table = pd.DataFrame(file["Data/Table Layout"][:])
    for ours, theirs in columns.items():
        (given,) = table.filter(regex=f"^{theirs}[12]?$").items()
        assert found[ours].dropna().tolist() == given[1].dropna().tolist() != []


def test_peaks_of_profiles_agree_with_those_that_arecibo_gives(new_loaded, real_data):
    sqlite_db = new_loaded("sqlite", real_data / "madrigal/are970106g.001.hdf5")
    archive = ionodb.open(address(sqlite_db))
    given = archive.query("SELECT * FROM peaks WHERE origin = 'given'")
    execute(sqlite_db, "DELETE FROM record_values WHERE code IN (530, 535, 540)")
    invoke("refresh", db=sqlite_db)
    both = archive.query("SELECT * FROM peaks WHERE origin = 'profile'").merge(given, on="record_id")
    assert (len(given), len(both)) == (2921, 1405)
    assert (both.nmf2_x / both.nmf2_y).quantile([0.05, 0.95]).tolist() == pytest.approx([0.951, 1], abs=1e-3)
    assert (both.hmf2_km_x - both.hmf2_km_y).quantile([0.05, 0.95]).tolist() == pytest.approx([-11, 20], abs=1)


def test_noise_over_tromso_is_not_taken_for_a_peak(new_loaded, real_data):
    sqlite_db = new_loaded("sqlite", real_data / "madrigal/MAD6400_2021-03-10_beata_ant@uhfa.hdf5")
    assert ionodb.open(address(sqlite_db)).query("SELECT * FROM peaks WHERE hmf2_km > 450").empty
