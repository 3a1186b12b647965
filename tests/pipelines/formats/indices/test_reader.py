"""The text forms of indices."""

import gzip

import h5py
import numpy as np
import pytest

from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError, NotData
from ionodb.pipelines.derive.indices import index_rows
from ionodb.pipelines.formats.contract import ReadOptions, Records
from ionodb.pipelines.sources.detect import detect
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.index_files import CSV_TITLES, csv_day, fixed_day, fixed_file, gfz_day
from tests.support.madrigal_files import exported
from tests.support.plain_files import write

VALUES = ("kp", "ap", "ap_daily", "f107", "f107_mean")
FORMS = {
    "csv": (CSV_TITLES + csv_day(), [4.3, 32, 31, 150]),
    "fixed": (fixed_file([fixed_day()]), [4.3, 32, 31, 150]),
    "gfz": ("# a remark\n" + gfz_day(), [4.7, 39, 38, 160]),
}
SAVINGS = {
    "plain": str.encode,
    "marked": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "wide": lambda text: text.encode("utf-16"),
    "returns": lambda text: text.replace("\n", "\r").encode(),
}


def read(data):
    reader, form = detect(content := Content.of(data, "indices.txt"))
    parts = [index_rows(i.block) for i in reader.normalise(content, form, ReadOptions()) if isinstance(i, Records)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_however_it_was_saved(form, saving):
    text, expected = FORMS[form]
    found = read(SAVINGS[saving](text))
    assert [found[name].tolist() for name in VALUES[:4]] == [[value] * 8 for value in expected]
    assert found["start_time"][[0, -1]].astype("M8[h]").astype(str).tolist() == ["2021-03-10T00", "2021-03-10T21"]


def test_a_spreadsheets_semicolons_and_decimal_commas():
    text = CSV_TITLES.replace(",", ";") + csv_day(flux=150.5).replace(",", ";").replace(".", ",")
    assert read(text.encode())["f107"][0] == 150.5


@pytest.mark.parametrize(
    "text",
    [
        CSV_TITLES + "".join(csv_day(n, kind="INT" if n == 1 else "OBS") for n in range(42)) + csv_day(42, kind="PRD"),
        fixed_file([fixed_day(n, qualifier=4 * (n == 1)) for n in range(42)], [fixed_day(42)]),
    ],
    ids=["csv", "fixed"],
)
def test_no_forecast_or_interpolation_is_taken_for_an_observation(sqlite_db, new_database, tmp_path, text):
    load(sqlite_db, write(tmp_path / "sw.txt", text.encode()))
    sql = "SELECT count(kp), count(f107), count(f107_mean), max(start_time) FROM indices"
    expected = [(42 * 8, 41 * 8, 2 * 8, "2021-04-20 21:00:00")]  # only two days have 40 observed ones after them
    assert rows(sqlite_db, sql) == expected
    assert scalar(sqlite_db, "SELECT message FROM files") == "forecasts are not loaded: 1 of its 43 days"
    assert scalar(sqlite_db, "SELECT count(*) FROM measurements WHERE code = 354 AND quality = 'assumed'") == 8
    for name in ("out.hdf5", "out.cbf"):
        load(again := new_database(), *exported(sqlite_db, tmp_path / name).paths)
        assert rows(again, sql) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV_TITLES + csv_day(kp=4.3), "line 2: expected ten times a Kp, which ends in 0, 3 or 7, found '4.3'"),
        (CSV_TITLES + csv_day(kind="EST"), "line 2: expected OBS, INT, PRD or PRM"),
        (CSV_TITLES + csv_day().replace("2021-03-10", "10/03/2021"), "line 2: expected a date .* found '10/03/2021'"),
        (CSV_TITLES + csv_day() + csv_day(kp=10), "line 3: expected each day once, found 2021-03-10, which line 2"),
        (CSV_TITLES + csv_day(kind="PRD"), "expected observed days, found only forecasts"),
        (CSV_TITLES.replace("F10.7_DATA_TYPE", "KIND") + csv_day(), "line 1: expected one column F10.7_DATA_TYPE"),
        (fixed_file([fixed_day()]).partition("END")[0], "line 6: expected END OBSERVED"),
        (fixed_file([fixed_day(), ""]), "line 6: expected the 2 days that NUM_OBSERVED_POINTS gives, found 1"),
        ("DATATYPE CssiSpaceWeather\n" + fixed_day(), "line 2: expected BEGIN OBSERVED"),
        (gfz_day() + gfz_day(1)[:-3], "line 2: expected 28 numbers, found 27"),
        (gfz_day().replace("03 10", "03 11"), "line 1: expected 32577 days from 1932"),
        (gfz_day(kp=4.5), "line 1: expected a Kp in thirds"),
    ],
    ids=lambda text: text[-24:],
)
def test_what_is_wrong_is_named(text, message):
    with pytest.raises(FormatError, match=message):
        read(text.encode())


def test_prose_that_names_the_columns_is_not_data():
    with pytest.raises(NotData):
        read(b"The columns KP1 to KP8, and AP_AVG, are described below.\n")


def test_salvage_keeps_the_days_before_the_damage(sqlite_db, tmp_path):
    path = write(tmp_path / "kp.txt", (gfz_day() + gfz_day(1)[:60]).encode())
    assert len(try_load(sqlite_db, path).rejected) == 1
    load(sqlite_db, path, salvage=True)
    assert scalar(sqlite_db, "SELECT count(*) FROM indices") == 8


def test_the_real_fixed_form_against_madrigal_and_the_csv(real_data):
    found = read(gzip.decompress((real_data / "indices" / "SW-All.txt.gz").read_bytes()))
    assert found["start_time"][[0, -1]].astype("M8[h]").astype(str).tolist() == ["1957-10-01T00", "2025-07-20T21"]
    with h5py.File(real_data / "madrigal" / "geo500101g.002.hdf5") as root:
        theirs = root["Data/Table Layout"].fields(["ut1_unix", "kp"])[:]
    theirs = theirs[~np.isnan(theirs["kp"])]
    _, here, there = np.intersect1d(found["start_time"].astype("M8[s]").astype(float), theirs["ut1_unix"], True, True)
    assert (len(here), np.count_nonzero(found["kp"][here] != theirs["kp"][there])) == (169_232, 139)

    year = read((real_data / "indices" / "SW-2000.csv").read_bytes())
    same = np.searchsorted(found["start_time"], year["start_time"])
    in_2000 = year["start_time"] < np.datetime64("2001")  # its last rows were made up for another program's tests
    known = {name: ~np.isnan(year[name]) & in_2000 for name in VALUES}
    assert [int(known[name].sum()) // 8 for name in VALUES] == [365, 365, 365, 363, 325]
    for name in VALUES:  # that file's flux of 999 is not among them
        np.testing.assert_array_equal(year[name][known[name]], found[name][same][known[name]])


def test_the_real_nowcast(sqlite_db, real_data):
    load(sqlite_db, real_data / "indices" / "Kp_ap_Ap_SN_F107_nowcast.txt")
    found = rows(sqlite_db, "SELECT start_time, kp, ap, ap_daily, f107, provisional FROM indices ORDER BY 1")
    assert len(found) == 24 * 8 - 2
    assert found[1] == ("2024-01-21 03:00:00", 1.3, 5, 4, 178.5, False)
    assert found[-1] == ("2024-02-13 15:00:00", 2.7, 12, None, None, True)
