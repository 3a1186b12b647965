"""`[[serve.mirrors]]`, against sites on loopback and a real Prefect server."""

import json
import os
from datetime import UTC, datetime, timedelta

import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.pipelines.flows.checks import check_plan
from ionodb.pipelines.flows.plan import load_plan
from ionodb.pipelines.flows.runtime import prefect_api
from tests.support.helpers import address, rows, run
from tests.support.madrigal_files import write_profiles
from tests.support.madrigal_site import Experiment, File, Reply, madrigal_site
from tests.support.plain_files import plain_file, write
from tests.support.prefect_server import eventually, last_run, of_run

USER = "[download]\nuser_name = 'A'\nuser_email = 'a@private.example'\nuser_affiliation = 'C'\nretries = 0\n"
SERVE = "[serve]\nincoming = 'in'\nworkers = 1\n"


@pytest.fixture
def api(prefect_url):
    return prefect_url


@pytest.fixture
def site(tmp_path):
    with madrigal_site() as site:
        now = datetime.now(UTC).replace(tzinfo=None)
        for age, ti in ((29, 500.0), (31, 900.0)):
            write_profiles(tmp_path / "made.hdf5", ti=[ti] * 5)
            file = File(f"/opt/madrigal/experiments/{age}/tro{age}.hdf5", (tmp_path / "made.hdf5").read_bytes())
            site.experiments.append(Experiment([file], now - timedelta(age, 60), now - timedelta(age)))
        yield site


@pytest.fixture
def config(tmp_path):
    (tmp_path / "in").mkdir()
    return lambda text: write(tmp_path / "ionodb.toml", text.encode())


def mirror(url, more=""):
    return f"[[serve.mirrors]]\nurl = '{url}'\n{more}\n"


def test_a_scan_loads_what_its_mirrors_fetched_at_once(api, site, config, tmp_path, sqlite_db, monkeypatch, capsys):
    monkeypatch.setenv("IONODB_DB", address(sqlite_db))

    def scan(more):
        url = site.url.replace("//", "//me:hunter2@")
        monkeypatch.setenv("IONODB_CONFIG", str(config(USER + SERVE + mirror(url, f"last_days = 30\n{more}"))))
        with prefect_api():
            from ionodb.pipelines.flows import scan, steps

            return steps.run(scan.scan_flow).ingested.counts()

    write(tmp_path / "in/just-copied.unb", plain_file(1))
    counts = scan("user_name = 'B'\ninterval_seconds = 3600")
    assert (counts["loaded"], counts["waiting"]) == (1, 1)
    assert rows(sqlite_db, "SELECT DISTINCT ti FROM plasma") == [(500.0,)]
    assert site.asked("getMadfile.cgi")[0]["user_fullname"] == ["B"]
    runs = [last_run(api, name) for name in ("ionodb-mirror", "ionodb-scan")]
    assert [(r["name"], r["state_type"]) for r in runs] == [
        ("1 fetched", "COMPLETED"),
        ("1 fetched, 1 loaded", "COMPLETED"),
    ]
    pages = [of_run(api, "artifacts", r)[0]["data"] for r in runs]
    logs = eventually(lambda: of_run(api, "logs", runs[0]))
    for told in (*pages, json.dumps(logs), capsys.readouterr().out):
        assert f"new: {tmp_path}/in/tro29.hdf5 (" in told
    everything = json.dumps([runs, pages, logs, [of_run(api, "task_runs", r) for r in runs]])
    assert ("hunter2" in everything, "private.example" in everything) == (False, False)

    site.fetched()
    write_profiles(tmp_path / "made.hdf5", ti=[600.0] * 5)
    file = site.experiments[0].files[0]
    file.content, file.time = (tmp_path / "made.hdf5").read_bytes(), "2022-01-01 00:00:00"
    scan("user_name = 'B'\ninterval_seconds = 3600")
    assert site.requests == []
    scan("")
    assert rows(sqlite_db, "SELECT DISTINCT ti FROM plasma") == [(600.0,)]


def test_a_site_that_is_down_fails_its_mirror_only(api, site, config, tmp_path, sqlite_db):
    with madrigal_site() as down:
        down.instead[""] = Reply("\x1b[2J down", 503)
        mirrors = mirror(site.url, "to = 'own/folder'") + mirror(down.url, "to = 'never'")
        path = config(USER + "[serve]\nworkers = 1\npatterns = '*29.hdf5'\n" + mirrors)
        done = run("serve", "--once", "--config", path, db=sqlite_db, env=os.environ)
    assert (done.returncode, "\x1b" in done.stdout) == (1, False)
    assert f"mirror failed: {down.url}: the site answered HTTP 503" in done.stdout
    assert "match none of serve.patterns, and will not be loaded: 1" in done.stdout
    assert rows(sqlite_db, "SELECT DISTINCT ti FROM plasma") == [(500.0,)]
    assert [last_run(api, name)["state_type"] for name in ("ionodb-mirror", "ionodb-scan")] == [
        "FAILED",
        "COMPLETED",
    ]


def test_the_check_asks_the_site_and_changes_nothing(site, config, tmp_path):
    def check(more):
        check_plan(load_plan(config(USER + SERVE + mirror(site.url, more)), str(tmp_path / "a.sqlite")))

    check("instruments = ['tro', 5]\nto = 'new/folder'")
    assert ([name for name, _ in site.requests], (tmp_path / "new").exists()) == (
        ["", "getInstrumentsService.py"],
        False,
    )
    with pytest.raises(UsageError, match=r"line 11: serve.mirrors\[1\].instruments: the site has no instrument 'xyz'"):
        check("instruments = 'xyz'")
    with pytest.raises(UsageError, match=r"\.to: .*made.hdf5 is not a folder"):
        check("to = 'made.hdf5/below'")
    site.instead[""] = Reply("", 503)
    with pytest.raises(IonodbError, match=f"the mirror of {site.url} cannot be used: the site answered HTTP 503"):
        check("")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SERVE + mirror("http://127.0.0.1", "user_name = 'A'"), "Set user_email, user_affiliation here"),
        (USER + mirror("http://127.0.0.1"), "to: name the folder"),
        (USER + SERVE + mirror("me:hunter2@127.0.0.1"), "url: must be the address"),
        (USER + SERVE + mirror("http://127.0.0.1", "last_days = 3\nstart = 2020-01-01"), "last_days: cannot be given"),
        (USER + SERVE + mirror("http://127.0.0.1", "last_days = 0"), "last_days: must be above 0"),
        (USER + SERVE + mirror("http://127.0.0.1", "start = 'soon'"), "start: cannot read 'soon'"),
        (USER + SERVE + mirror("http://127.0.0.1", "start = 2020-01-02\nend = 2020-01-01"), "end: the end, "),
        (USER + SERVE + mirror("http://127.0.0.1", "user_email = 'me'"), "user_email: must be an e-mail"),
        (USER + mirror("http://127.0.0.1", "to = 'm'") + "[[serve.exports]]\npath = 'm/a.cbf'", "loaded again"),
    ],
)
def test_a_wrong_mirror_is_named(config, text, words):
    with pytest.raises(UsageError, match=words) as caught:
        load_plan(config(text))
    assert "hunter2" not in str(caught.value)
