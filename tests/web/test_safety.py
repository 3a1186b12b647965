"""What a server must withstand: odd text, paths, large requests, clients that leave, and a changing archive."""

import signal
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import psutil
import psycopg
import pytest
from madrigalWeb.madrigalWeb import MadrigalData

from ionodb.config.settings import Settings
from ionodb.pipelines.maintain.prefer import prefer
from ionodb.pipelines.store.database import reading
from ionodb.web.errors import Refusal
from ionodb.web.experiments import find_experiment
from ionodb.web.hapi import census
from ionodb.web.madrigal.products import find_product, products_of
from ionodb.web.site import Site
from tests.support.helpers import address, execute, load, run, try_load
from tests.support.plain_files import catalogue_record, data_record, plain_file, write
from tests.support.web_server import web_server

ODD = '<script>alert(1)</script>, "x" \\ Error occurred'
EVER = (1950, 1, 1, 0, 0, 0, 2030, 1, 1, 0, 0, 0)
PROFILES = {"dataset": "plasma/72/6000", "start": "1990Z", "stop": "1991Z"}


def soon(condition):
    deadline = time.monotonic() + 30
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def jobs_of(server):
    return [job for child in psutil.Process(server.process.pid).children() for job in child.children()]


@pytest.fixture(scope="module")
def odd(new_database, tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("secret-folder"), new_database()
    cards = catalogue_record(f"CEXPNAME {ODD}", f"CPI     {ODD}", f"C       {ODD}")
    write(folder / "<img src=x>,'\".unb", cards + plain_file(900, records=30))
    write(folder / "<b>cut.unb", plain_file(900)[:-8])
    try_load(database, folder)
    execute(database, "UPDATE instruments SET name = :odd, mnemonic = '../a,' WHERE kinst = 72", odd=f"{ODD}\nmore")
    execute(database, "UPDATE experiments SET name = :odd", odd=f"{ODD}\r\n1,2,3,4,5")
    settings = 'show_status = true\nmax_rows = 50\ntitle = "<i>A, B"\nurl = "https://example.org/iono/"'
    with web_server(database, settings) as server:
        yield server


def test_text_stays_text_in_pages(odd):
    number = odd.get("experiments", format="json").json()["experiments"][0]["id"]
    pages = [odd.get(path).text for path in ("", "experiments", f"experiments/{number}", "download", "hapi", "status")]
    pages += [odd.get(path, start=ODD, words=ODD, instrument=ODD).text for path in ("experiments", "download")]
    pages.append(odd.client.get("export", params={"filter": ODD}, headers={"accept": "text/html"}).text)
    for page in pages:
        assert not any(markup in page for markup in ("<script", "<img src=x", "<b>", "<i>", "secret-folder"))
    assert ["&lt;script&gt;" in page for page in pages] == [True] * 5 + [False] + [True] * 3
    assert "&lt;b&gt;cut.unb" in pages[5]
    headers = odd.get(f"experiments/{number}/headers.txt")
    assert ODD in headers.text
    assert (headers.headers["content-type"][:10], headers.headers["x-content-type-options"]) == (
        "text/plain",
        "nosniff",
    )


def test_text_stays_one_field_in_madrigals_lists(odd):
    client = MadrigalData(odd.url)
    assert next(each.latitude for each in client.getAllInstruments() if each.code == 72) == pytest.approx(
        69.58, abs=0.01
    )
    (experiment,) = client.getExperiments(72, *EVER)
    assert (experiment.startyear, experiment.name[:26]) == (1990, "<script>alert(1)</script>;")
    (file,) = client.getExperimentFiles(experiment.id)
    assert file.name.startswith("/experiments/1990/xxx/")
    assert client.isprint(file.name, "ti", "date2=1/1/1990", "a", "b", "c").split() == ["900.0", "901.0"]


def test_a_path_is_neither_opened_nor_shown(odd, tmp_path):
    own = write(tmp_path / "mine.hdf5", b"not for visitors")
    for path in (own, f"/experiments/1990/tro/1/../../../..{own}", f"..{own}"):
        for asked in (
            f"getMadfile.cgi?fileType=-2&fileName={path}",
            f"isprintService.py?parms=ti&file={path}",
            f"getParametersService.py?filename={path}",
            f"downloadWebFileService.py?expPath={path}",
            f"export?source={path}",
            f"experiments/{str(path).replace('/', '%2F')}",
        ):
            reply = odd.get(asked)
            assert reply.status_code in (400, 404), asked
            assert "mine" not in reply.text
            assert "visitors" not in reply.text


def test_rows_are_bounded(odd):
    assert (reply := odd.get("export", format="csv")).status_code == 413
    assert "more than 50 rows" in reply.text
    assert odd.get("export", end="1990-01-01T00:25").text.count("\n") == 51
    assert odd.get("export", end="1990-01-01T00:26").status_code == 413
    assert odd.get("hapi/data", **PROFILES).json()["status"]["code"] == 1408
    assert odd.client.post("madCalculator2Service.py", content=b"1" * 9_000_000).status_code == 413
    assert odd.temporary_files() == []


def test_under_a_prefix_whether_or_not_the_proxy_takes_it_off(odd):
    assert odd.get("iono/experiments/1").text == odd.get("experiments/1").text
    assert 'href="../style.css"' in odd.get("iono/experiments/1").text
    assert (
        MadrigalData(f"{odd.url}iono").getExperiments(72, *EVER)[0].url.startswith("https://example.org/iono/madtoc/")
    )


def test_visitors_are_not_recorded(odd):
    odd.get("isprintService.py", file="x", parms="ti", user_fullname="A Visitor", user_email="visitor@example.org")
    odd.get("getInstrumentsService.py", user_fullname="A Visitor")
    assert "isitor" not in odd.log()
    assert "127.0.0.1" not in odd.log()


def test_an_empty_archive_and_starting_and_stopping(sqlite_db, tmp_path):
    assert "there is no database" in run("web", "--db", tmp_path / "none.sqlite").stderr
    with web_server(sqlite_db) as server:
        assert server.url.startswith("http://127.0.0.1:")
        assert MadrigalData(server.url).getExperiments(0, *EVER) == []
        assert [server.get(path).status_code for path in ("", "experiments", "status", "export")] == [
            200,
            200,
            404,
            404,
        ]
        assert server.get("hapi/catalog").json()["catalog"] == []
        assert server.client.delete("experiments/1").status_code == 405
        taken = run("web", "--port", urlsplit(server.url).port, db=sqlite_db)
        assert (taken.returncode, "Give another --host or --port" in taken.stderr) == (1, True)
        children = psutil.Process(server.process.pid).children()
        server.process.send_signal(signal.SIGINT)
        assert (server.process.wait(30), server.log()) == (0, "Stopped.\n")
        soon(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))


