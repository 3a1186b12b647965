"""Phase II: every expected value is worked by hand from the integers in tests/ssies_files.py."""

import gzip
import itertools
import random
from datetime import datetime

import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.parsers.core.content import Content
from ionodb.parsers.ssies import phase2
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.sources.detect import detect
from tests.support import ssies_files as pack
from tests.support.helpers import address, execute, invoke
from tests.support.ssies_files import ONES, dm, dwell, filled, micro, minute, minutes, rpa, sm, sweep
from tests.support.ssies_steps import Bench, assert_has

RPA_IDS = ("RPATEX", "RPAEWA", "RPADWF", "RPADWS")
H_PLUS = dm(20, vx=(310, 1, 2, 3, 4, 5), vz=(290, 7, 8, 9, 10, 40_000), shkp2=511)
ALL_MISSING = {name: 256**size - 1 for name, (size, _) in list(pack.EPHEMERIS.items())[4:]}
TAPE = b"".join(
    [
        filled(minute("DM", [dm(5), H_PLUS, dm(23), dm(24), dm(59, [ONES] * 6, [ONES] * 6, ONES, ONES)]), "DM"),
        filled(minute("SM", [sm(1), sm(2, [ONES] * 9, ONES, ONES), sm(255, density=60_000)]), "SM", b"\xff"),
        minute(
            "RPATEX", [rpa(4), rpa(8, ions=[(16, 470), (1, 300)], nm=1), rpa(12, ONES, ONES, ONES, [], densrpa=ONES)]
        ),
        *(minute(name, [rpa(4)], min=8) for name in RPA_IDS[1:]),
        minute("ELEC", [sweep(0), sweep(4, "B", b"B"), dwell(8), sweep(12, "O", b"\xff", ONES, ONES, ONES)]),
        minute("MICRO", [micro(3), micro(7, [ONES] * 12)]),
        minute("MICRO", [micro(0)], spacecraft="F8", **ALL_MISSING),
    ]
)


@pytest.fixture(scope="module")
def tape(new_database, engine, tmp_path_factory):
    bench = Bench(new_database(engine), tmp_path_factory.mktemp("tape"))
    bench.load(gzip.compress(TAPE), "f10dm92may18.dat.gz")
    return bench


@pytest.fixture
def bench(sqlite_db, tmp_path):
    return Bench(sqlite_db, tmp_path)


def test_ephemeris(tape):
    (row,) = tape.rows("satellite_minutes WHERE satellite = 'F10' AND time = '1992-05-18 13:07:00'")
    assert row == {
        "satellite": "F10",
        "time": "1992-05-18 13:07:00",
        "origin": "archive",
        "latitude": 69.6,
        "longitude": -18.8,
        "altitude_km": 842.66,
        "end_altitude_km": 848.216,
        "magnetic_latitude": 72.1,
        "magnetic_longitude": 73.4,
        "invariant_latitude": 73.5,
        "mlt_hours": 15.7,
        "footpoint_latitude": 70.3,
        "footpoint_longitude": -20.9,
        "footpoint_magnetic_latitude": 73.2,
        "footpoint_magnetic_longitude": 72.8,
        "subsolar_latitude": 19.7,
        "subsolar_longitude": -17.6,
        "bx_nt": 7123.4,
        "by_nt": -3456.8,
        "bz_nt": 38765.5,
        "position_x": 0.12345,
        "position_y": -0.32109,
        "position_z": 0.93728,
        "ephemeris_second": None,
        "potential_control": 1,
        "bias_potential": 14,
        "ion_array_potential": -1,
        "repeller_status": 9,
        "filter_range": 16,
    }


def test_one_filled_ephemeris_is_null(tape):
    (row,) = tape.rows("satellite_minutes WHERE satellite = 'F8'")
    assert [name for name, value in row.items() if value is not None] == ["satellite", "time", "origin"]


def drifts(tape, second):
    return tape.rows(f"ssies_drift WHERE time = '1992-05-18 13:07:{second:02}' ORDER BY \"sample\"")


