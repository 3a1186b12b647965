"""Madrigal's text, typed by hand."""

import gzip
import json
import math

import pytest

from tests.support.helpers import invoke, load, rows, scalar, try_load
from tests.support.plain_files import write

PROFILE = """\
  KINDAT  KINST     UT1_UNIX       UT2_UNIX       GDALT      TI        DTI        VO
    6400     72 1615377600.000 1615377660.000    100.00    500.0    assumed      -0.0
    6400     72 1615377600.000 1615377660.000    200.00    900.0       45.0   missing
    6400     72 1615377660.000 1615377720.000    100.00      nan        nan     -12.5
    6400     72 1615377660.000 1615377720.000    200.00   1300.0   knownbad    -100.5
"""
TI = [(0, 0, 500, None, "assumed"), (0, 1, 900, 45, "ok"), (1, 1, 1300, None, "bad")]
VO = [(0, 0, 0, None, "ok"), (1, 0, -12.5, None, "ok"), (1, 1, -100.5, None, "ok")]


def values(database, name):
    sql = "SELECT record_no, row_no, value, error, quality FROM measurements WHERE mnemonic = :name ORDER BY 1, 2"
    return rows(database, sql, name=name)


def separated(mark):
    return "\n".join(mark.join(line.split()) for line in PROFILE.splitlines())


FORMS = {
    "plain": PROFILE.encode(),
    "gzip": gzip.compress(PROFILE.encode()),
    "marks": PROFILE.replace(" assumed", "    -1.0").replace("knownbad", "    -2.0").encode(),
    "windows": PROFILE.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PROFILE.encode("utf-16"),
    "a title and blank lines": f"Tromsø\n\n{PROFILE}\n\n".encode("latin-1"),
    "no last line end": PROFILE.rstrip().encode(),
    "labels again": (PROFILE + PROFILE.splitlines()[0] + "\n").encode(),
    "tabs": separated("\t").encode(),
    "commas": separated(",").replace("missing", "").encode(),
    "joined at a minus": PROFILE.replace("nan     -12.5", "nan-12.5").encode(),
    "joined time": PROFILE.replace("72 16153", "7216153").encode(),
    "joined in full columns": PROFILE.replace("200.00    900.0", "200.00000000900").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_values(sqlite_db, tmp_path, form):
    (outcome,) = load(sqlite_db, write(tmp_path / "a.txt", FORMS[form]).parent).outcomes
    assert (outcome.format, outcome.message) == ("madrigal-text", "")
    assert (values(sqlite_db, "ti"), values(sqlite_db, "vo")) == (TI, VO)
    assert rows(sqlite_db, "SELECT DISTINCT kinst, kindat, n_rows FROM records") == [(72, 6400, 2)]


def test_negative_zero_keeps_its_sign():
    from tests.pipelines.formats.madrigal.test_twins import as_table

    assert math.copysign(1, as_table(PROFILE.encode())["vo"][0]) == -1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("GDALT TI\n100 500\n", "Ask Madrigal also for KINST for the instrument, and UT1_UNIX"),
        ("KINST TI\n72 500\n", "Ask Madrigal also for UT1_UNIX"),
        (
            PROFILE.replace(" TI ", " ION_V_SAT_ "),
            "column 6: 'ION_V_SAT_' is a name cut short, which may be ion_v_sat_for or",
        ),
        (PROFILE.replace("VO", "TI"), "column 6 and 8: 'TI' is the same name"),
        (PROFILE.replace("  900.0", "assumed"), "line 3, column 6 (TI): expected a number, found 'assumed'"),
        (PROFILE.replace("900.0", "900,0"), "found '900,0'. Save the file with decimal points"),
        (
            PROFILE.replace("200.00    900.0", "200.00900.0"),
            "line 3: expected 8 values that can be told apart, found 7",
        ),
        (PROFILE.replace("   900.0", "        "), "line 3: expected 8 values"),
        (PROFILE[:-3], "line 5: expected a whole line"),
        (PROFILE.replace("1615377720.000", "nan"), "line 4 (record 1): expected a valid time"),
        ("Moon Radar: 2021-03-10 1200:00-1201:00\nGDALT TI\n100 500\n", "line 1: expected the name of one known"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_place(sqlite_db, tmp_path, text, said):
    (outcome,) = try_load(sqlite_db, write(tmp_path / "a.txt", text.encode()).parent).rejected
    assert said in outcome.message
    assert scalar(sqlite_db, "SELECT count(*) FROM records") == 0


def test_salvage_keeps_the_records_before_a_bad_line(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a.txt", PROFILE.replace("-100.5", "  oops").encode()), salvage=True)
    assert values(sqlite_db, "ti") == TI[:2]


def test_a_name_that_can_be_cut_from_one_only_is_completed_aloud(sqlite_db, tmp_path):
    (outcome,) = load(sqlite_db, write(tmp_path / "a.txt", PROFILE.replace(" VO", " POYNTING_F").encode())).outcomes
    assert "POYNTING_F is cut short, and was read as poynting_flux_vert" in outcome.message
    assert values(sqlite_db, "poynting_flux_vert") == VO


def test_a_title_gives_a_record_that_passes_midnight(sqlite_db, tmp_path):
    text = "Jicamarca IS Radar: 1998-01-20 2359:30-0000:30\n  GDALT  TI\n  100.0  500\n  200.0  600\n"
    load(sqlite_db, write(tmp_path / "a.txt", text.encode()))
    ((kinst, start, end),) = rows(sqlite_db, "SELECT kinst, start_time, end_time FROM records")
    assert (kinst, str(start)[:19], str(end)[:19]) == (10, "1998-01-20 23:59:30", "1998-01-21 00:00:30")


def test_sites_that_look_like_numbers_stay_strings(sqlite_db, tmp_path):
    text = "KINST UT1_UNIX GPS_SITE TEC\n" + "".join(f"8000 1.6e9 {site} 5\n" for site in ("0001", "1e10", "nan"))
    load(sqlite_db, write(tmp_path / "a.txt", text.encode()))
    sql = "SELECT text FROM measurements WHERE mnemonic = 'gps_site' ORDER BY row_no"
    assert rows(sqlite_db, sql) == [("0001",), ("1e10",), ("nan",)]


def test_skipped_files_are_named(sqlite_db, tmp_path):
    write(tmp_path / "a.txt", b"  100.00  500.0\n  200.00  nan\n")
    write(tmp_path / "b.nc", b"CDF\x01" + bytes(28))
    for number in range(5):
        write(tmp_path / f"c{number}.csv", b"year,month,day,kp\n2020,1,1,3\n")
    lines = invoke("ingest", tmp_path, db=sqlite_db).stdout.splitlines()
    assert "a.txt: columns of numbers with no labels" in lines[1]
    assert "b.nc: a classic netCDF file" in lines[2]
    assert lines[6:] == ["Skipped 2 more, which --json names."]
    listed = json.loads(invoke("ingest", tmp_path, "--json", db=sqlite_db).stdout)["files"]
    assert [entry["status"] for entry in listed] == ["skipped"] * 7
