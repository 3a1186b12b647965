"""The computed ephemeris, against AACGM's own IGRF tracer and against the almanac."""

from datetime import datetime

import aacgmv2
import numpy as np
import pytest

from ionodb.pipelines.derive import sun
from ionodb.pipelines.derive.geodesy import arc_km, unit_vectors
from ionodb.pipelines.formats.ssies.tapes.ephemeris import magnetic_ephemeris

NOON = datetime(1989, 3, 13, 12)


def ephemeris(latitude, longitude, time=NOON):
    times = np.full(len(latitude), np.datetime64(time, "us"))
    place = np.array([latitude, longitude], float)
    return magnetic_ephemeris(times, *place, np.full(len(times), 840.0))


def test_the_footpoint_is_on_the_satellites_field_line():
    latitude, longitude = (
        grid.ravel() for grid in np.meshgrid([-80.0, -60, -40, 35, 50, 70, 89], [-150.0, -60, 20, 110])
    )
    found = ephemeris(latitude, longitude)
    line = aacgmv2.convert_latlon_arr(latitude, longitude, 840, NOON, "G2A|TRACE")
    foot = aacgmv2.convert_latlon_arr(found["footpoint_latitude"], found["footpoint_longitude"], 110, NOON, "G2A|TRACE")
    apart = arc_km(unit_vectors(*line[:2]), unit_vectors(*foot[:2]))
    assert np.count_nonzero(apart < 2) == 28
    np.testing.assert_allclose(found["footpoint_magnetic_latitude"], line[0], atol=0.15)
    np.testing.assert_allclose(found["invariant_latitude"], np.abs(line[0]), atol=0.15)


def test_every_place_has_a_field_and_a_footpoint():
    latitude, longitude = (grid.ravel() for grid in np.meshgrid(np.arange(-90.0, 91, 3), np.arange(-180.0, 180, 30)))
    found = ephemeris(latitude, longitude)
    for name in ("bx_nt", "by_nt", "bz_nt", "footpoint_latitude", "footpoint_longitude"):
        assert np.isfinite(found[name]).all()
    assert ((found["footpoint_latitude"] > latitude) == (found["bz_nt"] > 0))[np.abs(latitude) < 50].all()
    undefined = np.isnan(found["magnetic_latitude"])
    assert 0 < undefined.mean() < 0.1
    assert np.abs(latitude[undefined]).max() < 30


def test_the_field_is_north_east_and_down():
    found = ephemeris([69.58], [19.23])
    # On the ground at Tromso it is about 52,500 nT and dips 78 degrees, and falls roughly as radius cubed.
    total = np.sqrt(sum(found[f"b{axis}_nt"][0] ** 2 for axis in "xyz"))
    assert total == pytest.approx(52_500 * (6360 / 7200) ** 3, rel=0.06)
    assert np.degrees(np.arcsin(found["bz_nt"][0] / total)) == pytest.approx(78, abs=1.5)
    assert found["bx_nt"][0] > 10 * abs(found["by_nt"][0])
    assert found["magnetic_latitude"][0] == pytest.approx(66.4, abs=0.4)


def test_magnetic_midnight_at_tromso_is_about_half_past_nine():
    hours = ephemeris([68.5], [19.23], datetime(1989, 3, 13, 21, 30))["mlt_hours"][0]
    assert (hours + 12) % 24 - 12 == pytest.approx(0, abs=0.6)  # it moves with the season


def test_the_subsolar_point():
    times = np.array(["1989-03-20T15:28", "1989-06-21T09:53", "1989-11-03T12:00"], "M8[us]")
    latitude, longitude = sun.subsolar_point(times)
    assert latitude[:2] == pytest.approx([0, 23.44], abs=0.02)  # the equinox and the solstice
    assert longitude[2] == pytest.approx(-16.4 / 4, abs=0.05)  # the sundial is 16.4 minutes fast