def test_driftmeter(tape):
    found = drifts(tape, 5)
    assert [row["sample"] for row in found] == [0, 1, 2, 3, 4, 5]
    assert [row["vertical"] for row in found] == [10, 20, 30, 40, 50, -3000]
    assert [row["horizontal"] for row in found] == [-10, -500, -1000, -1500, -2000, 3000]
    assert_has(found[3], satellite="F10", housekeeping=77, aperture_potential=-0.77, mode="normal", vertical_raw=None)
    for row in drifts(tape, 59):
        assert_has(row, vertical=None, horizontal=None, housekeeping=None, aperture_potential=None)


def test_raw_words_of_h_plus_mode_are_no_drifts(tape):
    found = drifts(tape, 20)
    assert [(row["vertical"], row["horizontal"]) for row in found] == [(100, -100)] + [(None, None)] * 5
    assert [row["vertical_raw"] for row in found] == [None, 1, 2, 3, 4, 5]
    assert [row["horizontal_raw"] for row in found] == [None, 7, 8, 9, 10, 40_000]
    assert [drifts(tape, second)[0]["mode"] for second in (20, 23, 24)] == ["H+", "after H+", "normal"]
    assert tape.column("value", "measurements WHERE code = 790 AND row_no BETWEEN 6 AND 11") == [100]
    assert "may hold raw words (mode 'after H+' in ssies_drift): 1," in tape.column("message", "files")[0]


def test_scintillation_meter(tape):
    first, missing, untimed = tape.rows("ssies_scintillation ORDER BY set_no")
    assert_has(first, time="1992-05-18 13:07:01", density=1e11, rms=1.99986187e8, rms_raw=23_010)
    assert_has(first, **{f"power_{n}": 10.0 ** (12 - n) for n in range(1, 10)}, power_1_raw=8000, power_9_raw=0)
    assert_has(missing, density=None, rms=None, rms_raw=None, **{f"power_{n}": None for n in range(1, 10)})
    assert_has(untimed, time=None, latitude=None, density=1e12)


def test_langmuir_probe(tape):
    swept, biased, dwelt, other = tape.rows("ssies_electrons ORDER BY time")
    values = {"density": 3.16227766e10, "potential": -12.3, "temperature": 3162.27766, "density_sd": None}
    assert_has(swept, time="1992-05-18 13:07:00", set_type="S", mode="A", **values)
    assert_has(biased, time="1992-05-18 13:07:04", set_type="B", mode="B", **values)
    assert_has(dwelt, set_type="D", mode="C", density=1e10, density_sd=1e8, potential=None, temperature=None)
    assert_has(other, set_type="O", mode=None, density=None, potential=None, temperature=None)


def test_retarding_potential_analyser(tape):
    four, one, none = tape.rows("ssies_rpa WHERE analysis = 'RPATEX' ORDER BY time")
    assert_has(four, time="1992-05-18 13:07:04", temperature=1995.262315, ram_velocity=-130, potential=-1.2)
    assert_has(four, total_density=1e11, total_density_sd=3.16227766e7, fit_error=3.16227766e8, n_species=4)
    assert_has(four, mass_1=16, mass_2=1, mass_3=4, mass_4=99)
    assert_has(four, density_1=5.011872336e10, density_2=1e9, density_3=1e8, density_4=1e7)
    assert_has(one, n_species=1, mass_1=16, mass_2=None, density_2=None, density_4=None)
    assert_has(none, n_species=0, density_1=None, temperature=None, ram_velocity=None, total_density=None)
    assert set(tape.column("analysis", "ssies_rpa WHERE total_density > 0")) == set(RPA_IDS)


def test_microprocessor(tape):
    found, missing = tape.rows("ssies_microprocessor WHERE satellite = 'F10' ORDER BY time")
    expected = {"ram_velocity": 450, "oxygen_temperature": 1500, "hydrogen_temperature": 2100, "rpa_potential": 0.83}
    expected |= {"oxygen_density": 1e10, "hydrogen_density": 1e9, "plasma_potential_raw": 217}
    expected |= {"electron_temperature": 3200, "electron_density": 1e11, "plasma_potential": 11.7}
    expected |= {"electron_temperature_2": 3300, "electron_density_2": 1e8, "plasma_potential_2": -5.5}
    assert_has(found, time="1992-05-18 13:07:03", **expected)
    assert_has(missing, **dict.fromkeys(expected))


