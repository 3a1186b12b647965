import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionodb.pipelines.derive import geodesy


def test_cartesian_matches_values_worked_by_hand():
    assert geodesy.to_cartesian(0, 90, 1) == pytest.approx((0, 6379.137, 0), abs=1e-9)
    assert geodesy.to_cartesian(-90, 0, 0) == pytest.approx((0, 0, -6356.752314245), abs=1e-8)
    # By hand: N = a / sqrt(1 - e^2 / 2) = 6388.838290; x = N / sqrt 2; z = N (1 - e^2) / sqrt 2.
    assert geodesy.to_cartesian(45, 0, 0) == pytest.approx((4517.590879, 0, 4487.348409), abs=1e-6)


@given(st.floats(-90, 90), st.floats(-179, 179), st.floats(-1, 3000))
def test_geodetic_undoes_cartesian(latitude, longitude, altitude):
    point = geodesy.to_cartesian(latitude, longitude, altitude)
    again = geodesy.to_cartesian(*geodesy.to_geodetic(*point))
    assert np.linalg.norm(np.subtract(again, point)) < 1e-4


@given(st.floats(-90, 90), st.floats(-180, 360), st.floats(0, 180), st.floats(50, 3000))
def test_a_beam_is_at_an_altitude_at_the_range_found_for_it(latitude, azimuth, elevation, altitude):
    beam = geodesy.to_cartesian(latitude, 19, 0.1), geodesy.beam_direction(latitude, 19, azimuth, elevation)
    range_km = geodesy.range_to_altitude(*beam, np.array(altitude))
    assert geodesy.along_beam(*beam, range_km)[2] == pytest.approx(altitude, abs=1e-4)


def test_interpolation_crosses_the_pole_and_the_date_line():
    latitude, longitude = geodesy.interpolate_position((88, 10), (88, -170), [0.25, 0.5, 0.75])
    assert latitude == pytest.approx([89, 90, 89])
    assert longitude[::2] == pytest.approx([10, -170])
    assert geodesy.interpolate_position((0, 179), (0, -177), 0.5) == pytest.approx((0, -179))
    assert geodesy.interpolate_position((5, 6), (5, 6), 0.5) == pytest.approx((5, 6))


def test_longitudes_wrap_without_gaining_digits():
    assert geodesy.wrap_longitude([288.51, -190, 180, -180, 19.21]).tolist() == [-71.49, 170, 180, -180, 19.21]
