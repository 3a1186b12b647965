"""Downloading from a site on loopback that misbehaves as Madrigal can."""

import gzip
import itertools
import json
import os
import resource
import shutil
import signal
import ssl
import subprocess
import time
from dataclasses import replace
from datetime import datetime

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from ionodb.cli.main import app
from ionodb.config.errors import UsageError
from ionodb.config.settings import Settings
from ionodb.config.settings.download import DownloadSettings
from ionodb.config.settings.limits import Limits
from ionodb.pipelines.sources.download import connection
from ionodb.pipelines.sources.download.folder import Folder
from ionodb.pipelines.sources.download.report import Request, Result
from ionodb.pipelines.sources.download.run import Watcher, download
from tests.support.helpers import IONODB, load, rows, run
from tests.support.madrigal_files import write_profiles
from tests.support.madrigal_site import USER, Experiment, File, Reply, madrigal_site
from tests.support.prefect_server import eventually
from tests.support.scarcity import at_most

HOME = "/opt/madrigal/experiments/2021/tro/09mar21"
FIRST = f"{HOME}/tro210309g.001.hdf5"
FLAGS = [part for key, text in USER.items() for part in (f"--{key.replace('_', '-')}", text)]
GET, FILES, TIMES = "getMadfile.cgi", "getExperimentFilesService.py", "listFileTimesService.py"
TRACEBACK = "  File &quot;views.py&quot;, line 7, in get\n" * 20 + "ValueError: no such thing\n"


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    """Three files that differ in their temperatures, and a larger one."""
    path = tmp_path_factory.mktemp("contents") / "a.hdf5"
    made = []
    for ti in (500.0, 600.0, 700.0):
        write_profiles(path, ti=[ti] * 5)
        made.append(path.read_bytes())
    with h5py.File(path, "a") as file:
        file["padding"] = np.random.default_rng(1).random(40_000)
    return [*made, path.read_bytes()]


@pytest.fixture
def site(contents):
    with madrigal_site() as site:
        site.experiments.append(Experiment([File(FIRST, contents[0])]))
        yield site


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "deep/in/mirror"


@pytest.fixture
def fetch(site, folder):
    def fetch(url=None, watcher=None, limits=None, settings=None, **request):
        own = DownloadSettings(**USER | {"retries": 2, "retry_seconds": 0} | (settings or {}))
        return download(
            Request(url or site.url, folder, **request), Settings(limits=limits or Limits(), download=own), watcher
        )

    return fetch