def test_records_and_plasma(tape):
    assert tape.column("kindat", "records ORDER BY record_no") == [10110, 10110, *[10140] * 5, 10910, 10908]
    assert_has(tape.rows("records WHERE record_no = 0")[0], kinst=8100, end_time="1992-05-18 13:08:00", n_rows=30)
    (row,) = tape.rows("plasma WHERE time = '1992-05-18 13:07:03'")
    assert_has(row, kinst=8100, ne=1e11, ti=1500, te=3200, latitude=69.6, longitude=-18.8, altitude_km=842.938)


def test_a_tape_comes_back_byte_for_byte(tape):
    assert tape.export("ssies-phase2") == TAPE
    assert tape.export("ssies-phase2", instruments=["dms"]) == TAPE


def test_an_update_shows_in_the_export_and_nothing_else_changes(db, tmp_path):
    bench = Bench(db, tmp_path)
    bench.load(minute("DM", [dm(5)], geolong=3600) + minute("ELEC", [sweep(0)]))
    execute(db, "UPDATE ssies_drift_sets SET vertical_1 = 1230, horizontal_0 = NULL, aperture_potential = 1e6")
    execute(db, "UPDATE ssies_electron_sets SET density = 1e9, mode = 'E'")
    execute(db, "UPDATE ssies_minutes SET longitude = -0.5 WHERE product = 'DM'")
    changed = dm(5, (301, 423, 303, 304, 305, 0), (ONES, 250, 200, 150, 100, 600), svap=ONES)
    expected = minute("DM", [changed], geolong=3595) + minute("ELEC", [sweep(0, smode=b"E", edens=300)])
    assert bench.export("ssies-phase2") == expected
    assert bench.report.unfit == 1


def test_a_minute_left_without_sets_is_not_written(bench):
    bench.load(minutes("SM", 2))
    execute(bench.database, "DELETE FROM ssies_scintillation_sets")
    with pytest.raises(IonodbError, match="SM minute 1992-05-18T13:00 of F10: expected a count of sets from 1 to 60"):
        bench.export("ssies-phase2")


NOISE = random.Random(1).randbytes(7 * 2292)
FILLS = {
    "none": (minutes("DM", 13), 13, ""),
    "zeros": (filled(minutes("DM", 13), "DM"), 13, ""),
    "ones": (filled(minutes("DM", 13), "DM", b"\xff"), 13, ""),
    "to a word": (minutes("DM", 1) + bytes(3) + minutes("SM", 3) + bytes(2), 4, ""),
    "blanks between products": (filled(minutes("ELEC", 3), "ELEC", b" ") + minutes("MICRO", 2), 5, ""),
    "between days": (filled(minutes("SM", 3), "SM") + filled(minutes("SM", 12, jday=140), "SM"), 15, ""),
    "long": (minutes("SM", 2) + bytes(200_000) + minutes("DM", 2), 4, ""),
    "noise": (minutes("DM", 13) + NOISE + minutes("SM", 2), 15, "byte 29796: 16,044 bytes that hold no new minute"),
    "uncleared buffer": (
        minutes("DM", 23) + minutes("DM", 7, first=13),
        23,
        "byte 52716: 16,044 bytes that hold no new",
    ),
    "wiped minute": (minutes("SM", 2) + bytes(1992) + minutes("SM", 2, first=3), 4, "byte 3984: 1,992 bytes of fill"),
}


@pytest.mark.parametrize(("data", "n_minutes", "warning"), FILLS.values(), ids=FILLS)
def test_fill_is_no_data_and_comes_back(bench, data, n_minutes, warning):
    message = bench.load(data)
    assert message.startswith(warning) if warning else not message
    assert len(bench.rows("records")) == n_minutes
    assert bench.export("ssies-phase2") == data


def test_oddities_read_sensibly_and_come_back(bench):
    data = minute("SM", [sm(0)[:-1] + b"!"], spacecraft="  F08", jday=366, hour=24, min=0, geolong=3600, maglat=2000)
    data += minute("SM", [sm(0), sm(1)], spacecraft="F8\0\0\0", count=1, year=43, jday=1, hour=0, min=1, alt1=390)
    data += minute("MICRO", [micro(0, [300, 150, 210, 65_000, *[100] * 8])])
    data += minute("ELEC", [sweep(0, smode=b"\0")])
    message = bench.load(data)
    assert bench.column("mode", "ssies_electrons") == [None]
    first, second = bench.rows("satellite_minutes WHERE satellite = 'F8' ORDER BY time")
    assert_has(first, time="1993-01-01 00:00:00", longitude=0, magnetic_latitude=None)
    assert_has(second, altitude_km=722.28)
    assert bench.column("oxygen_density", "ssies_microprocessor") == [None]
    assert "range (kept, but NULL where impossible): 4, the first in record 0 (magnetic_latitude)" in message
    assert "data beyond their count of sets: 1, the first in record 1" in message
    assert bench.export("ssies-phase2") == data


