"""Each query of the cookbook, against the same question put to pandas or to the sample files themselves."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import ionodb
from tests.support.helpers import address, load

pytestmark = pytest.mark.every_engine

COOKBOOK = (Path(__file__).parents[2] / "docs/reference/cookbook.md").read_text(encoding="utf-8")
QUERIES = dict(re.findall(r"^## (.*?)\n.*?```sql\n(.*?)```", COOKBOOK, re.DOTALL | re.MULTILINE))
CHECKS = {}


def checks(title):
    return lambda function: CHECKS.setdefault(title, function)


def during(frame, start, end):
    return frame[(frame.time >= f"1989-03-13 {start}") & (frame.time < f"1989-03-13 {end}")]


def band(frame, low, high):
    return frame[frame.altitude_km.between(low, high)]


def same(ours, theirs):
    assert len(ours) == len(theirs) > 0
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


@checks("An hour of every radar in an altitude band")
def _(found, day, plasma, day_folder):
    assert found.kinst.tolist() == [32, 72, 74, 80]
    same(found["ne"], band(during(plasma, "11:30", "12:30"), 250, 350).groupby("kinst")["ne"].mean())
    temperatures = []
    for result in (loadmat(path) for path in (day_folder / "eiscat").rglob("*.mat")):
        if "r_param" in result and 11.5 <= np.mean(result["r_time"][:, 3] + result["r_time"][:, 4] / 60) < 12.5:
            fits, heights = result["r_param"], result["r_h"].ravel()
            wanted = (heights >= 250) & (heights <= 350) & (result["r_status"].ravel() == 0)
            temperatures += list((fits[:, 1] * fits[:, 2])[wanted])
    assert (found.samples[1], found.te[1]) == pytest.approx((len(temperatures), np.mean(temperatures)))


@checks("The hourly median of the ion temperature")
def _(found, day, plasma, day_folder):
    assert found.ut_hour.tolist() == [f"1989-03-13 {hour}" for hour in (10, 11, 12, 13)] * 4
    gates = band(plasma, 250, 350)
    same(found.ti, gates.groupby(["kinst", gates.time.dt.hour]).ti.median())


@checks("Median Te at 300 km on the night side, by Kp")
def _(found, day, plasma, day_folder):
    gates = band(plasma, 275, 325).query("satellite.isna() and te.notna()")
    gates = gates.join(day.derive(gates.time, gates.latitude, gates.longitude, None, "szen,kp")).query("szen > 90.005")
    assert found.samples.sum() == len(gates)
    same(found.te, gates.groupby("kp").te.median())


@checks("One density profile from radars and satellites")
def _(found, day, plasma, day_folder):
    near = during(plasma, "11:45", "12:15").query("67 <= latitude <= 72 and 12 <= longitude <= 26")
    near = near[near.satellite.notna() | (near.altitude_km < 600)]
    same(found["ne"], near.groupby(near.altitude_km // 100)["ne"].mean().dropna())
    profile = found.set_index("from_km")
    assert profile["ne"][300] > profile["ne"][500] > profile["ne"][800]
    assert (profile.instruments[300], profile.instruments[800]) == (2, 1)


@checks("The F2 peak, hour by hour")
def _(found, day, plasma, day_folder):
    gates = plasma[plasma.satellite.isna()].dropna(subset="ne")
    peaks = gates.loc[gates.groupby("record_id")["ne"].idxmax()].eval("fof2 = 8.98e-6 * ne ** 0.5")
    means = peaks.groupby(["kinst", peaks.time.dt.hour])[["fof2", "altitude_km"]].mean()
    same(found.query("kinst == 80")[["fof2_mhz", "hmf2_km"]], means.loc[80])
    assert set(found.kinst) == {32, 72, 74, 80}


@checks("Electron temperature from a satellite, and from the radar below it")
def _(found, day, plasma, day_folder):
    assert set(zip(found.satellite, found.kinst, strict=True)) == {("F8", 72), ("F8", 74), ("F9", 72), ("F9", 74)}
    row = found.query("satellite == 'F9' and kinst == 74").iloc[0]
    near = during(plasma, "11:40", "12:00").query("satellite == 'F9' and abs(latitude - 69.583) < 2")
    assert row.satellite_te == pytest.approx(near.query("abs(longitude - 19.21) < 6").te.mean())
    assert row.radar_te == pytest.approx(
        band(during(plasma, "11:40", "12:00"), 450.001, 1e4).query("kinst == 74").te.mean()
    )


@checks("Ions against neutrals: frictional heating")
def _(found, day, plasma, day_folder):
    winds = day.query("SELECT * FROM neutrals ORDER BY time")
    assert (set(found.radar), found.time.tolist()) == ({80}, winds.time.tolist())
    gates = band(plasma, 210.001, 269.999).query("kinst == 80")
    ti = gates.groupby(gates.time.dt.floor("5min")).ti.mean()
    same(found.excess, ti[winds.time.dt.floor("5min")].to_numpy() - winds.tn)


@checks("Two radars against each other")
def _(found, day, plasma, day_folder):
    means = band(plasma, 250, 400).pivot_table("ne", "time", "kinst")
    same(found.uhf_over_vhf, (means[72] / means[74]).dropna())
    assert found.uhf_over_vhf.between(0.5, 2).all()


@checks("Ion drift and density along a satellite's track")
def _(found, day, plasma, day_folder):
    drift, density = (day.query(f"SELECT * FROM {view}") for view in ("ssies_drift", "ssies_scintillation"))
    both = during(drift, "11:50", "12:10").merge(density[["satellite", "time", "density"]])
    means = both.groupby(["satellite", both.latitude // 5])[["horizontal", "density"]].mean()
    same(found[["drift", "density"]], means)
    assert 65 in found.from_latitude.tolist()


@checks("Topside ionograms taken over a running radar")
def _(found, day, plasma, day_folder):
    assert found.kinst.tolist() == [72, 74] * len(day.query("SELECT id FROM ionograms"))
    peaks = plasma.groupby(["kinst", plasma.time.dt.floor("20min")])["ne"].max()
    same(
        found.radar_fof2_mhz, [8.98e-6 * peaks[row.kinst, row.time.floor("20min")] ** 0.5 for row in found.itertuples()]
    )


@checks("A parameter that is not a common quantity")
def _(found, day, plasma, day_folder):
    assert ({72, 74} <= set(found.kinst), set(found.unit)) == (True, {"kW"})
    powers = [
        float(v["r_Pt"].item()) / 1e3 for v in map(loadmat, (day_folder / "eiscat").rglob("*.mat")) if "r_Pt" in v
    ]
    powers += list(day.query("SELECT power_w FROM eiscat_dumps").power_w / 1e3)
    same(found.set_index("kinst").loc[72, ["lowest", "highest"]].astype(float), [min(powers), max(powers)])


@checks("Which files a result came from, and how good they are")
def _(found, day, plasma, day_folder):
    assert {"cbf", "guisdap", "eiscat-hdf5", "madrigal-hdf5", "ssies-phase2"} <= set(found.format)
    assert found.samples.sum() == len(during(plasma, "10:00", "14:00"))
    assert found.bad.sum() == (plasma.quality == "bad").sum() > 0
    assert found.densities.sum() == during(plasma, "10:00", "14:00")["ne"].count()
    assert found.bad.is_monotonic_decreasing


@pytest.fixture(scope="module")
def plasma(day):
    """The synthetic day has no impossible value, so the qualities alone say what is clean."""
    found = day.query("SELECT * FROM plasma")
    return found.assign(**{name: found[name].where(found[f"{name}_quality"] == "ok") for name in ("ne", "ti", "te")})


def test_jicamarcas_plasma_rises_by_day_and_after_sunset_and_sinks_before_dawn(db, real_data):
    load(db, real_data / "madrigal/jic950201g.001.hdf5")
    drift = ionodb.open(address(db)).query(QUERIES["Ion drifts through the day"]).set_index("ut_hour").v_perp_north
    assert drift["10"] < -10 < 20 < min(drift["15"], drift["00"])  # local time is UT less 5 hours


@pytest.mark.parametrize("title", CHECKS)
def test_a_query_of_the_cookbook(title, day, plasma, day_folder):
    assert len(QUERIES) == COOKBOOK.count("```sql") == len(CHECKS) + 1
    CHECKS[title](day.query(QUERIES[title]), day, plasma, day_folder)
