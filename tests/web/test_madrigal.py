"""Madrigal's own client against our server, on real files."""

import csv
import subprocess
import sys
from datetime import datetime

import h5py
import netCDF4
import numpy as np
import pytest
from madrigalWeb.madrigalWeb import MadrigalData

from ionodb.pipelines.export.run import export
from ionodb.pipelines.maintain.prefer import prefer
from ionodb.pipelines.selection import Selection
from ionodb.web.errors import Refusal
from ionodb.web.madrigal.terms import parse_terms
from tests.support.helpers import load, rows
from tests.support.madrigal_files import read_table
from tests.support.web_server import web_server

USER = ("A Visitor", "visitor@example.org", "Some Place")
EVER = (1950, 1, 1, 0, 0, 0, 2030, 1, 1, 0, 0, 0)
RESULTS = "guisdap/v9.2_official_2021-03-09_beata_ant@uhfa"
SOURCES = (
    *("madrigal/mlh980120g.002.hdf5", "madrigal/jic950201g.001.hdf5"),
    *("madrigal/mlh170814a.000.hdf5", "cedar/cht811025a.cbf", "cedar/mfp920504a.cbf", RESULTS),
    "eiscat-hdf5/EISCAT_2021-03-09_beata_ant@uhfa.hdf5",
)


@pytest.fixture(scope="module")
def database(new_loaded, real_data):
    load(
        made := new_loaded("sqlite", real_data / "madrigal/geo500101g.002.hdf5"),
        *(real_data / name for name in SOURCES),
    )
    return made


@pytest.fixture(scope="module")
def server(database):
    with web_server(database) as running:
        yield running


@pytest.fixture(scope="module")
def client(server):
    return MadrigalData(server.url.rstrip("/"))


def files_of(client, kinst, everything=False):
    return [
        file
        for found in client.getExperiments(kinst, *EVER)
        for file in client.getExperimentFiles(found.id, everything)
    ]


@pytest.fixture(scope="module")
def handles(client):
    return {file.name.rpartition("/")[2]: file.name for kinst in (10, 30, 50) for file in files_of(client, kinst)}


def test_instruments_and_experiments(client, server):
    jicamarca = next(each for each in client.getAllInstruments() if each.code == 10)
    assert (jicamarca.mnemonic, jicamarca.latitude, jicamarca.longitude) == ("jro", -11.95, 283.13)
    (found,) = client.getExperiments([30, 50], 1998, 1, 21, 16, 38, 33, 1999, 1, 1, 0, 0, 61)
    assert (found.instcode, found.isLocal, found.startday, found.starthour, found.endday) == (30, True, 20, 13, 21)
    assert found.piEmail == "perickson@haystack.mit.edu"
    assert client.getExperiments(30, 1998, 1, 21, 16, 38, 34, 1999, 1, 1, 0, 0, 0) == []
    assert len(client.getExperiments(30, 1997, 1, 1, 0, 0, 0, 1998, 1, 20, 13, 52, 43)) == 1
    for address in (found.url, found.realUrl):
        assert "Millstone Hill IS Radar 1998-01-20" in server.client.get(address, follow_redirects=True).text


def test_no_two_files_share_a_name_and_all_have_times(client):
    names = [file.name for file in files_of(client, 0, everything=True)]
    assert len({name.rpartition("/")[2] for name in names}) == len(names) == 42
    assert sorted(f"/{name}" for name, _ in client.listFileTimes()) == sorted(names)
    assert [name[-20:] for name, _ in client.listFileTimes("experiments/1981")] == ["/cht811025g.000.hdf5"]


