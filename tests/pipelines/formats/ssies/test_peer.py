"""Phase II against the `ssies` package, a reader that others wrote for the archive's files."""

import gzip
import random

import numpy as np
import pytest
import ssies

from tests.support.ssies_files import random_minute
from tests.support.ssies_steps import Bench

N_MINUTES = 12
READERS = {"DM": ssies.DM, "SM": ssies.SM, "ELEC": ssies.EP, "RPADWS": ssies.RPA, "MICRO": ssies.MP}


def same(values):
    return values


def per_m3(values):
    return values * 1e6


def east(values):
    return np.where(values > 180, values - 360, values)


def km(values):
    return values * 1.852


def biased_power(values):
    """That reader leaves out the bias of 3 that the document gives."""
    return values * 1e6 / 1000


def document_potential(values):
    """That reader has 6 - i / 10 where the document has i / 10 - 10."""
    return -4 - values


# Our column, its name there, the conversion, and how coarsely that reader rounds.
EPHEMERIS = [
    ("latitude", "geodetic_latitude", same, 0),
    ("longitude", "geographic_longitude", east, 0),
    ("magnetic_latitude", "geomagnetic_latitude_subsat", same, 0),
    ("magnetic_longitude", "geomagnetic_longitude_subsat", east, 0),
    ("mlt_hours", "mlt_110km_intercept", same, 0),
    ("subsolar_latitude", "geographic_latitude_subsolar", same, 0),
    ("subsolar_longitude", "geographic_longitude_subsolar", east, 0),
    ("footpoint_latitude", "geographic_latitude_110km", same, 0),
    ("footpoint_longitude", "geographic_longitude_110km", east, 0),
    ("footpoint_magnetic_latitude", "corrected_geomagnetic_latitude_110km", same, 0),
    ("footpoint_magnetic_longitude", "corrected_geomagnetic_longitude_110km", east, 0),
    ("invariant_latitude", "invariant_latitude", same, 0),
    ("altitude_km", "altitude_start_minute", km, 0),
    ("end_altitude_km", "altitude_end_minute", km, 0),
    ("bx_nt", "model_magnetic_north", same, 0),
    ("by_nt", "model_magnetic_east", same, 0),
    ("bz_nt", "model_magnetic_down", same, 0),
    *((f"position_{axis}", f"satellite_pos_{axis}", same, 0.1) for axis in "xyz"),
    ("potential_control", "potential_control_flag", same, 0),
    ("bias_potential", "spacecraft_electron_probe_ground_potential", same, 0),
    ("ion_array_potential", "ion_array_electron_probe_ground_potential", same, 0),
    ("repeller_status", "repeller_grid_functions", same, 0),
    ("filter_range", "scintillation_filter_commands", same, 0),
]
DRIFT = [
    *((f"{a}_{n}", f"{a}_speed_{n + 1}", same, 0) for a in ("vertical", "horizontal") for n in range(6)),
    ("housekeeping", "lla_llb_ratio", same, 0),
    ("aperture_potential", "measured_aperture_potential", same, 0.1),
]
SCINTILLATION = [
    *((f"power_{n}", f"filter{n}", biased_power, 0) for n in range(1, 10)),
    ("density", "ion_density_1sec_avg", per_m3, 0),
    ("rms", "ion_density_variance", per_m3, 0),
]
SWEEPS = [
    ("density", "bs_electron_density", per_m3, 1e6),
    ("potential", "bs_spacecraft_potential", same, 0),
    ("temperature", "bs_electron_temperature", same, 1),
]
DWELLS = [
    ("density", "d_mean_electron_density", per_m3, 1e6),
    ("density_sd", "d_std_dev_electron_density", per_m3, 1e6),
]
RPA = [
    ("temperature", "ion_temperature", same, 0),
    ("ram_velocity", "ram_ion_drift_speed", same, 0),
    ("potential", "spacecraft_potential_relative_to_plasma", same, 0),
    ("n_species", "num_ion_species", same, 0),
    *((f"mass_{n}", f"ion_species{n}_mass", same, 0) for n in range(1, 5)),
    *((f"density_{n}", f"ion_species{n}_density", per_m3, 0) for n in range(1, 5)),
    ("fit_error", "error_estimate", per_m3, 0),
    ("total_density", "total_ion_density_saturation", per_m3, 0),
    ("total_density_sd", "std_dev_total_ion_density", per_m3, 0),
]
MICROPROCESSOR = [
    ("ram_velocity", "ram_ion_drift_speed", same, 0),
    ("oxygen_temperature", "o_plus_ion_temperature", same, 0),
    ("hydrogen_temperature", "h_plus_ion_temperature", same, 0),
    ("oxygen_density", "o_plus_ion_density", per_m3, 0),
    ("hydrogen_density", "h_plus_ion_density", per_m3, 0),
    ("rpa_potential", "plasma_potential_relative_to_rpa_ground", same, 0.1),
    *(
        entry
        for ours, theirs in (("", "first"), ("_2", "second"))
        for entry in (
            (f"electron_temperature{ours}", f"{theirs}_electron_temperature", same, 0),
            (f"electron_density{ours}", f"{theirs}_electron_density", per_m3, 0),
            (
                f"plasma_potential{ours}",
                f"{theirs}_plasma_potential_relative_to_spacecraft_ground",
                document_potential,
                0,
            ),
        )
    ),
]


@pytest.fixture(scope="module")
def both(new_database, tmp_path_factory):
    bench, theirs = Bench(new_database(), tmp_path_factory.mktemp("peer")), {}
    for data_id, reader in READERS.items():
        numbers = random.Random(data_id)
        data = b"".join(random_minute(numbers, data_id, n) for n in range(N_MINUTES))
        assert bench.load(gzip.compress(data), f"{data_id}.dat.gz") == ""
        assert bench.export("ssies-phase2", sources=[f"{data_id}.dat.gz"]) == data
        theirs[data_id] = reader(bench.folder / f"{data_id}.dat.gz").parse_file()
    return bench, theirs


@pytest.mark.parametrize(
    ("data_id", "source", "fields", "n_values"),
    [
        *((name, f"ssies_minutes WHERE product = '{name}'", EPHEMERIS, 300) for name in READERS),
        ("DM", "ssies_drift_sets", DRIFT, 10_080),
        ("SM", "ssies_scintillation", SCINTILLATION, 7920),
        ("ELEC", "ssies_electrons WHERE set_type <> 'D'", SWEEPS, 828),
        ("ELEC", "ssies_electrons WHERE set_type = 'D'", DWELLS, 168),
        ("RPADWS", "ssies_rpa", RPA, 2700),
        ("MICRO", "ssies_microprocessor", MICROPROCESSOR, 2160),
    ],
)
def test_values_and_times_agree(both, data_id, source, fields, n_values):
    ours, theirs, compared = both[0].rows(f"{source} ORDER BY time"), both[1][data_id], 0
    for column, name, convert, step in fields:
        values = np.array([row[column] for row in ours], float)
        expected = convert(theirs[name].values.astype(float))
        np.testing.assert_allclose(values, expected, rtol=1e-12, atol=step / 2 + 1e-9, err_msg=column)
        compared += len(values)
    assert compared == n_values
    times = next(axis.values for axis in theirs[name].coords.values() if axis.dtype.kind == "M")
    assert (np.array([row["time"] for row in ours], "datetime64[s]") == times).all()
