"""Phase I: every expected value is worked by hand from the integers in tests/ssies_files.py."""

import itertools
from datetime import datetime

import numpy as np
import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.parsers.ssies import phase1
from ionodb.parsers.ssies.minutes import Phase1Minutes
from ionodb.pipelines.formats.ssies.arrays import read_telemetry
from ionodb.pipelines.store.database import reading
from tests.support.helpers import execute
from tests.support.ssies_files import characters, frame, minute, packed, sm
from tests.support.ssies_files import phase1_minute as one
from tests.support.ssies_files import phase1_record as record
from tests.support.ssies_steps import Bench, assert_has

RECORDS = (
    record([one(), one(range(6, 60), IM=42), one([0, 17, 59], IM=43, GLAT=654, XECOS=12_345, BX=-1)]),
    record([one([1], IM=59)]),
    record([one([2], IM=0, IH=0, JDAY=61), one([3], IM=1, IH=0, JDAY=61)]),
    record([one([4])], satellite=10),
)

# Table 1, line by line. The number of each word within its channel follows from the order.
TABLE_1 = (
    "hkp scin rpa elec swpmon drift scin rpa elec smfilt "
    + "smfilt scin rpa elec swpmon drift scin rpa elec smfilt " * 4
    + "smfilt scin rpa elec swpmon drift scin rpa elec hkp "
    + "hkp scin rpa elec swpmon drift scin rpa elec hkp " * 6
).split()


@pytest.fixture(scope="module", params=[packed, characters])
def loaded(new_database, engine, tmp_path_factory, request):
    bench = Bench(new_database(engine), tmp_path_factory.mktemp("phase1"))
    assert bench.load(request.param(*RECORDS)) == ""
    return bench


@pytest.fixture
def bench(sqlite_db, tmp_path):
    return Bench(sqlite_db, tmp_path)


def telemetry(bench, *arguments):
    with reading(bench.database) as connection:
        return read_telemetry(connection, *arguments)


def test_ephemeris(loaded):
    found = loaded.rows("satellite_minutes WHERE satellite = 'F8' ORDER BY time")
    assert [row["time"][5:16] for row in found] == [
        *(f"02-29 23:{n}" for n in (41, 42, 43, 59)),
        *("03-01 00:00", "03-01 00:01"),
    ]
    assert {name: value for name, value in found[0].items() if value is not None} == {
        "satellite": "F8",
        "time": "1988-02-29 23:41:00",
        "origin": "archive",
        "ephemeris_second": 0,
        "latitude": -65.4,
        "longitude": -58.3,
        "altitude_km": 853.772,
        "end_altitude_km": 857.476,
        "magnetic_latitude": -50.7,
        "magnetic_longitude": 9.8,
        "invariant_latitude": 54.1,
        "mlt_hours": pytest.approx(19.5002778),
        "footpoint_latitude": -67.8,
        "footpoint_longitude": -56.9,
        "footpoint_magnetic_latitude": -53.2,
        "footpoint_magnetic_longitude": 10.2,
        "subsolar_latitude": -7.6,
        "subsolar_longitude": -172.1,
        "bx_nt": 14567.8,
        "by_nt": 3456.1,
        "bz_nt": -23456.7,
        "position_x": -0.12345,
        "position_y": 0.39755,
        "position_z": -0.90924,
    }
    assert_has(found[2], latitude=65.4, position_x=0.12345, bx_nt=-0.1)
    assert loaded.column("kindat", "records ORDER BY record_no") == [10938] * 6 + [10940]