STOPPED_AS_IT_STARTS = """
import signal, socket
from ionodb.cli.main import main

def socketpair(real=socket.socketpair):  # asyncio asks for one while it makes its loop
    signal.raise_signal(signal.SIGTERM)
    return real()

socket.socketpair = socketpair
main()
"""


def test_a_signal_just_after_the_address_was_given_stops_it_cleanly(sqlite_db):
    command = [sys.executable, "-c", STOPPED_AS_IT_STARTS, "web", "--port", "0", "--db", sqlite_db.path]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert (done.stdout[:7], done.stderr) == ("Serving", "Stopped.\n")


def test_listening_widely_is_warned_of(sqlite_db):
    with web_server(sqlite_db, "", "--host", "0.0.0.0") as server:
        assert "there is no login" in server.log()


def test_it_follows_the_archive_and_holds_nothing_between_requests(db, tmp_path):
    """Two beams that share a time lie side by side in one record."""
    load(db, write(tmp_path / "a", plain_file(900, records=2)))
    with web_server(db) as server:
        asked = PROFILES | {"parameters": "altitude_km,ti,record"}
        assert (
            server.get("hapi/data", **asked).text.splitlines()[0]
            == "1990-01-01T00:00:15.000000Z,200.0,201.0,900.0,901.0,0,0"
        )
        assert server.get("", format="json").json()["n_files"] == 1
        other_beam = data_record(700, rows=1).replace((9000).to_bytes(2), (4500).to_bytes(2))
        load(db, write(tmp_path / "b", other_beam))
        assert server.get("", format="json").json()["n_files"] == 2
        assert server.get("hapi/data", **asked).text.splitlines() == [
            "1990-01-01T00:00:15.000000Z,200.0,201.0,200.0,900.0,901.0,700.0,0,0,1",
            "1990-01-01T00:01:15.000000Z,200.0,201.0,NaN,900.0,901.0,NaN,0,0,-1",
        ]
        edge = {"start": "1990-001T00:00:15.000000001Z", "stop": "1990-01-01T00:01:15.0000001", "parameters": "Time"}
        assert server.get("hapi/data", **PROFILES | edge).text == "1990-01-01T00:01:15.000000Z\n"
        execute(db, "UPDATE plasma SET time = '1990-01-01 00:00:15'")
        assert server.get("hapi/data", **asked).status_code == 503
        assert server.get("hapi/data", **asked).text.count(",") == 15


