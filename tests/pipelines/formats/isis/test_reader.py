"""Ionograms through the pipeline: tables, passes, salvage, arrays and CEDAR export."""

import gzip
import json
from datetime import datetime

import numpy as np
import pytest

from ionodb.config.errors import IonodbError
from ionodb.config.settings import Settings
from ionodb.config.settings.isis import IonogramSettings
from ionodb.pipelines.export.run import export
from ionodb.pipelines.formats.isis.arrays import read_ionogram
from ionodb.pipelines.formats.isis.samples import write_samples
from ionodb.pipelines.selection.terms import Selection
from ionodb.pipelines.store.database import reading
from tests.parsers.isis.test_ionograms import FIELDS_1, FIELDS_2
from tests.support import isis_files as files
from tests.support.helpers import execute, invoke, load, rows, scalar, try_load
from tests.support.isis_files import ISIS_1, cdf_2_6, cdf_variables, os2bin

SCAN_LINES = Settings(ionograms=IonogramSettings(export_scan_lines=True))
NAME = "A4RES00306B01_03509_72061_024607.BIN"


def write(folder, **contents):
    for name, data in contents.items():
        (folder / name).write_bytes(data)
    return folder


def arrays(database, where="1 = 1"):
    with reading(database) as connection:
        return read_ionogram(connection, connection.exec_driver_sql(f"SELECT id FROM ionograms WHERE {where}").scalar())


@pytest.fixture(scope="module")
def loaded(new_database, engine, tmp_path_factory):
    contents = {
        NAME: os2bin(),
        "full.bin.gz": gzip.compress(os2bin(ISIS_1, ">", n_ranges=1340, year=70, L=99999.99, latitude=-999)),
        "i2_av_res_1972061024607_v01.cdf": cdf_2_6(cdf_variables(station_id=50, latitude=0)),
    }
    database = new_database(engine)
    load(database, write(tmp_path_factory.mktemp("ionograms"), **contents))
    return database


def test_every_header_field_is_a_column(loaded):
    changed = {"year": 1970, "l_shell": 99999.99, "latitude": None, "rpa_on": None}
    for where, fields in (("station = 43 AND year = 1972", FIELDS_2), ("year = 1970", FIELDS_1 | changed)):
        names = ", ".join(f'"{name}"' for name in fields)
        assert rows(loaded, f"SELECT {names} FROM ionograms WHERE {where}") == [tuple(fields.values())]


def test_what_is_added_to_the_header(loaded):
    found = rows(
        loaded,
        "SELECT f.format, station_name, resolution, n_lines, n_ranges, n_fixed_lines, local_time_hours, mlt_hours, "
        "position_suspect, undetermined FROM ionograms i JOIN files f ON f.id = i.file_id ORDER BY time, station",
    )
    assert found == [
        ("isis-os2bin", None, "full", 8, 1340, 3, 20.5, 18.75, None, '{"latitude": -999.0}'),
        ("isis-os2bin", "RES", "average", 8, 223, 3, 20.5, 18.75, False, None),
        ("isis-cdf", "RES", "average", 8, 223, 3, 20.5, 18.75, True, None),
    ]


def test_an_ionogram_is_a_record_from_frame_sync_to_last_line(loaded):
    ((*record, start, end, time),) = rows(
        loaded,
        "SELECT r.kinst, r.kindat, r.n_rows, r.start_time, r.end_time, i.time FROM records r "
        "JOIN ionograms i ON i.id = r.id AND i.experiment_id = r.experiment_id WHERE station = 43 AND year = 1972",
    )
    assert record == [30001, 9004, 0]
    assert (str(start), str(end), time) == ("1972-03-01 02:46:07.123456", "1972-03-01 02:46:07.291706", start)


def test_header_values_are_measurements(loaded):
    found = dict(rows(loaded, "SELECT mnemonic, value FROM measurements WHERE kindat = 9003"))
    expected = {"isis_satellite": 3, "isis_transmitter": 2, "isis_pulse_rate": 60, "isis_sunlit": 0, "isis_sea_on": 1}
    assert found.items() >= (expected | {"glon": -94.89, "gdalt": 1402.25, "isis_second": 7.123456}).items()
    assert len(found) == 37 - 1 + 4, "the stored fields but the latitude, the fixed frequency, and three counts"


