"""An ephemeris of zeros is fill, not a place."""

import pytest

from tests.support.ssies_files import EPHEMERIS, PHASE1_WORDS, minute, packed, phase1_minute, phase1_record, sm
from tests.support.ssies_steps import Bench, assert_has

ZEROS = dict.fromkeys(list(EPHEMERIS)[4:], 0)
NOWHERE = dict.fromkeys(("latitude", "longitude", "altitude_km", "mlt_hours", "bx_nt", "position_x"))


@pytest.fixture
def bench(sqlite_db, tmp_path):
    return Bench(sqlite_db, tmp_path)


def test_a_phase_2_minute_of_zeros_does_not_draw_its_neighbours_to_the_pole(bench):
    places = [{"geolat": 1200}, ZEROS, {"geolat": 1280}]
    data = b"".join(minute("SM", [sm(30)], min=n, **place) for n, place in enumerate(places))
    assert "ephemeris is all zeros, which is read as NULL: 1, the first in record 1" in bench.load(data)
    assert_has(bench.rows("satellite_minutes ORDER BY time")[1], **NOWHERE)
    assert bench.column("latitude", "ssies_scintillation ORDER BY time") == [32, None, 40]
    assert bench.export("ssies-phase2") == data


def test_a_phase_1_minute_of_zeros(bench):
    dated = ("IM", "IH", "JDAY", "IYR")
    zeros = {name: 0 for word in PHASE1_WORDS for name, _, _ in word if name not in dated}
    data = packed(phase1_record([phase1_minute([5], **zeros)]))
    assert "ephemeris is all zeros" in bench.load(data)
    assert_has(bench.rows("satellite_minutes")[0], **NOWHERE)
    assert bench.export("ssies-phase1") == data


def test_among_other_values_only_an_altitude_of_zero_is_missing(bench):
    data = minute("SM", [sm(0)], geolat=0, geolong=0, alt1=0)
    bench.load(data)
    assert_has(bench.rows("satellite_minutes")[0], latitude=-90, longitude=0, altitude_km=None, end_altitude_km=848.216)
    assert bench.export("ssies-phase2") == data