def test_a_files_handle_changes_with_its_records(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a", plain_file(900)), write(tmp_path / "b", plain_file(800, records=1)))
    handles = []
    for name in ("a", "b"):
        prefer(sqlite_db, [name])
        with reading(sqlite_db) as connection:
            handles.append(products_of(connection, find_experiment(connection, 1))[0].handle)
            assert find_product(connection, handles[0]).handle == handles[-1]
    assert handles[0] != handles[1]


def test_datasets_counted_in_steps_and_after_a_choice(sqlite_db, tmp_path, monkeypatch):
    monkeypatch.setattr(census, "_STEP_ROWS", 3)
    load(
        sqlite_db, write(tmp_path / "a", b"".join(data_record(900, minute=n, rows=2 + 5 * (n == 4)) for n in range(9)))
    )
    load(sqlite_db, write(tmp_path / "b", data_record(800, minute=4, rows=3)))
    site, sizes = Site(sqlite_db, Settings()), []
    for name in ("b", "a"):
        prefer(sqlite_db, [name])
        with site.reading() as connection:
            (dataset,) = site.census.datasets(connection).values()
        sizes.append((dataset.size, dataset.first.minute, dataset.last.minute))
    assert sizes == [(3, 0, 8), (7, 0, 8)]


@pytest.mark.every_engine
def test_a_long_query_is_cut_off(db):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT count(*) FROM n"
    with pytest.raises(Refusal, match="was stopped"), Site(db, Settings()).reading(0.1) as connection:
        connection.exec_driver_sql(endless).all()


def test_a_broken_database_is_not_described_to_visitors(sqlite_db):
    with web_server(sqlite_db) as server:
        with closing(sqlite3.connect(sqlite_db.path)) as connection:
            connection.execute("DROP TABLE experiments")
        reply = server.get("experiments")
        assert (reply.status_code, sqlite_db.path.name in reply.text, "no such table" in server.log()) == (
            503,
            False,
            True,
        )


def test_a_long_reply_streams_whole(sqlite_db, tmp_path):
    load(sqlite_db, write(tmp_path / "a", plain_file(900, records=1400, rows=100)))
    with web_server(sqlite_db) as server:
        reply = server.get("hapi/data", **PROFILES, parameters="ti", format="binary")
        longer = server.get("hapi/data", **PROFILES)  # the other may be whole before the server has looked
    assert (longer.headers["transfer-encoding"], longer.text.count("\n")) == ("chunked", 1400)
    records = np.frombuffer(reply.content, [("time", "S27"), ("ti", "<f8", 100)])
    assert (len(records), records["time"][-1]) == (1400, b"1990-01-01T23:19:15.000000Z")
    assert (records["ti"] == 900 + np.arange(100)).all()


@contextmanager
def held_up(new_database, folder, settings):
    """A server whose exports stop in the middle, at a table that is locked; and the count of those that wait there."""
    load(database := new_database("postgresql"), write(folder / "a", plain_file(900)))
    with web_server(database, settings) as server, psycopg.connect(address(database).replace("+psycopg", "")) as holder:
        holder.execute("LOCK TABLE value_rows")
        sql = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'value_rows'::regclass"
        yield server, holder, lambda: holder.execute(sql).fetchone()[0]


def asking(server, path):
    parts = urlsplit(server.url)
    visitor = socket.create_connection((parts.hostname, parts.port))
    visitor.sendall(f"GET /{path} HTTP/1.1\r\nHost: here\r\n\r\n".encode())
    return visitor


def test_turns_and_clients_that_leave(new_database, tmp_path):
    with held_up(new_database, tmp_path, "max_exports = 1\nmax_waiting = 1") as (server, holder, n_held):
        with asking(server, "export?format=hdf5"), asking(server, "export"):
            soon(lambda: n_held() == 1 and len(server.temporary_files()) == 2)
            assert len(jobs_of(server)) == 1
            busy = server.get("export")
            assert (busy.status_code, busy.headers["retry-after"]) == (503, "30")
            assert server.get("experiments").status_code == 200
        soon(lambda: not (n_held() or jobs_of(server) or server.temporary_files()))

        with ThreadPoolExecutor(2) as pool:
            replies = [pool.submit(server.get, "export") for _ in range(2)]
            soon(lambda: len(server.temporary_files()) == 2)
            holder.rollback()
        assert [reply.result().text.count("\n") for reply in replies] == [7, 7]

        holder.execute("LOCK TABLE value_rows")
        with asking(server, "export"):
            soon(n_held)
            server.process.kill()
            soon(lambda: not (n_held() or server.temporary_files()))


def test_time_is_bounded(new_database, tmp_path):
    with held_up(new_database, tmp_path, "max_seconds = 0.5") as (server, _, n_held):
        assert "more than 0.5 seconds" in (reply := server.get("export")).text
        assert reply.status_code == 503
        soon(lambda: not (n_held() or jobs_of(server) or server.temporary_files()))
