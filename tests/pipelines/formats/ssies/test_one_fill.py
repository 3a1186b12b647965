"""A field that is zero or one-filled costs no more than itself, where the rest of the minute leaves no doubt."""

import pytest

from ionodb.pipelines.maintain.verify import verify
from tests.support.helpers import execute
from tests.support.ssies_files import dm, micro, minute, minutes, packed, phase1_minute, phase1_record, rpa, sm, sweep
from tests.support.ssies_steps import Bench, assert_has

PRODUCTS = {
    "DM": (dm, 60, "ssies_drift_sets"),
    "SM": (sm, 60, "ssies_scintillation_sets"),
    "ELEC": (sweep, 30, "ssies_electron_sets"),
    "RPADWS": (rpa, 15, "ssies_rpa_sets"),
    "MICRO": (micro, 15, "ssies_microprocessor_sets"),
}


@pytest.fixture
def bench(sqlite_db, tmp_path):
    return Bench(sqlite_db, tmp_path)


@pytest.mark.parametrize("data_id", PRODUCTS)
def test_a_day_with_counts_of_0_and_ff_is_kept_and_comes_back(bench, data_id):
    one_set, most, table = PRODUCTS[data_id]
    odd = [(255, [0, 4, 8]), (0, []), (255, []), (255, range(most))]
    data = b"".join(minute(data_id, [*map(one_set, held)], count=count, min=n) for n, (count, held) in enumerate(odd))
    data += minutes(data_id, 1, first=4)
    warnings = bench.load(data)
    assert "one-filled count of sets, whose sets were counted up to the fill: 3, the first in record 0" in warnings
    assert "count of 0 sets, of which only the ephemeris is read: 1, the first in record 1" in warnings
    seconds = [second - 13 * 3600 for second in bench.column("second_of_day", f"{table} ORDER BY time")]
    assert seconds == [0, 4, 8, *range(180, 180 + most), 240, 270]
    assert len(bench.rows("satellite_minutes")) == 5
    assert bench.export("ssies-phase2") == data
    assert verify(bench.database, derived=True).problems == []


@pytest.mark.parametrize("data_id", PRODUCTS)
def test_a_file_with_no_set_at_all(bench, data_id):
    data = minute(data_id, [])
    bench.load(data)
    assert bench.rows("plasma") == []
    assert bench.export("ssies-phase2") == data


@pytest.mark.parametrize("format_name", ["cbf", "hdf5", "csv"])
def test_a_minute_without_sets_is_exported_among_the_others(bench, format_name):
    bench.load(minutes("SM", 1) + minute("SM", [], min=1) + minutes("SM", 1, first=2))
    bench.export(format_name)
    assert bench.report.n_records == 3


def test_sets_behind_a_count_of_0_may_be_left_over_and_are_not_read(bench):
    data = minutes("SM", 1) + minute("SM", [sm(0), sm(30)], count=0, min=1)
    assert "data beyond their count of sets: 1, the first in record 1" in bench.load(data)
    assert len(bench.rows("ssies_scintillation")) == 2
    assert bench.export("ssies-phase2") == data


@pytest.mark.parametrize("sets", [[sm(0), bytes(32), sm(2)], [sm(5), sm(6), sm(2)]], ids=["a gap", "out of order"])
def test_a_one_filled_count_is_refused_where_the_sets_leave_doubt(bench, sets):
    assert bench.rejection(minute("SM", sets, count=255)).startswith("byte 71 (record 0, a SM minute): expected a")


def test_a_correction_that_would_leave_doubt_is_exported_with_its_count(bench):
    bench.load(minute("SM", [sm(0), sm(1)], count=255))
    execute(bench.database, "UPDATE ssies_scintillation_sets SET second_of_day = second_of_day + 9 WHERE set_no = 0")
    assert bench.export("ssies-phase2") == minute("SM", [sm(9), sm(1)])


def test_a_one_filled_set_type_keeps_what_all_types_share(bench):
    data = bytearray(minute("ELEC", [sweep(0), sweep(4)]))
    data[73] = 255
    assert "one-filled type, of which only the time, mode and density are read: 1," in bench.load(data)
    known, unknown = bench.rows("ssies_electrons ORDER BY time")
    assert known["temperature"]
    assert_has(unknown, set_type=None, density=known["density"], temperature=None, potential=None, density_sd=None)
    assert bench.export("ssies-phase2") == data


def test_a_one_filled_second_in_a_phase_1_ephemeris(bench):
    data = packed(phase1_record([phase1_minute([5], IM=1, IS=63), phase1_minute([6], IM=2, IS=0)]))
    assert "one-filled second in their ephemeris, which is read as NULL: 1, the first in record 0" in bench.load(data)
    assert bench.column("ephemeris_second", "ssies_minutes ORDER BY time") == [None, 0]
    assert [time[14:] for time in bench.column("time", "ssies_telemetry ORDER BY time")] == ["01:05", "02:06"]
    assert bench.export("ssies-phase1") == data
