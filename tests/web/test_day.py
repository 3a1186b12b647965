"""Pages, published files and HAPI, on the synthetic day of every format."""

import html
import io
import re
import shlex
import zipfile

import numpy as np
import pytest
from hapiclient import hapi
from madrigalWeb.madrigalWeb import MadrigalData

import ionodb
from ionodb.pipelines.export.registry import writers
from tests.support.helpers import address, invoke, rows, scalar
from tests.support.madrigal_files import read_table
from tests.support.web_server import web_server

VIEWS = {
    "plasma": ("clean_plasma", "ne"),
    "neutrals": ("clean_neutrals", "wind_east"),
    "drifts": ("(SELECT * FROM ion_drifts WHERE quality = 'ok') d", "latitude"),
    "peaks": ("(SELECT * FROM peaks WHERE quality = 'ok') p", "nmf2"),
}


@pytest.fixture(scope="module")
def sqlite_day(new_day):
    with web_server(database := new_day(), "show_status = true") as server:
        yield database, server


@pytest.fixture(scope="module")
def day(sqlite_day, new_day, engine):
    if engine == "sqlite":
        yield sqlite_day
        return
    with web_server(database := new_day(engine), "show_status = true") as server:
        yield database, server


def test_every_page_and_its_data(day):
    database, server = day
    coverage = server.get("", format="json").json()
    counted = rows(database, "SELECT kinst, count(*) FROM records GROUP BY kinst ORDER BY kinst")
    assert [(row["kinst"], row["records"]) for row in coverage["instruments"]] == counted
    listed = server.get("experiments", format="json").json()["experiments"]
    assert len(listed) == scalar(database, "SELECT count(*) FROM experiments") > 5
    for path in ("", "experiments", "download", "status", "hapi", *(f"experiments/{row['id']}" for row in listed)):
        page = server.get(path)
        assert (page.status_code, page.headers["content-type"]) == (200, "text/html; charset=utf-8"), path
        assert not re.search(r"<script|(src|href|action)=.(https?:)?/", page.text), path
    for row in listed:
        shown = server.get(f"experiments/{row['id']}", format="json").json()
        assert shown["n_records"] == scalar(
            database, "SELECT count(*) FROM records WHERE experiment_id = :n", n=row["id"]
        )
        assert shown["parameters"]


def test_searching(day):
    database, server = day

    def found(**asked):
        return {row["id"] for row in server.get("experiments", format="json", **asked).json()["experiments"]}

    def ids(sql):
        return {row[0] for row in rows(database, sql)}

    assert found(instrument="tro") == ids("SELECT experiment_id FROM records WHERE kinst = 72") != set()
    sql = "SELECT experiment_id FROM headers h JOIN header_cards c ON c.header_id = h.id WHERE c.keyword = 'KINDAT'"
    assert found(words="kindat") >= ids(sql) - {None} != set()
    assert found(words="kindat") < found()
    assert found(words="kindat nowhere") == found(words="%") - found(words="kindat") == found(end="1900") == set()
    assert "1999-13-01" in (page := server.get("experiments", start="1999-13-01")).text
    assert page.status_code == 400


def test_every_published_file_can_be_fetched_and_printed(day, tmp_path):
    database, server = day
    client, n_records = MadrigalData(server.url), {}
    first = client.getExperiments(80, 1989, 1, 1, 0, 0, 0, 1990, 1, 1, 0, 0, 0)[0]
    line = f"{first.id},{first.url},{first.name},{first.siteid},19890313,100000,19890313,140000,80,0"
    assert line in server.get("getMetadata", fileType=0).text.splitlines()
    for experiment in client.getExperiments(0, 1950, 1, 1, 0, 0, 0, 2100, 1, 1, 0, 0, 0):
        for file in client.getExperimentFiles(experiment.id):
            client.downloadFile(file.name, tmp_path / "a.hdf5", "a", "b", "c", format="hdf5")
            table = read_table(tmp_path / "a.hdf5")
            assert set(table["kindat"]) == {file.kindat}
            assert (np.diff(table["ut1_unix"]) >= 0).all()
            n_records[file.kindat] = n_records.get(file.kindat, 0) + table["recno"].max() + 1
            listed = [
                each.mnemonic.lower() for each in client.getExperimentFileParameters(file.name) if each.isMeasured
            ]
            assert set(listed) <= set(table.dtype.names)
            names = listed[11:]
            printed = np.loadtxt(
                io.StringIO(client.isprint(file.name, ",".join(names), "filter=recno,0,1", "a", "b", "c")), ndmin=2
            )
            for name, column in zip(names, printed.T, strict=True):
                np.testing.assert_allclose(column, table[name][table["recno"] <= 1], 1e-5, 0.051, err_msg=name)
    assert n_records == dict(rows(database, "SELECT kindat, count(*) FROM records WHERE preferred GROUP BY kindat"))


