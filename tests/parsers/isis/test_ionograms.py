"""The ionogram readers, against files packed from the documents."""

import random
import re
import struct
from datetime import date, datetime

import numpy as np
import pytest

from ionodb.config.settings.limits import Limits
from ionodb.parsers.core.errors import FormatError
from ionodb.parsers.isis.cdf import read_cdf
from ionodb.parsers.isis.ionogram import station_letters
from ionodb.parsers.isis.os2bin import find_layout, read_os2bin
from tests.support import isis_files as files
from tests.support.isis_files import ISIS_1, ISIS_2, cdf_2_6, cdf_3, cdf_variables, framed, os2bin, os2bin_payloads

pytestmark = pytest.mark.filterwarnings("error")

SHARED = {
    "station": 43,
    "transmitter": "secondary",
    "sounder_on": True,
    "d_mode": False,
    "g_mode": True,
    "mixed_mode": False,
    "fixed_frequency_code": 1,
    "year": 1972,
    "day_of_year": 61,
    "hour": 2,
    "minute": 46,
    "second": 7.123456,
    "local_hour": 20,
    "local_minute": 30,
    "latitude": 74.69,
    "longitude": -94.89,
    "altitude_km": 1402.25,
    "magnetic_local_hour": 18,
    "magnetic_local_minute": 45,
    "magnetic_latitude": 83.05,
    "magnetic_longitude": -63.5,
    "gyrofrequency_mhz": 0.917,
    "invariant_latitude": 84.25,
    "dip": 88,
    "solar_zenith_angle": 107,
    "sunlit": False,
    "l_shell": 99.62,
    "swept_start": 4,
}
FIELDS_2 = SHARED | {
    **{"satellite": "ISIS-2", "extended_sweep": True, "ait_mode": True, "fixed_frequency_mhz": 0.12},
    **{"cep_on": True, "vlf_on": False, "rpa_on": True, "ims_on": True},
    **{"sps_on": False, "epd_on": False, "rlp_on": True, "asp_on": False},
}
FIELDS_1 = SHARED | {
    **{"satellite": "ISIS-1", "pulses_per_second": 60, "fixed_frequency_mhz": 0.25},
    **{"cep_on": False, "vlf_on": True, "sea_on": True, "ims1_on": False},
    **{"ims2_on": True, "sps_on": True, "epd_on": False},
}
PRODUCTS = [(ISIS_2, FIELDS_2, 223), (ISIS_2, FIELDS_2, 892), (ISIS_1, FIELDS_1, 335), (ISIS_1, FIELDS_1, 1340)]
SWITCHES = {
    **{"s/r_code": "sounder_on", "f_range_code": "extended_sweep", "DMODE": "d_mode", "GMODE": "g_mode"},
    **{"mixed_mode": "mixed_mode", "AIT_mode": "ait_mode", "CEP": "cep_on", "VLF": "vlf_on", "RPA": "rpa_on"},
    **{"IMS": "ims_on", "SPS": "sps_on", "EPD": "epd_on", "RLP": "rlp_on", "ASP": "asp_on", "SEA": "sea_on"},
    **{"IMS1": "ims1_on", "IMS2": "ims2_on"},
}


def from_cdf(variables, **options):
    return read_cdf(cdf_2_6(variables, **options), Limits())


def in_both_forms(layout=ISIS_2, **changes):
    return read_os2bin(os2bin(layout, **changes)), from_cdf(cdf_variables(layout, **changes))


def fault_of(read, *arguments):
    """The message, whether the reader raises it or returns it with the lines that it saved."""
    try:
        return str(read(*arguments).damage or "")
    except FormatError as error:
        return str(error)