def test_labelled_arrays(loaded):
    ionogram = arrays(loaded, "station = 43 AND year = 1972")
    np.testing.assert_array_equal(ionogram.amplitude, files.raster(), strict=True)
    assert ionogram.header["time"] == datetime(1972, 3, 1, 2, 46, 7, 123456)
    assert (ionogram.delay_ms.tolist(), ionogram.range_km.tolist()) == files.axes(223)
    assert (ionogram.offset_ms.tolist(), ionogram.frequency_mhz.tolist()) == (files.offsets(), files.FREQUENCIES)
    assert ionogram.corrected_frequency_mhz.tolist() == [0.12] * 3 + files.FREQUENCIES[3:]
    assert str(ionogram.time[0]) == "1972-03-01T02:46:07.135956"
    assert ionogram.marker_frequency_mhz.tolist() == files.MARKERS_MHZ
    np.testing.assert_array_equal(ionogram.marker_offset_ms, [*files.MARKERS_MS[:21], np.nan])
    assert ionogram.volts[0, [0, 17, 85]].tolist() == [0, 0.9, 4.5]
    sizes = {"line": 8, "range": 223, "marker": 22}
    for name, dims in ionogram.dims.items():
        assert getattr(ionogram, name).shape == tuple(sizes[dim] for dim in dims)
    frame = ionogram.to_frame()
    assert frame.xs(1.5, level="frequency_mhz").xs(30.0, axis=1, level="range_km").squeeze() == 37 * 6 + 3 * 2


@pytest.mark.parametrize("wrong", [7, -1, 2**70])
def test_an_unknown_id_says_where_to_look(loaded, wrong):
    with reading(loaded) as connection, pytest.raises(IonodbError, match=f"no ionogram {wrong}.*FROM ionograms"):
        read_ionogram(connection, wrong)


@pytest.mark.parametrize("step", [1, -1])
def test_passes_group_by_satellite_station_and_time_in_any_order(sqlite_db, tmp_path, step):
    contents = {
        "a": os2bin(hr=23, min=50),
        "b": cdf_2_6(cdf_variables(doy=62, hr=0, min=4)),
        "next_orbit": os2bin(doy=62, hr=1, min=43),
        "other_station": os2bin(hr=23, min=55, station_id=50),
        "other_satellite": os2bin(ISIS_1, hr=23, min=56),
    }
    for name in list(contents)[::step]:
        load(sqlite_db, write(tmp_path, **contents) / name)
    sql = "SELECT e.name, count(*) FROM ionograms i JOIN experiments e ON e.id = i.experiment_id GROUP BY e.id"
    assert rows(sqlite_db, f"{sql} ORDER BY e.start_time") == [
        ("ISIS-2 pass, station 43, 1972-03-01 23:50", 2),
        ("ISIS-2 pass, station 50, 1972-03-01 23:55", 1),
        ("ISIS-1 pass, station 43, 1972-03-01 23:56", 1),
        ("ISIS-2 pass, station 43, 1972-03-02 01:43", 1),
    ]


def test_a_file_cut_short_is_rejected_or_salvaged(sqlite_db, tmp_path):
    path = write(tmp_path, **{NAME: os2bin()[: 4296 + 247 * 5 + 100]}) / NAME
    done = invoke("ingest", path, db=sqlite_db)
    assert done.returncode == 1
    assert all(part in done.stderr for part in (NAME, "byte 5531", "scan line 6 of 8", "cut short", "--salvage"))
    assert scalar(sqlite_db, "SELECT count(*) FROM ionogram_lines") == 0

    load(sqlite_db, path, salvage=True)
    assert rows(sqlite_db, "SELECT n_lines, n_lines_declared FROM ionograms") == [(5, 8)]
    np.testing.assert_array_equal(arrays(sqlite_db).amplitude, files.raster()[:5])
    assert "scan line 6 of 8" in scalar(sqlite_db, "SELECT message FROM files WHERE status = 'loaded'")


def test_with_no_whole_scan_line_nothing_is_salvaged(sqlite_db, tmp_path):
    (outcome,) = try_load(sqlite_db, write(tmp_path, short=os2bin()[:4400]) / "short", salvage=True).rejected
    assert outcome.message.startswith("byte 4296: expected scan line 1 of 8")


def test_doubtful_ionograms_load_with_a_warning(sqlite_db, tmp_path):
    data = os2bin(year=70, frequencies=[-1e31] * 2, times=[-1e31] * 2, FH=float("nan"))
    load(sqlite_db, write(tmp_path, odd=data) / "odd")
    assert scalar(sqlite_db, "SELECT message FROM files") == (
        "its date, 1970-03-02, is before ISIS-2 was launched; "
        "no scan line has a valid frequency; no scan line has a valid time"
    )
    assert rows(sqlite_db, "SELECT time, offset_ms, frequency_mhz FROM ionogram_lines") == [(None,) * 3] * 2
    assert json.loads(scalar(sqlite_db, "SELECT undetermined FROM ionograms")) == {"gyrofrequency_mhz": "nan"}