def test_hapiclient_reads_every_dataset(day, tmp_path):
    database, server = day
    url, options = f"{server.url}hapi", {"cachedir": str(tmp_path), "cache": False, "usecache": False}
    catalog, n_samples = [entry["id"] for entry in hapi(url, **options)["catalog"]], dict.fromkeys(VIEWS, 0)
    for dataset in catalog:
        info = hapi(url, dataset, **options)
        period = (info["startDate"], info["stopDate"])
        binary, text = (hapi(url, dataset, "", *period, format=form, **options)[0] for form in ("binary", "csv"))
        times = np.array([time[:-1].decode() for time in binary["Time"]], "M8[us]")
        assert (np.diff(times) > np.timedelta64(0)).all()
        for name in binary.dtype.names:
            np.testing.assert_array_equal(text[name], binary[name], f"{dataset} {name}")
        if dataset == "indices":
            assert binary["kp"].tolist() == [
                row[0] for row in rows(database, "SELECT kp FROM indices ORDER BY start_time")
            ]
            continue
        kind, kinst, kindat, *satellite = dataset.split("/")
        view, name = VIEWS[kind]
        where = f"kinst = {kinst} AND kindat = {kindat} AND coalesce(satellite, '') = '{''.join(satellite)}'"
        expected = rows(database, f"SELECT time, {name} FROM {view} WHERE {where} ORDER BY time, record_id, row_no")
        values = binary[name].reshape(len(times), -1)
        held = binary["record"] >= 0 if "record" in binary.dtype.names else np.ones(values.shape, bool)
        np.testing.assert_array_equal(values[held], np.array([row[1] for row in expected], float))
        np.testing.assert_array_equal(times.repeat(held.sum(axis=1)), np.array([row[0] for row in expected], "M8[us]"))
        n_samples[kind] += len(expected)
    assert n_samples == {kind: scalar(database, f"SELECT count(*) FROM {view}") for kind, (view, _) in VIEWS.items()}
    assert n_samples["plasma"] > 5000
    assert "indices" in catalog


@pytest.mark.parametrize(
    ("path", "status", "code"),
    [
        ("nothing", 400, 1400),
        ("info", 400, 1400),
        ("about?x=1", 400, 1401),
        ("data?dataset=indices&start=2000Z&stop=2001Z&averaging=5", 400, 1401),
        ("data?dataset=indices&start=2001-366Z&stop=2003Z", 400, 1402),
        ("data?dataset=indices&stop=2003Z", 400, 1402),
        ("data?dataset=indices&start=2000Z&stop=2001-01-01T24:01Z", 400, 1403),
        ("data?dataset=indices&start=2000-002Z&stop=2000-01-01T24Z", 400, 1404),
        ("info?dataset=nothing", 404, 1406),
        ("info?dataset=indices&parameters=nothing", 404, 1407),
        ("data?dataset=indices&start=2000Z&stop=2001Z&format=json", 400, 1409),
        ("data?dataset=indices&start=2000Z&stop=2001Z&include=all", 400, 1410),
        ("info?dataset=indices&parameters=ap,kp", 400, 1411),
        ("info?dataset=indices&parameters=kp,kp", 400, 1411),
        ("info?dataset=indices&resolve_references=maybe", 400, 1412),
        ("catalog?depth=deep", 400, 1413),
        ("about", 200, 1200),
        ("info?id=indices&parameters=", 200, 1200),
    ],
)
def test_hapis_codes(sqlite_day, path, status, code):
    reply = sqlite_day[1].get(f"hapi/{path}")
    assert (reply.status_code, reply.json()["status"]["code"], reply.json()["HAPI"]) == (status, code, "3.2")


def test_a_period_with_no_data_is_no_error(sqlite_day):
    asked = {"dataset": "indices", "start": "1900Z", "stop": "1901Z"}
    assert (reply := sqlite_day[1].get("hapi/data", **asked)).status_code == 200
    assert reply.content == b""
    assert '"code": 1201' in sqlite_day[1].get("hapi/data", include="header", **asked).text


def test_every_experiment_has_a_plot(sqlite_day):
    database, server = sqlite_day
    for (number,) in rows(database, "SELECT min(experiment_id) FROM records GROUP BY kinst, kindat"):
        assert server.get(f"experiments/{number}/plot.png").content.startswith(b"\x89PNG"), number


def test_the_form_its_command_and_its_python_give_the_same_file(sqlite_day, tmp_path, monkeypatch):
    database, server = sqlite_day
    asked = {
        "instrument": "72",
        "parameters": "ti, mlt",
        "filter": "gdalt=200:300\r\nti=0:",
        "format": "csv",
        "clean": 1,
    }
    page, got = server.get("download", **asked).text, server.get("export", **asked)
    command, python = (
        html.unescape(re.search(f'(?s)id="{name}">(.*?)</pre>', page)[1]) for name in ("command", "python")
    )
    assert got.headers["content-disposition"] == 'attachment; filename="selection.csv"'
    assert got.text.count("\n") > 20
    assert invoke(*shlex.split(command)[1:], db=database, cwd=tmp_path).returncode == 0
    assert (tmp_path / "selection.csv").read_bytes() == got.content
    (tmp_path / "selection.csv").unlink()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IONODB_DB", address(database))
    exec(python, {})
    assert (tmp_path / "selection.csv").read_bytes() == got.content


@pytest.mark.filterwarnings("ignore::ionodb.IonodbWarning")
@pytest.mark.parametrize("form", writers())
def test_every_format_can_be_downloaded(sqlite_day, tmp_path, form):
    database, server = sqlite_day
    kinst = 8100 if form.startswith("ssies") else 72
    archive = zipfile.ZipFile(io.BytesIO(server.get("export", instrument=kinst, format=form, zip=1).content))
    names = archive.namelist()[1:]
    own = ionodb.open(address(database)).export(tmp_path / names[0], format=form, instrument=kinst)
    assert [(path.name, path.stat().st_size) for path in own.paths] == [(n, len(archive.read(n))) for n in names]
    assert archive.read("NOTES.txt").decode().splitlines()[: len(own.notes)] == own.notes