def assert_whole(ionogram, fields, n_ranges, tolerance_ms=0):
    assert ionogram.damage is None
    assert ionogram.header.fields == fields
    assert ionogram.header.time == datetime(1972, 3, 1, 2, 46, 7, 123456)
    assert ionogram.marker_frequency_mhz.tolist() == files.MARKERS_MHZ
    np.testing.assert_array_equal(ionogram.marker_offset_ms, [*files.MARKERS_MS[:21], np.nan])
    assert (ionogram.delay_ms.tolist(), ionogram.range_km.tolist()) == files.axes(n_ranges)
    np.testing.assert_allclose(ionogram.offset_ms, files.offsets(), rtol=0, atol=tolerance_ms)
    assert ionogram.frequency_mhz.tolist() == files.FREQUENCIES
    np.testing.assert_array_equal(ionogram.amplitude, files.raster(8, n_ranges), strict=True)
    assert len(np.unique(ionogram.amplitude)) == 256


def test_the_test_files_have_the_documented_sizes():
    sizes = [len(os2bin(layout, n_ranges=n_ranges)) for layout, _, n_ranges in PRODUCTS]
    assert sizes == [4296 + 247 * 8, 15000 + 916 * 8, 6080 + 359 * 8, 22160 + 1364 * 8]
    assert date(1972, 3, 1).toordinal() + 365 == 720_318


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("layout", "fields", "n_ranges"), PRODUCTS)
def test_every_field_of_a_binary_file(layout, fields, n_ranges, order):
    ionogram = read_os2bin(os2bin(layout, order, n_ranges=n_ranges))
    assert_whole(ionogram, fields, n_ranges)
    assert ionogram.resolution == ("average" if n_ranges < 400 else "full")
    assert str(ionogram.line_times()[1]) == "1972-03-01T02:46:07.158206"


@pytest.mark.parametrize(("layout", "fields", "n_ranges"), [PRODUCTS[0], PRODUCTS[2]])
@pytest.mark.parametrize("block_records", [3, 1000])
def test_every_field_of_a_version_2_cdf(layout, fields, n_ranges, block_records):
    ionogram = from_cdf(cdf_variables(layout, n_ranges), block_records=block_records)
    assert_whole(ionogram, fields, n_ranges, tolerance_ms=0.01)  # an Epoch resolves 8 microseconds


@pytest.mark.parametrize(
    "spec", [{}, {"Compressed": 6}, {"Encoding": 1, "Majority": "row_major"}, {"Checksum": True}], ids=str
)
def test_every_field_of_a_version_3_cdf(tmp_path, spec):
    data = cdf_3(tmp_path / "a.cdf", cdf_variables(), **spec)
    assert_whole(read_cdf(data, Limits()), FIELDS_2, 223, tolerance_ms=0.01)


@pytest.mark.parametrize(("layout", "fields"), [(ISIS_2, FIELDS_2), (ISIS_1, FIELDS_1)])
def test_each_switch_moves_its_own_field_alone(layout, fields):
    flipped = [(name, 1 - value) for name, _, value in layout if name in SWITCHES]
    assert len(flipped) == (14 if layout is ISIS_2 else 11)
    for name, value in flipped:
        for ionogram in in_both_forms(layout, **{name: value}):
            assert ionogram.header.fields == fields | {SWITCHES[name]: bool(value)}


def test_the_other_values_of_coded_fields():
    for ionogram in in_both_forms(ISIS_1, satellite=2, power_code=1, pps_code=0, sun=1, fix_freq=0):
        changed = {"satellite": "Alouette-2", "transmitter": "primary", "pulses_per_second": 30, "sunlit": True}
        assert ionogram.header.fields == FIELDS_1 | changed | {"fixed_frequency_code": 0, "fixed_frequency_mhz": None}
    fixed = [read_os2bin(os2bin(fix_freq=code)).header.fields["fixed_frequency_mhz"] for code in range(8)]
    assert fixed == [None, 0.12, 0.48, 1.0, 1.95, 4.0, 9.303, None]