GOOD = minutes("DM", 2)
DAMAGE = {
    "count too high": (minute("DM", [dm(0)], count=61), 71, "a count of sets from 1 to 60, found 61"),
    "probe count": (minute("ELEC", [sweep(0)], count=31), 71, "a count of sets from 1 to 30, found 31"),
    "rpa count": (minute("RPADWS", [rpa(0)], count=16), 71, "a count of sets from 1 to 15, found 16"),
    "species": (minute("RPATEX", [rpa(0), rpa(4, nm=5)]), 107, "a count of ion species from 0 to 4, found 5"),
    "set type": (minute("ELEC", [sweep(0), sweep(4, "X")]), 73, "a set type"),
    "spacecraft": (minute("DM", [dm(0)], spacecraft="G10"), 0, "a spacecraft id from F8 to F20, found 'G10  '"),
    "flight": (minute("DM", [dm(0)], spacecraft="F21"), 0, "a spacecraft id from F8 to F20"),
    "data id": (minute("DX", [dm(0)]), 5, "a data file id (DM, SM, RPATEX"),
    "year": (minute("DM", [dm(0)], year=100), 11, "a year from 1987 to 2049, found 2050"),
    "day 0": (minute("DM", [dm(0)], jday=0), 13, "a day of the year from 1 to 366, found 0"),
    "day 366": (minute("DM", [dm(0)], year=43, jday=366), 13, "a day of the year from 1 to 365, found 366"),
    "hour": (minute("DM", [dm(0)], hour=25), 15, "an hour from 0 to 24, found 25"),
    "minute": (minute("DM", [dm(0)], min=60), 16, "a minute from 0 to 59, found 60"),
    "second": (minute("DM", [dm(0), dm(60)]), 109, "a second from 0 to 59, found 60"),
    "cut short": (minute("DM", [dm(0)])[:-1], 0, "a DM minute of 2,292 bytes, found the end of the file after 2,291"),
}


