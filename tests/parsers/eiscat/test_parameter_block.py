"""Each expected value is worked from the description of the block: an entry that is not set holds 1000 + its number."""

from datetime import date, datetime, timedelta

import pytest

from ionodb.parsers.core.errors import FormatError
from ionodb.parsers.eiscat.parameter_block import decode_block
from tests.support.eiscat_files import old_block, parameter_block

ESR_32M, ESR_42M, VHF, UHF, KIRUNA, SODANKYLA, ESR_32P = 1, 2, 3, 4, 5, 6, 8
COMMON = {
    "old_block": False,
    "integration_s": 6.5,
    "power_w": 1008,
    "elevation": 1009,
    "unix_time_s": 1011,
    "sequence_no": 1012,
    "calibration_k": 1021,
    "preintegration": 1022,
    **{f"rx_frequency_{n}_mhz": 1030 + n for n in range(1, 10)},
    "block_version": 1040,
    **{f"user_{n}": 1042 + n for n in range(1, 21)},
    "loop_count": 1064,
}
POWER_BITS = ["uhf_rf_on", "uhf_hv_on", "uhf_power_on", "vhf_rf_on", "vhf_hv_on", "vhf_power_on"]
POWER_BITS += ["heating_rf_on", "heating_power_on"]
STARTS = {
    "rc1_start_time": datetime(2016, 10, 6, 11, 27, 10, 400000),
    "rc2_start_time": datetime(2016, 10, 6, 11, 27, 11, 2),
    "rc3_start_time": datetime(2016, 10, 6, 11, 27, 12),
}
START_ENTRIES = [1475753230, 400000, 1475753231, 2, 1475753232, 0]


def decode(*arguments, **options):
    return decode_block(parameter_block(*arguments, **options).tolist()).values


def decode_old(entries=()):
    return decode_block(old_block(entries).astype(float).tolist())


def test_all_entries_of_the_svalbard_radar():
    klystrons = {"1a": 13, "1b": 14, "2a": 15, "2b": 16, "3a": 17, "3b": 18, "4a": 19, "4b": 20}
    klystrons |= {"5a": 23, "5b": 24, "6a": 25, "6b": 26, "7a": 27, "7b": 28, "8a": 29, "8b": 30}
    assert decode(ESR_42M, {67: 2, 68: 1} | dict(enumerate(START_ENTRIES, 73))) == {
        **COMMON,
        **{"antenna": "42m", "system": "esr", "antenna_id": 2, "azimuth": 1010},
        **{f"klystron_{tube}_percent": 1000 + number for tube, number in klystrons.items()},
        **{"peak_power_kw": 1065, "duty_cycle": 1066, "spear_code": 2, "spear_status": "high power radar"},
        **{"lo_code": 1, "lower_plasma_lo1_mhz": 496, "upper_plasma_lo1_mhz": 502},
        **{"attenuator_1_db": 1069, "attenuator_2_db": 1070, "peak_power_32m_kw": 1071, "peak_power_42m_kw": 1072},
        **STARTS,
    }


def test_all_entries_of_the_uhf_radar():
    assert decode(UHF, {67: 0}) == {
        **COMMON,
        **{"antenna": "uhf", "system": "uhf", "antenna_id": 4, "azimuth": 1010, "high_voltage_v": 1063},
        **{"peak_power_kw": 1065, "duty_cycle": 1066, "power_status": 0},
        **dict.fromkeys(POWER_BITS, False),
    }


def test_all_entries_of_the_vhf_radar_whose_entry_10_is_no_azimuth():
    assert decode(VHF, {69: 0, 72: 255} | dict(enumerate(START_ENTRIES, 76))) == {
        **COMMON,
        **{"antenna": "vhf", "system": "vhf", "antenna_id": 3, "elevation_2": 1010, "high_voltage_v": 1063},
        **{f"panel_{n}_elevation": 1064 + n for n in (1, 2, 3, 4)},
        **{"if_setup": 0, "antenna_phasing": "allB", "lo1_channel_1_mhz": 298, "lo1_channel_2_mhz": 298},
        **{"lo2_channel_1_mhz": 84, "lo2_channel_2_mhz": 84, "peak_power_kw": 1070, "duty_cycle": 1071},
        **{"power_status": 255, "attenuator_1_db": 1073, "attenuator_2_db": 1074, "average_power_kw": 1075},
        **dict.fromkeys(POWER_BITS, True),
        **STARTS,
    }