@pytest.mark.parametrize(
    ("stored", "value", "field"),
    [
        ("station_id", 0, "station"),
        ("power_code", 3, "transmitter"),
        ("GMODE", -1, "g_mode"),
        ("LMT_h", 25, "local_hour"),
        ("GMLMT_m", -(2**31), "magnetic_local_minute"),
        ("latitude", 90.5, "latitude"),
        ("longitude", -1e31, "longitude"),
        ("height", 0.0, "altitude_km"),
        ("GMLAT", -999.0, "magnetic_latitude"),
        ("GMLONG", 361.0, "magnetic_longitude"),
        ("FH", float("inf"), "gyrofrequency_mhz"),
        ("INV_LAT", 99.0, "invariant_latitude"),
        ("DIP", 91, "dip"),
        ("CHI", 181, "solar_zenith_angle"),
        ("sun", 0, "sunlit"),
        ("L", -1.0, "l_shell"),
        ("swept_start", -1, "swept_start"),
    ],
)
def test_a_value_out_of_range_is_undetermined(stored, value, field):
    for ionogram in in_both_forms(**{stored: value}):
        assert ionogram.header.fields == FIELDS_2 | {field: None}
        assert ionogram.header.undetermined == {field: value}


def test_the_wider_of_the_published_ranges_holds():
    fields = read_os2bin(os2bin(L=99999.99, longitude=-179.5, GMLONG=360, year=90)).header.fields
    assert [fields[n] for n in ("l_shell", "longitude", "magnetic_longitude", "year")] == [99999.99, -179.5, 0, 1990]


def test_the_ends_of_the_clock_carry_over():
    assert read_os2bin(os2bin(doy=366, hr=24, min=0, sec=0)).header.time == datetime(1973, 1, 1)
    assert read_os2bin(os2bin(min=59, sec=60)).header.time == datetime(1972, 3, 1, 3)


@pytest.mark.parametrize(
    ("changes", "byte", "expected"),
    [
        ({"satellite": 5}, 4, "a satellite id from 1 to 4, found 5"),
        ({"year": 5}, 44, "year, 62 to 90, found 5"),
        ({"doy": 366, "year": 73}, 48, "day of year, 1 to 365, found 366"),
        ({"doy": 0}, 48, "day of year, 1 to 366, found 0"),
        ({"hr": 25}, 52, "hour, 0 to 24, found 25"),
        ({"min": -1}, 56, "minute, 0 to 60, found -1"),
        ({"sec": float("nan")}, 60, "second, 0 to 60, found nan"),
    ],
)
def test_a_bad_id_or_date_is_refused_with_its_place(changes, byte, expected):
    with pytest.raises(FormatError, match=rf"^byte {byte} \(header\): expected .*{expected}$"):
        read_os2bin(os2bin(**changes))
    with pytest.raises(FormatError, match=rf"^variable {next(iter(changes))}: expected .*{expected}$"):
        from_cdf(cdf_variables(**changes))


@pytest.mark.parametrize("order", "<>")
def test_every_record_marker_is_checked(order):
    payloads, at, checked = os2bin_payloads(order=order), 0, 0
    sound = framed(payloads, order)
    for payload in payloads:
        for place in (at, at + 4 + len(payload)):
            data = sound[:place] + struct.pack(order + "i", 77) + sound[place + 4 :]
            assert find_layout(data) == (order, 160)
            fault = fault_of(read_os2bin, data)
            assert fault.startswith(f"byte {place}: expected a record marker of {len(payload)} ")
            assert fault.endswith("found 77")
            checked += 1
        at += len(payload) + 8
    assert checked == 2 * (1 + 22 + 1 + 2 + 8)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((0, 223), "byte 700: expected a count of scan lines of at least 1, found 0"),
        ((8, -223), "byte 704: expected a count of ranges from 1 to 10000, found -223"),
        ((8, 2**31 - 1), "byte 704: expected a count of ranges"),
        ((8, 222), "byte 712: expected a record marker of 1776 before the 222 delay times, found 1784"),
        ((7, 223), "byte 6025: expected the end of the file after its 7 scan lines, found 247 more bytes"),
        ((2**31 - 1, 223), "byte 6272: expected scan line 9 of 2147483647"),
    ],
)
def test_a_bad_count_is_refused_with_its_place(counts, expected):
    payloads = os2bin_payloads()
    payloads[23] = struct.pack("<ii", *counts)
    assert fault_of(read_os2bin, framed(payloads)).startswith(expected)