@pytest.mark.parametrize("before", [b"", GOOD, filled(GOOD, "DM")], ids=["first", "later", "after fill"])
@pytest.mark.parametrize(("damaged", "offset", "expected"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_placed(before, damaged, offset, expected):
    content = Content.of(before + damaged)
    reader, name = detect(content)
    with pytest.raises(IonodbError) as refusal:
        list(reader.normalise(content, name, ReadOptions()))
    assert str(refusal.value).startswith(f"byte {len(before) + offset} (record {2 if before else 0}")
    assert f"expected {expected}" in str(refusal.value)


@pytest.mark.parametrize(
    "rest",
    [
        minute("DX", [dm(0)]).ljust(8 * 2292, b"\0"),
        bytes(11) + minute("DM", [dm(0)])[11:].ljust(8 * 2292 - 11, b"\0"),
        NOISE[:2292] + minutes("DM", 7, first=3),
        NOISE + NOISE[:2292] + minutes("DM", 2, first=10),
        b"F",
    ],
    ids=["bad id", "no id", "noise within a record", "noise within a day", "one byte"],
)
def test_damage_does_not_pass_for_fill(bench, rest):
    assert bench.rejection(GOOD + rest).startswith(("byte 4584 (record 2)", "byte 4589 (record 2)"))
    assert bench.rows("ssies_minutes") == []


def test_salvage_keeps_the_minutes_before_the_first_damage(bench):
    data = GOOD + minutes("SM", 1) + minute("SM", [sm(60)]) + minute("DM", [dm(0)], hour=99)
    assert "salvaged 3 records before the damage: byte 6648 (record 3" in bench.load(data, salvage=True)
    assert bench.export("ssies-phase2") == GOOD + minutes("SM", 1)


def test_positions_are_interpolated_across_pieces_and_the_date_line(bench, monkeypatch):
    monkeypatch.setattr(phase2, "_PIECE_BYTES", 1)
    places = [(1, 1790), (2, 1810), (4, 1850)]
    data = b"".join(minute("SM", [sm(0), sm(45)], min=n, geolat=900, geolong=east) for n, east in places)
    assert bench.load(data) == ""
    found = bench.rows("plasma ORDER BY time")
    assert [row["longitude"] for row in found] == pytest.approx([179, -179.5, -179, -177.5, -175, -173.5])
    assert_has(found[1], time="1992-05-18 13:01:45", latitude=0, altitude_km=846.827)
    assert bench.export("ssies-phase2") == data


def test_a_lone_minute_says_that_its_position_is_held(bench):
    assert "no neighbour to interpolate to" in bench.load(minute("SM", [sm(45)]) + minute("SM", [sm(45)], min=13))
    assert bench.column("latitude", "ssies_scintillation") == [69.6, 69.6]


def test_satellite_minutes_follow_replacement_and_removal(db, tmp_path):
    bench = Bench(db, tmp_path)

    def held():
        return [(row["time"][14:16], row["mlt_hours"]) for row in bench.rows("satellite_minutes ORDER BY time")]

    bench.load(minutes("DM", 2, mlt=10, alt2=ONES), "dm.dat")
    bench.load(minutes("SM", 2, first=1, mlt=20), "sm.dat")
    assert held() == [("00", 1), ("01", 2), ("02", 2)]  # the complete ephemeris wins
    bench.load(minutes("SM", 2, first=2, mlt=30), "sm.dat")
    assert held() == [("00", 1), ("01", 1), ("02", 3), ("03", 3)]
    assert invoke("remove", "dm.dat", "--db", address(db)).returncode == 0
    assert held() == [("02", 3), ("03", 3)]


def test_the_order_of_arrival_changes_nothing(new_database, tmp_path):
    files = {name: minutes(name, 4, first=n, mlt=n) for n, name in enumerate(["DM", "SM", "ELEC"])}
    results = []
    for order in itertools.permutations(files):
        bench = Bench(new_database(), tmp_path)
        for name in order:
            bench.load(files[name], f"{name}.dat")
        (experiment,) = bench.rows("experiments")
        results.append((bench.rows("satellite_minutes ORDER BY time"), experiment["name"], experiment["end_time"]))
        assert bench.export("ssies-phase2") == b"".join(files.values())
    assert results == results[:1] * 6
    assert (len(results[0][0]), *results[0][1:]) == (6, "DMSP F10 SSIES 1992-05-18", "1992-05-18 13:06:00")


def test_archive_data_rank_above_what_ionodb_derived(bench):
    bench.load(minutes("SM", 3, mlt=10), "ours.dat", format="ssies-reduced")
    bench.load(minutes("RPAIDB", 2, first=2, mlt=10), "fits.dat")
    bench.load(minutes("DM", 2, mlt=20, alt2=ONES), "theirs.dat")
    found = bench.rows("satellite_minutes ORDER BY time")
    assert [(row["origin"], row["mlt_hours"]) for row in found] == [("archive", 2)] * 2 + [("ionodb", 1)] * 2
    assert {*bench.column("origin", "ssies_scintillation"), *bench.column("origin", "ssies_rpa")} == {"ionodb"}
    bench.export("ssies-phase2")
    assert "derived by ionodb" in bench.report.notes[0]


def test_a_part_of_a_file_is_packed_anew(bench):
    bench.load(filled(minutes("DM", 15), "DM", b"\xff") + minutes("MICRO", 15))
    found = bench.export("ssies-phase2", start=datetime(1992, 5, 18, 13, 2), end=datetime(1992, 5, 18, 13, 14))
    assert found == filled(minutes("DM", 12, first=2), "DM") + filled(minutes("MICRO", 12, first=2), "MICRO")
    assert bench.export("ssies-phase2", kindats=[10910]) == filled(minutes("MICRO", 15), "MICRO")


def test_what_a_phase2_file_cannot_hold_is_said(bench):
    bench.load(GOOD)
    assert bench.export("ssies-phase2", {"flip_drift_sign": True}) == GOOD
    assert "keep their stored sign" in bench.report.notes[0]
    with pytest.raises(UsageError, match="fixed layout"):
        bench.export("ssies-phase2", parameters=["gdlat"])
    with pytest.raises(IonodbError, match="no SSIES Phase I records"):
        bench.export("ssies-phase1")