def test_frames_belong_to_the_set_bits_of_the_mapping_word(loaded):
    found = telemetry(loaded, "F8", datetime(1988, 2, 29, 23, 41, 58), datetime(1988, 2, 29, 23, 43, 59))
    seconds = [58, 59, *range(66, 120), 120, 137]
    assert ((found.time - np.datetime64("1988-02-29T23:41")) // np.timedelta64(1, "s")).tolist() == seconds
    assert found.counts.tolist() == [frame(second % 60) for second in seconds]


def test_channels_follow_table_1(loaded):
    expected = {name: [n for n, of in zip(frame(4), TABLE_1, strict=True) if of == name] for name in set(TABLE_1)}
    assert {name: counts.tolist() for name, counts in telemetry(loaded, 10).channels.items()} == {
        name: [counts] for name, counts in expected.items()
    }
    (row,) = loaded.rows("ssies_telemetry WHERE satellite = 'F10'")
    assert {name: [row[f"{name}_{n + 1}"] for n in range(len(counts))] for name, counts in expected.items()} == expected
    assert_has(row, time="1988-02-29 23:41:04", hkp_1=8, hkp_2=244, smfilt_10=208, drift_12=468)


def test_a_file_comes_back_byte_for_byte_and_in_either_form(loaded):
    assert loaded.export("ssies-phase1") == (loaded.folder / "in.dat").read_bytes()
    assert loaded.export("ssies-phase1", {"phase1_form": "packed"}) == packed(*RECORDS)
    assert loaded.export("ssies-phase1", {"phase1_form": "characters"}) == characters(*RECORDS)


def test_a_selection_is_packed_anew(loaded):
    found = loaded.export("ssies-phase1", {"phase1_form": "packed"}, start=datetime(1988, 2, 29, 23, 50))
    assert found == packed(*RECORDS[1:3])


def test_an_empty_interval_says_what_there_is(loaded):
    with pytest.raises(IonodbError, match=r"no telemetry of F9.*F10 from 1988-02-29 23:41:00 to .*; F8 from"):
        telemetry(loaded, "f09")
    with pytest.raises(UsageError, match="such as F8"):
        telemetry(loaded, "ISIS-2")


FULL = record([one([0], IM=n) for n in range(3)])
ODD = {
    "id in the zero fill": ((FULL, record([one([0])], satellite=0)), 4, ""),
    "day 999 first in its record": ((FULL, record([]), record([], 0), record([one([0])]), record([])), 4, ""),
    "days in one record": ((record([one([0]), one([0], JDAY=61), one([0], JDAY=59)]),), 3, ""),
    "repeated minute": ((record([one([0]), one([0], salt=1)]),), 2, ""),
    "no frames": ((record([one([0]), one([], IM=50)]),), 2, ""),
    "set filler": ((FULL[:-1] + "1", record([one([0], FILLER4=5, FILLER6=7)])), 4, ""),
    "extra frames": ((record([one([5], frames=[frame(0), frame(1)])]),), 1, "minutes with more frames than their"),
    "after day 999": ((record([one([0]), one([0], JDAY=999), one([0], IM=50)]),), 1, "byte 8152 (physical record 0"),
}


@pytest.mark.parametrize(("records", "n_minutes", "warning"), ODD.values(), ids=ODD)
def test_odd_records_come_back(bench, monkeypatch, records, n_minutes, warning):
    monkeypatch.setattr(phase1, "_PIECE_RECORDS", 1)
    message = bench.load(packed(*records))
    assert message.startswith(warning) if warning else not message
    assert bench.column("satellite", "ssies_minutes") == ["F8"] * n_minutes
    assert bench.export("ssies-phase1") == packed(*records)


def test_minus_zero_hour_24_and_impossible_angles(bench):
    data = packed(record([one([0], GLAT=4095, BY=2**20 - 1, GLON=3600, DEC=1000, IH=24, IM=0, IS=30)]))
    assert "outside the document's range" in bench.load(data)
    (row,) = bench.rows("satellite_minutes")
    assert_has(row, time="1988-03-01 00:00:00", ephemeris_second=30, latitude=0, by_nt=0, longitude=0)
    assert row["subsolar_latitude"] is None
    assert bench.export("ssies-phase1") == data


def test_an_update_shows_in_the_export(bench):
    bench.load(packed(record([one([7], GLAT=4095)])))
    execute(bench.database, "UPDATE ssies_telemetry_frames SET scin_1 = 511")
    execute(bench.database, "UPDATE ssies_minutes SET latitude = -0.1, magnetic_latitude = NULL, satellite = 'F9'")
    counts = frame(7)
    counts[1] = 511
    assert bench.export("ssies-phase1") == packed(record([one([7], frames=[counts], GLAT=-1, GMLATST=2047)], 9))
    execute(bench.database, "UPDATE ssies_telemetry_frames SET scin_1 = 512")
    with pytest.raises(IonodbError, match="counts from 0 to 511"):
        bench.export("ssies-phase1")


def test_a_missing_ephemeris_survives_a_file(bench):
    time, present = np.array(["1989-03-13T12:00"], "datetime64[us]"), np.arange(60)[None] == 3
    bench.load(phase1.write_phase1(Phase1Minutes(9, time, {}, present, np.ones((1, 120), np.uint16))))
    (row,) = bench.rows("satellite_minutes")
    assert [name for name in row if row[name] is not None] == ["satellite", "time", "origin", "ephemeris_second"]


DAMAGE = {
    "satellite": (record([one()], satellite=7), 3261, "a satellite id of 8, 9 or 10, found 7"),
    "day": (record([one(JDAY=367)]), 0, "a day of the year from 1 to 366, found 367"),
    "leap day": (record([one(), one(JDAY=366, IYR=39)]), 1087, "a day of the year from 1 to 365, found 366"),
    "hour": (record([one(), one(), one(IH=25)]), 2174, "an hour from 0 to 24, found 25"),
    "minute": (record([one(IM=60)]), 0, "a minute from 0 to 59, found 60"),
    "second": (record([one(IS=60)]), 0, "a second from 0 to 59, found 60"),
}


@pytest.mark.parametrize(("form", "word_bytes"), [(packed, 7.5), (characters, 10)])
@pytest.mark.parametrize(("damaged", "word", "expected"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_placed(bench, form, word_bytes, damaged, word, expected):
    for number in (0, 1):
        place = f"byte {int((3264 * number + word) * word_bytes)} (physical record {number}, word {word + 1})"
        assert bench.rejection(form(*[FULL] * number, damaged)).startswith(f"{place}: expected {expected}")


def test_a_file_cut_short_is_rejected_or_salvaged(bench):
    data = packed(FULL, FULL)
    assert bench.rejection(data[:100]).startswith("byte 0 (physical record 0): expected a record of 24,480 bytes")
    assert bench.rejection(data[:-1]).startswith("byte 24480 (physical record 1): expected a record of 24,480")
    assert bench.load(data[:-1], salvage=True).startswith("salvaged 3 records")
    assert bench.export("ssies-phase1") == packed(FULL)


def test_a_byte_of_more_than_six_bits_is_placed(bench):
    data = characters(FULL)
    assert bench.rejection(data[:500] + b"\x80" + data[501:]).startswith("byte 500: expected a 6-bit character")


def test_overlapping_files_merge_by_content(new_database, engine, tmp_path):
    files = {
        "a.dat": packed(record([one([0, 1, 2]), one([5], IM=42, salt=9)])),
        "b.dat": characters(record([one([2, 3], salt=1), one([5], IM=42, salt=3)])),
        "c.dat": packed(record([one([9], IM=40), one([9], IM=44)])),
    }
    frames = [frame(0), frame(1), frame(2), frame(3, salt=1)]  # the fuller minute wins second 2
    expected = [one([9], IM=40), one([0, 1, 2, 3], frames=frames), one([5], IM=42, salt=3), one([9], IM=44)]
    for order in itertools.permutations(files):
        bench = Bench(new_database(engine), tmp_path)
        for name in order:
            bench.load(files[name], name)
        assert bench.export("ssies-phase1") == packed(record(expected[:3]), record(expected[3:]))
        assert telemetry(bench, "F8").counts.tolist() == [frame(9), *frames, frame(5, salt=3), frame(9)]
        assert bench.column("scin_1", "ssies_telemetry ORDER BY time") == telemetry(bench, "F8").counts[:, 1].tolist()
    assert bench.report.notes == ["2 records were merged into others of the same minute"]


def test_both_phases_share_a_minute(bench):
    bench.load(packed(record([one([0]), one([0], IM=42)])), "one.dat")
    bench.load(minute("SM", [sm(0)], spacecraft="F8", year=38, jday=60, hour=23, min=41), "two.dat")
    assert bench.column("latitude", "satellite_minutes ORDER BY time") == [69.6, -65.4]
    names = bench.column("name", "experiments ORDER BY id")
    assert names == ["DMSP F8 SSIES telemetry 1988-02-29", "DMSP F8 SSIES 1988-02-29"]