def test_parameters(client, handles, real_data):
    listed = {each.mnemonic: each for each in client.getExperimentFileParameters(handles["mlh980120g.002.hdf5"])}
    held = read_table(real_data / SOURCES[0]).dtype.names
    assert {name.lower() for name, each in listed.items() if each.isMeasured} == set(held)
    assert [(listed[n].isError, listed[n].isMeasured, listed[n].units) for n in ("DTI", "TE", "DTE")] == [
        *((1, 1, "K"), (0, 0, "K"), (1, 0, "K"))
    ]
    assert {"MLT", "KP", "SZEN", "UTH"} <= set(listed)


def test_isprint_gives_madrigals_replies(server, client, handles, real_data):
    compared = 0
    with (real_data / "isprint-expected/cases.tsv").open() as stream:
        cases = list(csv.DictReader(stream, delimiter="\t"))
    for case in cases:
        handle, names = handles[case["file"]], case["parms"].split(",")
        raw = server.get(
            "isprintService.py", file=handle, parms=names, filters=case["filters"], header=case["header"]
        ).text
        if case["header"] == "f":
            assert client.isprint(handle, case["parms"], case["filters"], *USER) == raw
        expected = (real_data / f"isprint-expected/{case['case']}.txt").read_text()
        for ours, theirs in zip(raw.strip().split("\n"), expected.strip().split("\n"), strict=True):
            for place, (our, their) in enumerate(zip(ours.split(), theirs.split(), strict=True)):
                is_close = our != their and names[place] == "szen" and abs(float(our) - float(their)) <= 0.021
                assert our == their or is_close, (case["case"], names[place], ours)
                compared += 1
    assert (len(cases), compared) == (9, 764)


def test_uth_runs_past_24_and_recno_counts_the_whole_file(client, handles, real_data):
    table = read_table(real_data / SOURCES[0])
    own = table[table["recno"] == 1000][0]
    hours = ((own["ut1_unix"] + own["ut2_unix"]) / 2 - 885254400) / 3600  # from 1998-01-20
    printed = client.isprint(
        handles["mlh980120g.002.hdf5"], "recno,uth,ut,ut1", "date1=1/21/1998 filter=recno,1000,1000", *USER
    )
    assert hours > 24
    assert list(map(float, printed.split())) == pytest.approx(
        [0, hours, hours - 24, own["ut1_unix"] + 631152000], abs=1e-5
    )


@pytest.mark.parametrize("suffix", ["hdf5", "nc", "txt"])
def test_isprint_to_a_file(client, handles, real_data, tmp_path, suffix):
    table, out = read_table(real_data / SOURCES[0]), tmp_path / f"out.{suffix}"
    wanted = table[(table["gdalt"] >= 250) & (table["gdalt"] <= 350) & (table["recno"] <= 5) & (table["ti"] > 0)]
    handle = handles["mlh980120g.002.hdf5"]
    client.isprint(handle, "year,gdalt,ti,dti,mlt,vn1", "z=250,350 filter=recno,0,5 filter=ti,,", *USER, str(out))
    if suffix == "nc":
        with netCDF4.Dataset(out) as root:
            ti = root["ti"][:].compressed()
    else:
        ti = (read_table(out) if suffix == "hdf5" else np.genfromtxt(out, names=True, case_sensitive="lower"))["ti"]
    assert sorted(ti) == sorted(wanted["ti"])
    assert len(ti) > 10
    if suffix != "txt":
        assert client.isprint(handle, "ti", "z=9000,", *USER, str(tmp_path / f"none.{suffix}")) is None
        assert not (tmp_path / f"none.{suffix}").exists()