def test_a_file_cut_anywhere_keeps_only_whole_scan_lines():
    data = os2bin()
    for size in [*range(8, len(data), 41), 4296, 4296 + 247, len(data) - 1]:
        assert "cut short" in fault_of(read_os2bin, data[:size])
        if (whole := (size - 4296) // 247) > 0:
            np.testing.assert_array_equal(read_os2bin(data[:size]).amplitude, files.raster()[:whole])
        else:
            with pytest.raises(FormatError):
                read_os2bin(data[:size])


def test_padding_and_axes_in_one_record_change_nothing():
    assert_whole(read_os2bin(os2bin() + bytes(384) + b"\x1a"), FIELDS_2, 223)
    payloads = os2bin_payloads()
    for both in (payloads[24] + payloads[25], np.array(files.axes(223), "<f8").T.tobytes()):
        assert_whole(read_os2bin(framed([*payloads[:24], both, *payloads[26:]])), FIELDS_2, 223)


@pytest.mark.parametrize(
    ("swept_start", "frequencies", "n_fixed"),
    [
        (4, files.FREQUENCIES, 3),
        (3, files.FREQUENCIES, 3),
        (-1, files.FREQUENCIES, 3),
        (0, [0.1, 0.2, 0.3], 0),
        (1, [0.1, 0.2, 0.3], 0),
        (-1, [0.1, 0.2, 0.3], 0),
        (9, [4.0] * 3, 3),
        (3, [-1e31] * 4, 2),
        (-1, [-1e31] * 4, None),
    ],
)
def test_the_fixed_part_ends_where_the_frequencies_say(swept_start, frequencies, n_fixed):
    assert read_os2bin(os2bin(swept_start=swept_start, frequencies=frequencies)).fixed_lines() == n_fixed


def test_only_the_fixed_frequency_of_isis_2_is_corrected():
    assert read_os2bin(os2bin()).corrected_frequency_mhz().tolist() == [0.12] * 3 + files.FREQUENCIES[3:]
    assert read_os2bin(os2bin(ISIS_1)).corrected_frequency_mhz().tolist() == files.FREQUENCIES
    assert read_os2bin(os2bin(fix_freq=2)).corrected_frequency_mhz().tolist() == files.FREQUENCIES


@pytest.mark.parametrize(
    ("name", "letters"),
    [
        ("A4RES00306B01_03509_72003_024600.BIN", "RES"),
        ("f3ott01234a02_00001_70123_010203.bin", "OTT"),
        ("i2_av_ksh_1975081235959_v01.cdf", "KSH"),
        ("I1_AV2_ULA_1970123010203_V01.CDF", "ULA"),
        ("ionogram.bin", None),
    ],
)
def test_station_letters(name, letters):
    assert station_letters(name) == letters


@pytest.mark.parametrize("counts", [{}, {"vh_num": 223, "f_num": 8}, {"vh_num": -(2**31)}], ids=str)
@pytest.mark.parametrize("junk", [0, 1, 2])
def test_cdf_counts_either_way_round_leave_out_the_junk(counts, junk):
    assert_whole(from_cdf(cdf_variables(junk=junk, **counts)), FIELDS_2, 223, tolerance_ms=0.01)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"vh_num": 0}, "variable vh_num: expected a count of scan lines of at least 1, found 0"),
        ({"vh_num": 11}, "variable Epoch: expected 11 scan lines, as vh_num says, found 10"),
        ({"vh_num": 4}, "variable ampl: expected 4 scan lines, as vh_num says, found 10"),
        ({"f_num": 224}, "variable f_num: expected the count of ranges, 223, found 224"),
    ],
)
def test_a_bad_cdf_count_is_refused(counts, expected):
    assert fault_of(from_cdf, cdf_variables(**counts)) == expected