def exported_and_loaded(database, again, out, selection=None, **options):
    report = export(database, out, selection or Selection(), **options)
    assert report.unfit == 0
    load(again, out)
    return again


@pytest.mark.parametrize("flavour", ["cbf", "character"])
def test_an_export_ingests_again_to_the_same_values(loaded, sqlite_db, tmp_path, flavour):
    exported_and_loaded(loaded, sqlite_db, tmp_path / "out", Selection(instruments=["isi"]), format=flavour)
    sql = "SELECT kindat, code, mnemonic, unit, value FROM measurements ORDER BY kindat, code, value"
    before, after = rows(loaded, sql), rows(sqlite_db, sql)
    before[before.index((9003, 30044, "isis_l_shell", "", 99999.99))] = (
        9003,
        30046,
        "isis_l_shell_large",
        "",
        99999.99,
    )
    assert [row[:4] for row in after] == [row[:4] for row in before]
    assert [row[4] for row in after] == pytest.approx([row[4] for row in before], rel=1e-14)
    assert len(after) == 43 + 43 + 40
    assert rows(sqlite_db, "SELECT DISTINCT kinst, n_rows FROM records") == [(30001, 0)]

    assert scalar(sqlite_db, "SELECT max(card_no) FROM header_cards") < 198, "the format's limit"
    cards = rows(sqlite_db, "SELECT keyword, value, text FROM header_cards")
    described = {value for keyword, value, _ in cards if keyword.startswith("KOD")}
    assert described >= {row[1] for row in after}
    assert all(30000 <= code < 30500 for code in described)
    assert "ionodb's own" in " ".join(" ".join(text[8:] for *_, text in cards).split())


def test_scan_lines_go_out_on_request(loaded, sqlite_db, tmp_path):
    exported_and_loaded(loaded, sqlite_db, tmp_path / "out.cbf", settings=SCAN_LINES)
    kinds = [kindat for (kindat,) in rows(sqlite_db, "SELECT kindat FROM records ORDER BY record_no")]
    assert kinds == [9003, 9013, *[9023] * 8, *[9004, 9014, *[9024] * 8] * 2]

    def values(kindat, mnemonic):
        sql = "SELECT value FROM measurements WHERE kindat = :k AND mnemonic = :m ORDER BY record_no, row_no"
        return [value for (value,) in rows(sqlite_db, sql, k=kindat, m=mnemonic)]

    assert values(9023, "isis_amplitude") == files.raster(8, 1340).ravel().tolist()
    delays, ranges = files.axes(1340)
    for kindat, mnemonic, expected in (
        (9023, "isis_delay", delays * 8),
        (9023, "isis_range", ranges * 8),
        (9023, "isis_line", range(8)),
        (9023, "isis_line_time", files.offsets()),
        (9024, "isis_freq", files.FREQUENCIES * 2),
        (9024, "isis_freq_corrected", ([0.12] * 3 + files.FREQUENCIES[3:]) * 2),
        (9013, "isis_marker_freq", files.MARKERS_MHZ),
        (9013, "isis_marker_time", files.MARKERS_MS[:21]),
    ):
        assert values(kindat, mnemonic) == pytest.approx(list(expected), rel=1e-14)


def test_a_correction_and_a_selection_show_in_the_export(new_database, sqlite_db, tmp_path):
    database = new_database()
    load(database, write(tmp_path, a=os2bin(), b=os2bin(min=47, latitude=80)))
    execute(database, "UPDATE ionogram_headers SET altitude_km = 1399.5, sunlit = 1 WHERE latitude = 80")
    selection = Selection(parameters=["gdalt", "isis_sunlit"], filters=["gdlat=75:"])
    exported_and_loaded(database, sqlite_db, tmp_path / "out.cbf", selection)
    assert dict(rows(sqlite_db, "SELECT mnemonic, value FROM measurements")) == {"gdalt": 1399.5, "isis_sunlit": 1}


def test_the_samples_are_one_pass_with_an_echo_trace(sqlite_db, tmp_path):
    paths = write_samples(tmp_path / "first")
    assert [path.read_bytes() for path in paths] == [path.read_bytes() for path in write_samples(tmp_path / "again")]
    load(sqlite_db, *paths)
    assert scalar(sqlite_db, "SELECT count(*) FROM experiments") == 1
    ionogram = arrays(sqlite_db)
    lines = np.searchsorted(ionogram.frequency_mhz[148:], [3, 5, 7]) + 148
    echo_km = ionogram.range_km[10 + ionogram.amplitude[lines, 10:].argmax(axis=1)]
    assert 500 < echo_km[0] < echo_km[1] < echo_km[2] < 2000