def held(folder):
    """All but the journal and the lock."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in ("journal.jsonl", "lock"))
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def results(report):
    assert report.fault is None
    return [str(item.result) for item in report.items]


def failure(report):
    (item,) = report.having(Result.FAILED)
    return item.message


def test_default_files_come_once_and_load(site, fetch, folder, contents, sqlite_db):
    site.experiments[0].files += [File(f"{HOME}/old.hdf5", b"", category=3), File(f"{HOME}/rt.hdf5", b"", category=4)]
    site.experiments.append(Experiment([File(f"{HOME}b/a+b&c d@é%41.hdf5", contents[1], category=4, status="so, so")]))
    assert results(fetch()) == ["new", "new"]
    assert held(folder) == {"tro210309g.001.hdf5": contents[0], "a+b&c d@é%41.hdf5": contents[1]}
    sent = site.asked(GET)[0]
    assert [sent[key][0] for key in ("user_fullname", "user_email", "user_affiliation")] == list(USER.values())
    assert len(site.fetched()) == 2
    assert (results(fetch(site.url + "/")), site.fetched()) == (["unchanged", "unchanged"], [])
    (folder / ".ionodb-download/file.part").write_bytes(contents[2])
    assert load(sqlite_db, folder).counts()["loaded"] == 2
    assert rows(sqlite_db, "SELECT DISTINCT ti FROM plasma ORDER BY 1") == [(500.0,), (600.0,)]


def test_instruments_kinds_and_the_ends_of_the_period(site, fetch, contents):
    def daily(day, kinst=30, kindat=3410):
        file = File(f"{HOME}{day}/{kinst}-{kindat}-{day}.hdf5", contents[0], kindat)
        return Experiment([file], datetime(1998, 1, day), datetime(1998, 1, day + 1), kinst)

    site.experiments += [daily(1), daily(2), daily(3), daily(2, 32), daily(2, 72), daily(2, 30, 1)]

    def chosen(**request):
        return [item.path.stem for item in fetch(dry_run=True, **request).items]

    day = {"start": datetime(1998, 1, 2), "end": datetime(1998, 1, 3)}
    assert chosen(instruments=("MLH",), kindats=(3410,), **day) == ["30-3410-2", "32-3410-2"]
    assert chosen(instruments=(32, "72"), **day) == ["32-3410-2", "72-3410-2"]
    assert chosen(instruments=(30,), end=datetime(1998, 1, 2, 0, 0, 0, 1), kindats=(3410,)) == [
        "30-3410-1",
        "30-3410-2",
    ]
    assert len(chosen(start=datetime(1, 1, 1), end=datetime.max)) == 7
    assert "the experiments have 1, 3410" in fetch(kindats=(9,), **day).notes[0]
    assert "no experiment" in fetch(instruments=(9,)).notes[0]
    with pytest.raises(UsageError, match=r"no instrument 'mlx'\. Did you mean 'mlh'"):
        fetch(instruments=("mlx",))
    with pytest.raises(UsageError, match="must be after the start"):
        fetch(start=day["end"], end=day["end"])


def test_a_dry_run_writes_nothing_needs_no_user_and_foretells_the_places(site, fetch, folder, tmp_path, contents):
    site.experiments.append(Experiment([File(FIRST.replace("09mar21", "09mar21b"), contents[1])]))
    foretold = download(Request(site.url, folder, dry_run=True), Settings())
    assert (list(tmp_path.iterdir()), site.fetched()) == ([], [])
    with pytest.raises(UsageError, match="Give --user-name, --user-affiliation, or set"):
        download(Request(site.url, folder), Settings(download=DownloadSettings(user_email="a@b")))
    assert site.requests == []
    assert [item.path for item in foretold.items] == [item.path for item in fetch().items]


@pytest.mark.parametrize(
    ("has_times", "of_file", "of_experiment", "is_seen"),
    [
        (True, {"time": "2021-04-01 00:00:01"}, {}, True),
        (True, {"time": "2020-01-01 00:00:00"}, {}, True),
        (True, {"status": "final, again"}, {}, True),
        (True, {"category": 4}, {}, True),
        (True, {}, {"changed": 1}, False),
        (False, {}, {"changed": 1}, True),
        (False, {}, {"end": datetime(2021, 3, 10)}, True),
        (False, {}, {}, False),
    ],
)
def test_the_signs_of_a_change(site, fetch, folder, contents, has_times, of_file, of_experiment, is_seen):
    site.instead[TIMES] = None if has_times else Reply("Not Found", 404)
    assert bool(fetch().notes) != has_times
    site.experiments[0] = Experiment([File(FIRST, contents[1], **of_file)], **of_experiment)
    assert results(fetch()) == ["changed" if is_seen else "unchanged"]
    assert list(held(folder).values()) == [contents[is_seen]]


def test_one_request_gives_the_times_of_namesakes_in_an_experiments_subfolders(site, fetch, contents):
    site.experiments[0].files = files = [File(f"{HOME}/{inner}a.h5", contents[0]) for inner in ("", "x/", "y/")]
    assert (fetch().notes, site.asked(TIMES)) == ([], [{"expDir": [HOME]}])
    files[1].content, files[1].time = contents[1], "2022-01-01 00:00:00"
    assert results(fetch()) == ["unchanged", "changed", "unchanged"]


def test_a_lapse_of_file_times_fetches_nothing_and_hides_nothing(site, fetch, contents):
    fetch()
    site.fetched()
    site.instead[TIMES] = [Reply(TRACEBACK), Reply("", 500)]
    assert (results(fetch()), site.fetched()) == (["unchanged"], [])
    site.experiments[0].files = [File(FIRST, contents[1], time="2022-01-01 00:00:00")]
    assert results(fetch()) + results(fetch()) == ["unchanged", "changed"]


def test_a_real_time_file_with_no_time_is_compared_and_left_untouched(site, fetch, folder, contents):
    site.instead[TIMES], site.experiments[0].files[0].category = Reply("", 404), 4
    (item,) = fetch().items
    before = item.path.stat()
    assert (results(fetch()), site.fetched()) == (["unchanged"], [FIRST, FIRST])
    assert (item.path.stat().st_ino, item.path.stat().st_ctime_ns) == (before.st_ino, before.st_ctime_ns)
    site.experiments[0].files[0].content = contents[1]
    assert results(fetch()) == ["changed"]


def test_a_copy_that_is_lost_or_altered_comes_again_but_not_one_that_is_touched(site, fetch, contents):
    path = fetch().items[0].path
    os.utime(path, (1, 1))
    assert results(fetch()) == ["unchanged"]
    for harm, word in ((lambda: path.write_bytes(contents[1]), "altered"), (path.unlink, "missing")):
        harm()
        assert (fetch().items[0].message, path.read_bytes()) == (f"the copy here was {word}", contents[0])


def test_one_name_in_two_experiments_at_two_sites_and_on_a_file_of_the_users(site, fetch, folder, contents):
    folder.mkdir(parents=True)
    (folder / "tro210309g.001.hdf5").write_bytes(b"mine")
    site.experiments.append(Experiment([File(FIRST.replace("09mar21", "09mar21b"), contents[1])]))
    with madrigal_site() as other:
        other.experiments.append(Experiment([File(FIRST, contents[2])]))
        assert results(fetch()) + results(fetch(other.url)) == ["new"] * 3
        site.experiments.reverse()
        assert results(fetch()) + results(fetch(other.url)) == ["unchanged"] * 3
    assert sorted(held(folder).values()) == sorted([b"mine", *contents[:3]])
    assert {name.rpartition("/")[2] for name in held(folder)} == {"tro210309g.001.hdf5"}


def test_a_default_of_another_name_leaves_the_old_file_and_says_so(site, fetch, folder, contents, sqlite_db):
    fetch()
    site.experiments[0].files[0].category = 3
    site.experiments[0].files.append(File(FIRST.replace(".001", ".002"), contents[1]))
    _, old = fetch().items
    assert (old.result, old.known, "now offers 'tro210309g.002.hdf5'" in old.message) == ("withdrawn", False, True)
    assert [(item.result, item.known) for item in fetch().items] == [("unchanged", True), ("withdrawn", True)]
    assert (
        results(fetch(instruments=(30,))) + results(fetch(kindats=(1,))) + results(fetch(end=datetime(2000, 1, 1)))
        == []
    )
    site.instead[FILES] = Reply(TRACEBACK)
    assert results(fetch()) == ["failed"]
    load(sqlite_db, folder)
    assert rows(sqlite_db, "SELECT DISTINCT ti FROM clean_plasma WHERE ti IS NOT NULL") == [(600.0,)]


def test_a_file_that_moves_at_the_site_takes_its_old_place(site, fetch, folder, contents):
    fetch()
    site.experiments[0].files = [File(FIRST.replace("experiments", "experiments3"), contents[1])]
    site.experiments.insert(0, Experiment([], kinst=30))
    site.instead[FILES] = [Reply(TRACEBACK)]
    assert results(fetch()) == ["failed", "changed"]
    assert (results(fetch()), held(folder)) == (["unchanged"], {"tro210309g.001.hdf5": contents[1]})


def test_no_name_leads_out_of_the_folder_or_makes_anything_but_hdf5(site, fetch, folder, tmp_path, contents):
    taken = ["../../up.hdf5", f"{tmp_path}/absolute.hdf5", "/x/ionodb.toml", "/x/a.part"]
    refused = [
        "/x/..",
        "/x/",
        "/x/.ionodb-download",
        "..\\..\\a.h5",
        "a\x1b[2J.h5",
        "a\0.h5",
        "-rf",
        "é" * 200,
        "\u202e5h",
    ]
    site.experiments[0].files = [File(path, contents[0]) for path in taken + refused]
    assert results(fetch()) == ["new"] * len(taken) + ["failed"] * len(refused)
    names = ("up.hdf5", "absolute.hdf5", "ionodb.toml.hdf5", "a.part.hdf5")
    assert set(held(tmp_path)) == {f"deep/in/mirror/{name}" for name in names}


def test_a_link_in_the_folder_is_not_written_through(fetch, folder, tmp_path):
    folder.mkdir(parents=True)
    (folder / "tro210309g.001.hdf5").symlink_to(tmp_path / "outside")
    assert (results(fetch()), (tmp_path / "outside").exists()) == (["new"], False)


def test_another_sites_experiment_is_named_and_left(site, fetch):
    site.experiments[0].local = 0
    (item,) = fetch().items
    assert (item.result, "another site, 'Yonder'" in item.message, site.asked(FILES)) == ("skipped", True, [])


def test_lines_of_old_and_careless_servers(site, fetch):
    line = "100,u,name,2,Here,72,Radar,2021,3,9,23,59,61,2021,3,9,24,30,0,1"
    site.instead["getExperimentsService.py"] = Reply(f"\r\n{line}\r\n\r\n101,u,one, two,2,Here\r\n".encode() + b"\xff")
    site.instead[FILES] = Reply(f"{FIRST},6400,Kind,1,,1")
    report = fetch(start=datetime(2021, 3, 10, 0, 29))
    assert results(report) == ["failed", "failed", "new"]
    assert "cannot read the line '101,u,one, two" in report.items[0].message
    assert report.items[2].message == "the site marks it as private"


BAD_FILES = {
    "prose": (lambda _: Reply("<p>fileType 0 not allowed</p>"), "HDF5 file the site sent 'fileType 0 not allowed'", 1),
    "traceback": (lambda _: Reply(TRACEBACK), "ValueError: no such thing'", 1),
    "forbidden": (lambda _: Reply("No", 403), "HTTP 403, 'No'", 1),
    "error": (lambda _: Reply("", 500), "HTTP 500", 3),
    "come back tomorrow": (lambda _: Reply("", 503, {"Retry-After": 86400}), "HTTP 503", 1),
    "empty": (lambda _: Reply(), "ended after 0 bytes", 3),
    "short of its length": (lambda data: Reply(data[:-9], headers={"Content-Length": len(data)}), "is broken", 3),
    "short, with a true length": (lambda data: Reply(data[:-1]), "ended after", 3),
    "short, with no length": (lambda data: Reply([data[:70_000]]), "ended after 70,000 of", 3),
    "short gzip": (lambda data: Reply(gzip.compress(data)[:-4]), "gzip is cut short", 3),
    "damaged gzip": (lambda data: Reply(gzip.compress(data)[:-8] + bytes(8)), "is broken", 3),
    "damaged": (lambda data: Reply(data[:56] + b"\7" * 200 + data[256:]), "damaged file", 1),
    "endless prose": (lambda _: Reply(itertools.repeat(b"spam " * 999)), "the site sent 'spam spam", 1),
    "endless file": (lambda data: Reply(itertools.repeat(data)), "runs on far past", 1),
    "endless empty gzip": (lambda _: Reply(itertools.repeat(gzip.compress(b"") * 99)), "holds nothing", 1),
    "loop": (lambda _: Reply("", 302, {"Location": GET}), "redirects more than 5 times", 6),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_reply_never_replaces_a_good_file(site, fetch, folder, contents, case):
    reply, words, n_tries = BAD_FILES[case]
    fetch()
    site.fetched()
    site.experiments[0].files = [File(FIRST, contents[3], status="new")]
    site.instead[GET] = reply(contents[3])
    assert words in failure(fetch())
    assert (list(held(folder).values()), len(site.asked(GET))) == ([contents[0]], n_tries)
    site.instead.clear()
    assert (results(fetch()), list(held(folder).values())) == (["changed"], [contents[3]])


def test_a_stalled_or_trickling_reply_is_given_up(site, fetch, contents):
    def trickle():
        while not site.closing.wait(0.02):
            yield b"x"

    for body in (site.stalling(contents[3][:70_000]), trickle()):
        site.instead[GET] = Reply(body)
        assert "stalled for 1 s" in failure(fetch(settings={"timeout_seconds": 1, "retries": 0}))


@pytest.mark.parametrize(
    "storage", [{"libver": "latest"}, {"userblock_size": 1024}, {"libver": "latest", "userblock_size": 512}]
)
def test_every_kind_of_superblock_tells_a_whole_file_from_a_short_one(site, fetch, tmp_path, storage):
    with h5py.File(tmp_path / "a.h5", "w", **storage) as file:
        file["a"] = np.arange(99)
    whole = (tmp_path / "a.h5").read_bytes()
    site.instead[GET] = [Reply(whole[:-1]), Reply(whole)]
    assert fetch().items[0].path.read_bytes() == whole


def test_gzip_is_undone_whether_or_not_it_is_announced(site, fetch, folder, contents):
    packed, announced = gzip.compress(contents[3]), {"Content-Encoding": "gzip"}
    members = gzip.compress(contents[3][:9]) + gzip.compress(contents[3][9:])
    site.experiments[0].files = [File(f"{HOME}/{number}.h5", b"") for number in range(4)]
    site.instead[GET] = [
        Reply(packed),
        Reply(packed, 200, announced),
        Reply(gzip.compress(packed), 200, announced),
        Reply(members),
    ]
    site.instead[""] = Reply(gzip.compress(site.front_page.encode()), 200, announced)
    fetch()
    assert list(held(folder).values()) == [contents[3]] * 4


def test_waits_double_and_heed_the_site(site, fetch):
    class Listener(Watcher):
        retrying = (heard := []).append

    site.instead["getExperimentsService.py"] = [Reply("", 502)]
    site.instead[GET] = [Reply("", 500), Reply("", 503), Reply("", 429, {"Retry-After": 1})]
    began = time.monotonic()
    assert results(fetch(watcher=Listener(), settings={"retries": 3, "retry_seconds": 0.01})) == ["new"]
    assert [line.rpartition(" in ")[2] for line in Listener.heard] == ["0.01 s", "0.01 s", "0.02 s", "1 s"]
    assert time.monotonic() - began > 1


def test_one_file_does_not_stop_the_rest_but_a_site_that_goes_down_does(site, fetch, contents):
    site.experiments[0].files = [File(f"{HOME}/{number}.h5", contents[0]) for number in range(4)]
    site.instead = {GET: [Reply("", 500), None, Reply("", 503)], "": [None, None, Reply("", 503)]}
    report = fetch(settings={"retries": 0})
    assert ([item.result for item in report.items], "no longer answers" in report.fault) == (
        ["failed", "new", "failed"],
        True,
    )
    assert results(fetch()) == ["new", "unchanged", "new", "new"]


@pytest.mark.parametrize(
    ("service", "reply", "words"),
    [
        ("", Reply("<h1>It works</h1>"), "not the front page of a Madrigal site. It says 'It works'"),
        ("", Reply(itertools.repeat(b'"' * 9999)), "is over 4 MiB"),
        ("getExperimentsService.py", Reply(TRACEBACK), "in place of the list of experiments the site sent"),
        ("getInstrumentsService.py", Reply("Error occurred, sorry, so"), "in place of the list of instruments"),
    ],
)
def test_a_site_that_cannot_be_listed(site, fetch, service, reply, words):
    site.instead[service] = reply
    assert words in fetch(instruments=("tro",)).fault


def test_a_site_that_is_down_leaves_no_folder_and_no_password(fetch, tmp_path):
    with madrigal_site() as gone:
        pass
    fault = fetch(gone.url.replace("//", "//me:hunter2@")).fault
    assert (fault.startswith(f"{gone.url}: cannot connect"), list(tmp_path.iterdir())) == (True, [])


@pytest.mark.parametrize(
    "url", ["127.0.0.1", "ftp://127.0.0.1", "http://", "http://127.0.0.1:x", "http://127.0.0.1/?a", "http://["]
)
def test_what_is_no_address(fetch, url):
    with pytest.raises(UsageError, match="front page"):
        fetch(url)


def test_a_path_prefix_a_password_and_services_at_another_path(site, fetch):
    with madrigal_site("/data/mad%20rigal") as inner:
        inner.experiments = site.experiments
        inner.instead[""] = [Reply("", 301, {"Location": inner.prefix + "/"})]
        assert results(fetch(inner.url.replace("//", "//me:pw@"))) == ["new"]
        assert {headers["Authorization"] for headers in inner.headers} == {"Basic bWU6cHc="}
        inner.front_page, inner.services = '<a class="b" href="/cgi-bin/mad/accessData.cgi">', "/cgi-bin/mad"
        assert results(fetch(inner.url)) == ["unchanged"]


def test_no_other_server_is_contacted(site, fetch):
    with madrigal_site() as other:
        elsewhere = other.url.removeprefix("http:")
        for reference in (other.url, elsewhere, f"{site.url}@{elsewhere[2:]}"):
            site.instead = {GET: Reply("", 302, {"Location": f"{reference}/{GET}?user_email=secret"})}
            assert f"another, '{other.url}/{GET}', which was not contacted" in failure(fetch())
            for page in (Reply("", 301, {"Location": reference}), Reply(f'<a href="{reference}/accessData.cgi">')):
                site.instead = {"": page}
                assert "which was not contacted" in fetch().fault
        site.instead = {"": Reply(f'"@{elsewhere[2:]}/accessData.cgi')}  # joined as text, it would name the other
        assert "HTTP 404" in fetch().fault
        assert other.requests == []


def test_a_redirect_may_go_up_to_https_but_not_down():
    with connection.Connection("http://127.0.0.1", DownloadSettings(), print) as link:  # nothing is sent
        secure = link.within_site(link.url, "https://127.0.0.1/a")
        assert str(secure) == "https://127.0.0.1/a"
        with pytest.raises(connection.SiteFault, match="not contacted"):
            link.within_site(secure, "http://127.0.0.1/a")


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_https_needs_a_certificate_that_is_trusted(site, fetch, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    making = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test"
    names = ("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate)
    subprocess.run([*making.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with madrigal_site(tls=tls) as secure:
        secure.experiments = site.experiments
        assert ("certificate is not trusted" in fetch(secure.url).fault, secure.requests) == (True, [])
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert results(fetch(secure.url)) == ["new"]


def test_the_environments_proxy_is_used_but_not_for_loopback(site, fetch, monkeypatch):
    with madrigal_site() as proxy:
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("http_proxy", proxy.url)
        assert (results(fetch()), proxy.requests) == (["new"], [])
        monkeypatch.setattr(connection, "_is_loopback", lambda _: False)
        proxy.experiments, site.requests = site.experiments, []
        assert (results(fetch()), site.requests) == (["unchanged"], [])
        monkeypatch.setenv("http_proxy", proxy.url.replace("http://", "gopher://me:hunter2@"))
        assert "proxy or certificates cannot be used" in (fault := fetch().fault)
        assert "hunter2" not in fault


def test_a_file_too_large_for_the_limit_or_the_disk(site, fetch, folder, contents):
    site.experiments[0].files = [File(FIRST, contents[3]), File(f"{HOME}/next.h5", contents[3])]
    assert "limits.decompressed_bytes" in fetch(limits=Limits(decompressed_bytes=99_999)).items[0].message
    site.fetched()
    with at_most(resource.RLIMIT_FSIZE, 99_999):
        report = fetch()
    assert (report.fault, held(folder), site.fetched()) == (f"cannot write in {folder}: File too large", {}, [FIRST])
    site.instead[GET] = Reply(contents[3][:40] + (2**60).to_bytes(8, "little") + contents[3][48:])
    assert "are free" in fetch(limits=Limits(decompressed_bytes=2**61)).fault


def test_the_journal_survives_a_tear_a_crash_before_the_rename_and_its_own_loss(site, fetch, folder, contents):
    path, journal = fetch().items[0].path, folder / ".ionodb-download/journal.jsonl"
    line = journal.read_text()
    journal.write_text(line * 200 + line.replace('"place": "', '"place": "../') + "\n[1]\n\0\0" + line[:50])
    assert (results(fetch()), journal.read_text()) == (["unchanged"], line)
    journal.write_text(line + line[:50])
    site.experiments[0].files = [File(FIRST, contents[1], status="new")]
    assert results(fetch()) + results(fetch()) == ["changed", "unchanged"]
    path.write_bytes(contents[0])  # as if the line was written, and the rename never came
    assert results(fetch()) == ["changed"]
    shutil.rmtree(journal.parent)
    assert (results(fetch()), held(folder)) == (["unchanged"], {path.name: contents[1]})


def test_two_downloads_do_not_share_a_folder(fetch, folder):
    with Folder(folder).held():
        assert "another download is writing" in fetch().fault


@pytest.mark.parametrize(("stop", "code", "left"), [(signal.SIGINT, 130, 0), (signal.SIGKILL, -9, 1)])
def test_a_stopped_command_leaves_no_half_file_in_sight(site, fetch, folder, contents, stop, code, left):
    site.instead[GET] = [Reply(site.stalling(contents[3][:200_000]))]
    command = [*IONODB, "download", site.url, "--to", folder, *FLAGS]
    heeding = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 - a background job ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heeding) as process:
        eventually(lambda: (folder / ".ionodb-download/file.part").exists() or process.poll() is not None)
        process.send_signal(stop)
        assert ("Traceback" in process.stderr.read(), process.wait()) == (False, code)
    assert list(held(folder)) == [".ionodb-download/file.part"] * left
    assert (results(fetch()), list(held(folder))) == (["new"], ["tro210309g.001.hdf5"])


def test_the_command_with_settings_flags_and_a_sites_escapes(site, folder, tmp_path, contents):
    (tmp_path / "ionodb.toml").write_text("[download]\nuser_name = 'A'\nuser_email = 'a@b'\nuser_affiliation = 'C'")
    site.experiments.append(replace(site.experiments[0], name="\x1b]0;title\x07"))
    site.instead[FILES] = [None, Reply("\x1b[2J\x9b1m")]
    period = ("--instrument", "tro,30", "--kindat", "6400", "--start", "2021-3-9", "--end", "2021-3-10")
    done = run("download", site.url, "--to", folder, *period, "--user-name", "Me", cwd=tmp_path)
    assert (done.returncode, set("\x1b\x07\x9b") & set(done.stdout + done.stderr)) == (1, set())
    assert done.stdout.splitlines() == [
        f"new: {folder}/tro210309g.001.hdf5 ({len(contents[0]):,} bytes)",
        "Fetched 1 file (0.0 MB): 1 new, 0 changed, 0 unchanged, 0 withdrawn, 0 skipped, 1 failed.",
    ]
    assert [site.asked(GET)[0][key] for key in ("user_fullname", "user_email")] == [["Me"], ["a@b"]]

    again = CliRunner().invoke(app, ["download", site.url, "--to", str(folder), "--dry-run", "--json"])
    told = json.loads(again.stdout)
    assert (again.exit_code, told["unchanged"], told["error"], told["files"][0]["source"]) == (0, 1, None, FIRST)
    for flag, text in (("--user-email", "me"), ("--user-name", " "), ("--user-affiliation", "a\nb")):
        error = CliRunner().invoke(app, ["download", site.url, *FLAGS, flag, text]).exception
        assert (type(error), str(error).startswith(f"{flag} must be")) == (UsageError, True)