def test_cdf_fill_is_undetermined_but_no_amplitude_is():
    variables = cdf_variables(freq=[-1e31] * 2 + files.FREQUENCIES[2:])
    variables["Epoch"][1][0] = [-1e31]
    variables["ampl"] = ("b", np.array(variables["ampl"][1], np.uint8).view(np.int8).tolist())
    ionogram = from_cdf(variables)
    assert np.isnan(ionogram.frequency_mhz).tolist() == [True] * 2 + [False] * 6
    assert np.isnat(ionogram.line_times()).tolist() == [True] + [False] * 7
    np.testing.assert_array_equal(ionogram.amplitude, files.raster(), strict=True)


def test_a_cdf_of_something_else_is_refused():
    with pytest.raises(FormatError, match=r"variable ampl: .* reads only these ionograms"):
        from_cdf({"Epoch": cdf_variables()["Epoch"]})


def test_a_cdf_cut_short_keeps_only_whole_blocks():
    data, kept = cdf_2_6(cdf_variables(), block_records=3), set()
    for size in range(len(data) - 1, 8, -53):
        assert "cut short" in fault_of(read_cdf, data[:size], Limits())
        try:
            amplitude = read_cdf(data[:size], Limits()).amplitude
        except FormatError:
            continue
        np.testing.assert_array_equal(amplitude, files.raster()[: len(amplitude)])
        kept.add(len(amplitude))
    assert kept == {3, 6, 8}


def test_spare_room_in_a_cdf_block_shifts_no_value():
    assert_whole(from_cdf(cdf_variables(), spare_bytes=8), FIELDS_2, 223, tolerance_ms=0.01)
    shifted = from_cdf(cdf_variables(), block_records=3, spare_bytes=8)
    assert (len(shifted.offset_ms), "10 records of variable 'Epoch', found 3" in str(shifted.damage)) == (3, True)


def test_a_cdf_index_that_leads_astray_after_its_last_block_is_the_fault_of_the_file(tmp_path):
    """cdflib would take the text at byte 64 for a size, and ask for that much memory."""
    data = cdf_3(tmp_path / "a.cdf", cdf_variables())
    before, _, after = data.rpartition(struct.pack(">qiq", 140, 6, 0))  # an index record's size, type and next
    astray = before + struct.pack(">qiq", 140, 6, 64) + after
    assert "byte 64: expected the index of variable" in fault_of(read_cdf, astray, Limits())
    roomy = cdf_2_6(cdf_variables(), spare_bytes=8)
    astray = re.sub(rb"(?s)(?<=\0\0\0\x06)\0{4}(?=.{24}\0\0\0\x07)", struct.pack(">i", 64), roomy)  # Epoch's index
    assert "byte 64: expected the index of variable" in fault_of(read_cdf, astray, Limits())


def test_a_cdf_array_past_the_limit_is_not_unpacked():
    assert "limits.array_bytes" in fault_of(read_cdf, cdf_2_6(cdf_variables()), Limits(array_bytes=2000))


def test_damage_raises_nothing_else_and_never_alters_compressed_amplitudes(tmp_path):
    chance, refused = random.Random(4), 0
    originals = [os2bin(), cdf_2_6(cdf_variables()), cdf_3(tmp_path / "a.cdf", cdf_variables())]
    for round_no in range(600):
        form = round_no % 3
        data = bytearray(originals[form])
        for _ in range(4):
            at = chance.randrange(len(data) - 4)
            data[at : at + 4] = chance.choice([bytes(4), b"\xff" * 4, b"\x7f\xff\xff\xff", chance.randbytes(4)])
        try:
            ionogram = read_cdf(bytes(data), Limits()) if form else read_os2bin(bytes(data))
        except FormatError:
            refused += 1
            continue
        if form == 1:
            np.testing.assert_array_equal(ionogram.amplitude[:8], files.raster()[: len(ionogram.amplitude)])
    assert 100 < refused < 550