def test_the_three_forms_of_a_file_hold_its_values(client, handles, real_data, new_database, tmp_path):
    source = read_table(real_data / SOURCES[1])
    for form in ("hdf5", "simple", "netCDF4"):
        client.downloadFile(handles["jic950201g.001.hdf5"], tmp_path / form, *USER, format=form)
    ours, text = read_table(tmp_path / "hdf5"), np.genfromtxt(tmp_path / "simple", names=True, case_sensitive="lower")
    assert ours.dtype.names == source.dtype.names
    for name, printed in zip(source.dtype.names, text.dtype.names, strict=True):
        np.testing.assert_array_equal(ours[name], source[name], name)
        np.testing.assert_allclose(text[printed], source[name], 1e-7, 0.005 * (name == "gdalt"), err_msg=name)
    with netCDF4.Dataset(tmp_path / "netCDF4") as root:
        assert sorted(root["vipn"][:].compressed()) == sorted(source["vipn"][~np.isnan(source["vipn"])])
    load(again := new_database(), tmp_path)
    assert rows(again, "SELECT count(*), sum(preferred) FROM records") == [(3 * 435, 435)]


def test_a_tape_of_1981_comes_as_for_madrigal_writes_it(client, database, handles, tmp_path):
    client.downloadFile(handles["cht811025g.000.hdf5"], tmp_path / "got.hdf5", *USER, format="hdf5")
    export(database, tmp_path / "own.hdf5", Selection(instruments=[50]), for_madrigal=True)
    got, own = (read_table(tmp_path / name) for name in ("got.hdf5", "own.hdf5"))
    assert (got.dtype, got.tobytes(), got["recno"].max()) == (own.dtype, own.tobytes(), 198)


def test_the_preferred_version_is_the_default_file(client, database, tmp_path):
    def sources():
        default = [file for file in files_of(client, 72) if file.kindat == 6800]
        assert [file.category for file in default] == [1]
        client.downloadFile(default[0].name, tmp_path / "a.hdf5", *USER, format="hdf5")
        assert read_table(tmp_path / "a.hdf5")["recno"].max() == 54
        with h5py.File(tmp_path / "a.hdf5") as root:
            return root.attrs["source_files"].count("sha256")

    assert sorted(file.category for file in files_of(client, 72, everything=True)) == [1, 1, 2, 2]
    assert sources() == 55
    prefer(database, ["EISCAT_2021-03-09_beata_ant@uhfa.hdf5"])
    assert sources() == 1


