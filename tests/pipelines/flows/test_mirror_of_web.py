"""One archive is published by `ionodb web`, and another follows it."""

import shutil

import pytest

from ionodb.config.settings import Settings
from ionodb.config.settings.download import DownloadSettings
from ionodb.pipelines.flows.runtime import prefect_api
from ionodb.pipelines.sources.download.report import Request
from ionodb.pipelines.sources.download.run import download
from tests.support.helpers import address, load, rows
from tests.support.madrigal_files import write_profiles
from tests.support.madrigal_site import USER
from tests.support.web_server import web_server

PLASMA = "SELECT time, kinst, altitude_km, ne, ti, te, vlos FROM plasma ORDER BY 1, 2, 3, 4, 5, 6, 7"
SETTINGS = Settings(download=DownloadSettings(**USER, retries=0))


@pytest.fixture(scope="module")
def published(new_database):
    with web_server(database := new_database()) as server:
        yield database, server.url


def publish(database, path, **columns):
    write_profiles(path, **columns)
    load(database, path)


def test_a_download_has_the_archives_values(published, real_data, sqlite_db, tmp_path):
    source, url = published
    load(source, shutil.copy(real_data / "madrigal/mlh980120g.002.hdf5", tmp_path))
    request = Request(url, tmp_path / "mirror", instruments=("mlh",))
    report = download(request, SETTINGS)
    assert (report.failed, report.notes, bool(report.fetched)) == (False, [], True)
    load(sqlite_db, tmp_path / "mirror")
    expected = [row for row in rows(source, PLASMA) if row[1] != 72]
    assert len(expected) > 1000
    assert rows(sqlite_db, PLASMA) == expected
    counts = download(request, SETTINGS).counts()
    assert (counts["unchanged"], counts["bytes"]) == (len(report.fetched), 0)


@pytest.mark.usefixtures("prefect_url")
def test_a_mirror_follows_a_file_that_is_replaced(published, sqlite_db, tmp_path, monkeypatch):
    source, url = published
    user = "".join(f"{key} = '{text}'\n" for key, text in USER.items())
    text = f"[serve]\nworkers = 1\n[[serve.mirrors]]\nurl = '{url}'\nto = 'mirror'\ninstruments = 72\n{user}"
    (tmp_path / "ionodb.toml").write_text(text, encoding="utf-8")
    monkeypatch.setenv("IONODB_CONFIG", str(tmp_path / "ionodb.toml"))
    monkeypatch.setenv("IONODB_DB", address(sqlite_db))

    def scan():
        with prefect_api():
            from ionodb.pipelines.flows import scan, steps

            (report,) = steps.run(scan.scan_flow).mirrors
        assert rows(sqlite_db, PLASMA) == [row for row in rows(source, PLASMA) if row[1] == 72]
        return [(item.result, bool(item.n_bytes)) for item in report.items], rows(
            sqlite_db, "SELECT max(ti) FROM plasma"
        )

    publish(source, path := tmp_path / "tro210310g.001.hdf5", ti=[500.0] * 5)
    assert scan() == ([("new", True)], [(500.0,)])
    assert scan() == ([("unchanged", False)], [(500.0,)])
    publish(source, path, ti=[600.0] * 5)
    assert scan() == ([("changed", True)], [(600.0,)])
    publish(source, path, ti=[700.0] * 5, te=2000.0)  # other columns too
    assert scan() == ([("changed", True)], [(700.0,)])