@pytest.mark.parametrize(("number", "name"), [(KIRUNA, "kir"), (SODANKYLA, "sod")])
def test_all_entries_of_a_remote_receiver(number, name):
    own = {"antenna": name, "system": "remote", "antenna_id": number, "azimuth": 1010, "intersection_range_m": 1042}
    assert decode(number) == COMMON | own


@pytest.mark.parametrize(
    ("block", "antenna"),
    [
        (parameter_block(ESR_32M), "32m"),
        (parameter_block(ESR_32P), "32p"),
        (parameter_block(0, day=(2000, 5, 10)), "vhf"),
        (parameter_block(0, day=(1999, 9, 1)), "32m"),
        (parameter_block(UHF, length=40), "32m"),
        (parameter_block(UHF, length=128), "uhf"),
        (parameter_block(7), None),
        (parameter_block(-1), None),
    ],
)
def test_antennas(block, antenna):
    decoded = decode_block(block.tolist())
    assert decoded.values["antenna"] == antenna
    assert bool(decoded.notes) == (antenna is None)


@pytest.mark.parametrize(
    ("code", "spear", "lower", "upper"),
    [
        (0, "all transmitters off", 492, 502),
        (1, "low power radar", 496, 502),
        (2, "high power radar", 492, 506),
        (3, "heating", 496, 506),
        (4, None, None, None),
        (-1, None, None, None),
    ],
)
def test_spear_and_the_oscillators(code, spear, lower, upper):
    assert decode(ESR_32M, {67: code}).get("spear_status") == spear
    values = decode(ESR_32M, {68: code})
    assert (values.get("lower_plasma_lo1_mhz"), values.get("upper_plasma_lo1_mhz")) == (lower, upper)


@pytest.mark.parametrize(("antenna", "entry"), [(UHF, 67), (VHF, 72)])
@pytest.mark.parametrize(("word", "name"), list(zip((1, 2, 4, 8, 16, 32, 64, 128), POWER_BITS, strict=True)))
def test_each_power_bit(antenna, entry, word, name):
    values = decode(antenna, {entry: word})
    assert [bit for bit in POWER_BITS if values[bit]] == [name]


@pytest.mark.parametrize(
    ("word", "meaning"),
    [
        (1, (None, 298, 298, 84, 84)),
        (2, ("allA", 298, 298, 84, 84)),
        (3, ("split", 298, 298, 84, 84)),
        (4, ("allB", 290, 298, 84, 84)),
        (8, ("allB", 298, 290, 84, 84)),
        (16, ("allB", 298, 298, 78, 84)),
        (32, ("allB", 298, 298, 84, 78)),
        (0b101110, ("allA", 290, 290, 84, 78)),
    ],
)
def test_vhf_phasing_and_if_bits(word, meaning):
    values = decode(VHF, {69: word})
    names = ("antenna_phasing", "lo1_channel_1_mhz", "lo1_channel_2_mhz", "lo2_channel_1_mhz", "lo2_channel_2_mhz")
    assert tuple(values[name] for name in names) == meaning


@pytest.mark.parametrize(
    ("antenna", "day", "names"),
    [
        (ESR_32M, "1999-08-19", [f"rx_frequency_{n}_mhz" for n in range(1, 10)]),
        (ESR_32M, "1999-11-12", ["block_version", "antenna_id"]),
        (KIRUNA, "2003-02-28", ["intersection_range_m"]),
        (KIRUNA, "2003-07-23", [f"user_{n}" for n in range(1, 21)]),
        (UHF, "2003-09-01", ["high_voltage_v"]),
        (UHF, "2004-02-01", ["loop_count"]),
        (ESR_32M, "2004-02-20", ["peak_power_kw"]),
        (ESR_32M, "2004-03-20", ["duty_cycle"]),
        (ESR_32M, "2007-03-22", ["spear_code"]),
        (ESR_32M, "2007-05-14", ["lo_code", "attenuator_1_db", "attenuator_2_db"]),
        (ESR_32M, "2008-05-24", ["peak_power_32m_kw", "peak_power_42m_kw"]),
        (ESR_32M, "2015-10-23", list(STARTS)),
        (UHF, "2004-02-20", ["peak_power_kw"]),
        (UHF, "2004-03-20", ["duty_cycle"]),
        (UHF, "2006-11-01", ["power_status", *POWER_BITS]),
        (
            VHF,
            "2005-05-21",
            [
                *(f"panel_{n}_elevation" for n in (1, 2, 3, 4)),
                *(f"lo{stage}_channel_{n}_mhz" for stage in (1, 2) for n in (1, 2)),
                *("if_setup", "antenna_phasing"),
            ],
        ),
        (VHF, "2006-10-30", ["peak_power_kw", "duty_cycle"]),
        (VHF, "2006-11-01", ["power_status", *POWER_BITS]),
        (VHF, "2008-04-21", ["attenuator_1_db", "attenuator_2_db"]),
        (VHF, "2008-12-11", ["average_power_kw"]),
        (VHF, "2015-10-23", list(STARTS)),
    ],
)
def test_entries_begin_on_the_day_they_were_introduced(antenna, day, names):
    first = date.fromisoformat(day)
    before, on = (decode(antenna, day=when.timetuple()[:3]) for when in (first - timedelta(1), first))
    assert on.keys() - before.keys() == set(names)