def run_script(name, server, *options):
    user = [f"--user_{part}={text}" for part, text in zip(("fullname", "email", "affiliation"), USER, strict=True)]
    command = [sys.executable, "-m", f"madrigalWeb.{name}", f"--url={server.url}", *user, *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_global_download(server, tmp_path):
    period = ("--startDate=01/01/1981", "--endDate=12/31/1981")
    run_script(
        "globalDownload", server, f"--outputDir={tmp_path}", "--format=hdf5", "--inst=Chatanika*", "--tree", *period
    )
    (path,) = tmp_path.rglob("*.hdf5")
    assert set(read_table(path)["kinst"]) == {50}


def test_global_isprint_with_its_spelt_out_filter(server, real_data, tmp_path):
    period = ("--startDate=02/02/1995", "--endDate=02/02/1995", "--filter=gdalt,300,300")
    run_script("globalIsprint", server, f"--output={tmp_path}/o", "--inst=10", "--parms=ut1_unix,gdalt", *period)
    table = read_table(real_data / SOURCES[1])
    wanted = table[(table["gdalt"] == 300) & (table["ut1_unix"] // 86400 == 9163)]
    assert len(wanted) == 85
    assert np.loadtxt(tmp_path / "o", skiprows=1).tolist() == [[time, 300] for time in wanted["ut1_unix"]]


def test_calculators_give_madrigals_values(client, real_data):
    with (real_data / "derived-expected/points.csv").open() as stream:
        points = [row for row in csv.DictReader(stream) if row["kp"] and row["mlt"]][:20]
    within = {"szen": 0.025, "bmag": 1e-8, "mlt": 0.01, "kp": 0, "f10.7": 0, "tnm": 2}
    times = [datetime.fromisoformat(row["time"]).timetuple()[:6] for row in points]
    places = [[[float(row[name])] for row in points] for name in ("gdlat", "glon", "gdalt")]
    found = client.madCalculator3(*map(list, zip(*times, strict=True)), *places, ",".join(within))
    assert [tuple(line[:6]) for line in found] == times
    for line, row in zip(found, points, strict=True):
        assert line[9:] == [pytest.approx(float(row[name]), abs=most, rel=0) for name, most in within.items()]
    first = [place[0][0] for place in places]
    assert client.madCalculator2(*times[0], *([value] for value in first), ",".join(within)) == [found[0][6:]]
    assert client.madCalculator(*times[0], *(n for v in first for n in (v, v, 0)), ",".join(within)) == [found[0][6:]]
    grid = client.madCalculator(*times[0], 10, 30, 10, 0, 0, 0, 100, 400, 100, "kp", ["kp"], [9])
    assert grid == [[latitude, 0, altitude, 9] for latitude in (10, 20) for altitude in (100, 200, 300)]
    day = client.madTimeCalculator(1998, 1, 20, 14, 0, 0, 1998, 1, 20, 20, 0, 0, 3, "kp")
    assert (day[0], [line[3] for line in day]) == ([1998, 1, 20, 14, 0, 0, 2], [14, 17, 20])


def test_geometry_worked_by_hand(client):
    """From the equator, a level beam as long as the radius ends 45 degrees further east."""
    assert client.radarToGeodetic(0, 10, 0, 90, 0, 6378.137) == [
        pytest.approx([0, 55, 6378.137 * (2**0.5 - 1)], abs=1e-5)
    ]
    assert client.geodeticToRadar(0, 10, 0, [0, 0], [-35, 10], [2641.91, 300])[0] == pytest.approx(
        [270, 0, 6378.14], abs=0.01
    )
    ((*_, elevation, aspect, inclination),) = client.madCalculator2(
        2020, 1, 1, 0, 0, 0, [42.619], [288.51], [300], "elm,aspect,binc"
    )
    assert (elevation, aspect) == pytest.approx((90, 90 + inclination), abs=0.1)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("getExperimentFilesService.py?id=99999", 404),
        ("getExperimentFilesService.py?id=99999999999999999999", 400),
        ("getExperimentFilesService.py", 400),
        ("getExperimentsService.py?code=10&startyear=1990", 400),
        ("getMadfile.cgi?fileName={}&fileType=0", 400),
        ("isprintService.py?file={}", 400),
        ("isprintService.py?file={}&parms=nonsense", 400),
        ("isprintService.py?file={}&parms=gdalt&filters=filter=nonsense,1,2", 400),
        ("isprintService.py?file={}&parms=gdalt&filters=filter=gdalt,a,b", 400),
        ("isprintService.py?file={}&parms=gdalt&filters=z=high", 400),
        ("isprintService.py?file={}&parms=gdalt&filters=date1=13/45/1998", 400),
        ("madCalculator2Service.py?year=2000&month=1&day=1&hour=0&min=0&sec=0&lats=91&longs=0&alts=0&parms=szen", 400),
        ("madCalculator2Service.py?year=2000&month=1&day=1&hour=0&min=0&sec=0&lats=9&longs=0&alts=0&parms=lshell", 400),
        ("traceMagneticFieldService.py", 501),
    ],
)
def test_errors_have_an_error_status(server, handles, path, status):
    reply = server.client.get(path.format(handles["jic950201g.001.hdf5"]))
    assert (reply.status_code, reply.text[:15]) == (status, "Error occurred:")


def test_the_rules_of_dates():
    assert parse_terms("date2=2/3/1995").last == datetime(1995, 2, 3)
    assert parse_terms("date1=2/3/1995 time2=4:5:6").last == datetime(1995, 2, 3, 4, 5, 6)
    assert parse_terms("time1=25:30:00 el=80, filter=te,-?ti,1,").filters == ("elm,80,", "te,-,ti,1,", "uth,25.5,")
    with pytest.raises(Refusal):
        parse_terms("gdalt=200:300")