def test_minus_one_is_null_in_every_entry():
    values = decode(ESR_32M, {number: -1 for number in range(7, 82) if number != 41})
    assert values == {"old_block": False, "antenna": "32m", "system": "esr", "antenna_id": 1}


def test_time_comes_from_entries_1_to_6_and_7():
    decoded = decode_block(parameter_block(UHF, {11: 1e9}).tolist())
    assert (decoded.start, decoded.end) == (
        datetime(2016, 10, 6, 11, 31, 52),
        datetime(2016, 10, 6, 11, 31, 58, 500000),
    )


def test_a_leap_second_runs_into_the_next_minute():
    block = parameter_block(UHF, {4: 23, 5: 59, 6: 60.5}, day=(2016, 12, 31))
    assert decode_block(block.tolist()).end == datetime(2017, 1, 1, 0, 0, 0, 500000)


@pytest.mark.parametrize("entries", [{1: 0}, {2: 13}, {2: 2, 3: 30}, {4: 25}, {6: float("nan")}, {3: 1.5}, {1: 1e300}])
def test_a_block_with_no_valid_time_is_refused(entries):
    with pytest.raises(FormatError, match=r"d_parbl, entries 1-6.*no valid time"):
        decode(UHF, entries)


def test_a_count_that_is_not_whole_is_null_and_said_so():
    decoded = decode_block(parameter_block(UHF, {67: 2.5}).tolist())
    assert "uhf_hv_on" not in decoded.values
    assert decoded.notes == ["power_status is 2.5, not a whole number of 32 bits, and is left NULL"]


def test_an_old_block():
    decoded = decode_old({121: 11, 125: 15})
    assert (decoded.start, decoded.end) == (datetime(1989, 3, 13, 12, 34, 46), datetime(1989, 3, 13, 12, 34, 56))
    assert decoded.values == {
        **{"old_block": True, "antenna": "uhf", "system": "uhf", "antenna_id": 4, "azimuth": 182.6, "elevation": 77.5},
        **{"controller_program": 3, "integration_s": 10, "status_word": 0, "high_voltage_v": 85000},
        **{"calibration_k": 210, "power_w": 1200000},
        **{"user_16": 11, "user_17": 0, "user_18": 0, "user_19": 0, "user_20": 15},
    }


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ({1: 1, 11: 3105}, {"antenna": "kir", "intersection_range_m": 310500, "calibration_k": 30}),
        ({1: 4}, {"antenna": "sod", "antenna_id": 6}),
        ({1: 3}, {"antenna": "vhf", "power_w": 1900000, "calibration_k": 280}),
        ({127: 5}, {"antenna": "vhf", "antenna_id": 3}),
        ({127: 4}, {"antenna": "uhf", "west_elevation": None}),
        ({1: 3, 8: 300, 10: 455}, {"west_elevation": 30, "east_elevation": 45.5}),
        ({1: 3, 14: 3448, 15: 5}, {"west_azimuth": 344.8, "east_azimuth": 0.5}),
        ({6: 7200, 9: 950}, {"azimuth": 720, "elevation": 95}),
        ({6: -18260, 9: 7750}, {"azimuth": -182.6, "elevation": 77.5}),
        ({95: 3}, {"power_w": None}),
        ({95: 64}, {"power_w": None}),
        ({95: 2}, {"power_w": 1200000}),
    ],
)
def test_old_blocks_of_other_sites_and_states(entries, expected):
    values = decode_old(entries).values
    assert {name: values.get(name) for name in expected} == expected


@pytest.mark.parametrize(("entries", "message"), [({2: 8913}, "no valid time"), ({1: 9}, "a site from 1 to 4")])
def test_a_bad_old_block_is_refused(entries, message):
    with pytest.raises(FormatError, match=message):
        decode_old(entries)
