"""`ionodb serve` and `--flow`, as real processes with real servers."""

import os
import re
import signal
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import pairwise

import httpx
import psutil
import pytest

from ionodb.models.engines import Database, transaction
from ionodb.pipelines.flows.server import listen
from ionodb.pipelines.store.database import writing
from tests.support.helpers import IONODB, invoke, rows, run
from tests.support.plain_files import plain_file, write
from tests.support.prefect_server import PATIENCE_SECONDS, PLAIN_HTTP, ask, eventually, of_run

SETTINGS = """db = "archive.sqlite"
[serve]
incoming = "in"
name = "{name}"
settle_seconds = {settle}
{schedule}
[[serve.exports]]
path = "out/all.unb"
headers = false
"""


class Command:
    """A command in a session of its own, as a terminal would have it."""

    def __init__(self, folder, *arguments, **environment):
        self.log = folder / "said.txt"
        with self.log.open("w") as log:
            options = {"cwd": folder, "env": os.environ | environment, "start_new_session": True}
            self.process = subprocess.Popen([*IONODB, *arguments], stdout=log, stderr=log, **options)

    def said(self):
        return self.log.read_text()

    def until(self, condition):
        def met():
            assert self.process.poll() is None, self.said()
            return condition()

        return eventually(met, self.said)

    def says(self, pattern):
        return self.until(lambda: re.search(pattern, self.said()))

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def child(self, module):
        (found,) = [
            child for child in psutil.Process(self.process.pid).children() if module in " ".join(child.cmdline())
        ]
        return found

    def end(self, number):
        """Sends a signal, sees that nothing is left behind, and gives the exit code."""
        children = self.children()
        assert children
        (os.killpg if number == signal.SIGINT else os.kill)(self.process.pid, number)
        code = self.process.wait(PATIENCE_SECONDS)
        eventually(lambda: not any(map(is_alive, children)), lambda: str(children))
        assert "Traceback" not in self.said()
        return code


@contextmanager
def running(folder, *arguments, **environment):
    command = Command(folder, *arguments, **environment)
    try:
        yield command
    finally:
        command.process.kill()
        command.process.wait()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def settle(folder, schedule="cron = '0 0 1 1 *'", settle=0):
    (folder / "in").mkdir(exist_ok=True)
    name = re.sub(r"\W", "-", folder.name)
    (folder / "ionodb.toml").write_text(SETTINGS.format(schedule=schedule, settle=settle, name=name))
    return Database(folder / "archive.sqlite")


def runs(api, folder, *types):
    served = {"name": {"any_": [re.sub(r"\W", "-", folder.name)]}}
    in_state = {"state": {"type": {"any_": types}}}
    return ask(api, "flow_runs", deployments=served, flow_runs=in_state, sort="START_TIME_ASC")


@contextmanager
def being_written(path, data):
    """The first half of a file, written over and over until the block ends."""
    done = threading.Event()

    def keep_writing():
        while not done.wait(0.05):
            path.write_bytes(data[: len(data) // 2])

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        yield
    finally:
        done.set()
        writer.join()
    path.write_bytes(data)


def test_on_its_own_server_a_dropped_file_reaches_sql_and_the_export_while_a_half_written_one_waits(tmp_path):
    database, export = settle(tmp_path, "interval_seconds = 2", settle=3), tmp_path / "out/all.unb"
    first, second, home = plain_file(1000), plain_file(2000, day=2), tmp_path / "users-own-prefect"
    with running(tmp_path, "serve", PREFECT_HOME=str(home)) as serve:
        serve.until(serve.children)
        with being_written(tmp_path / "in/second.unb", second):
            write(tmp_path / "in/first.unb", first)
            write(tmp_path / "in/.third.unb.Ab12Cd", plain_file(3000))
            ui = serve.says(r"Prefect UI: (http://127\.0\.0\.1:\d+)\n")[1]
            api = f"{ui}/api"
            assert "<html" in httpx.get(ui, **PLAIN_HTTP).text
            server = serve.child("flows.server")
            assert {c.laddr.ip for c in server.net_connections() if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
            server_settings = httpx.get(f"{api}/admin/settings", **PLAIN_HTTP).json()["server"]
            assert server_settings["analytics_enabled"] is False
            again = run("serve", cwd=tmp_path)
            assert (again.returncode, "another `ionodb serve` is running" in again.stderr) == (1, True)

            serve.says("scanned: 1 loaded, 0 unchanged, 1 skipped, 1 waiting, 0 rejected\n.* export written")
            assert rows(database, "SELECT name, status, n_records FROM files") == [("first.unb", "loaded", 3)]
            assert export.read_bytes() == first
        serve.until(lambda: export.read_bytes() == first + second)
        temperatures = "SELECT DISTINCT value FROM measurements WHERE mnemonic = 'ti' ORDER BY value"
        assert rows(database, temperatures) == [(1000,), (1001,), (2000,), (2001,)]

        finished = serve.until(lambda: len(found := runs(api, tmp_path, "COMPLETED")) >= 3 and found)
        assert all(before["end_time"] <= after["start_time"] for before, after in pairwise(finished))
        # Runs take longer than the interval, and those that fall due meanwhile are dropped, not queued.
        scheduled = [(before, after) for before, after in pairwise(finished) if after["auto_scheduled"]]
        assert scheduled
        assert all(before["start_time"] < after["expected_start_time"] for before, after in scheduled)
        assert all(len(of_run(api, "artifacts", flow_run)) == 1 for flow_run in finished)
        assert serve.end(signal.SIGINT) == 0
    assert serve.said().count("export written") == 2
    assert serve.said().endswith("Stopped.\n")
    assert not home.exists()


def test_killed_in_a_run_it_leaves_no_child_and_a_restart_carries_on(tmp_path, prefect_url):
    database, api = settle(tmp_path), prefect_url
    write(tmp_path / "in/first.unb", plain_file(1000))
    with writing(database) as connection, transaction(connection), running(tmp_path, "serve") as serve:
        serve.until(lambda: runs(api, tmp_path, "RUNNING"))  # and held there by our transaction
        assert len(serve.children()) >= 2
        assert serve.end(signal.SIGKILL) == -signal.SIGKILL
    # Prefect's runner wants a folder of this name, which another user may own. A file stops root too.
    taken = write(tmp_path / "tmp/runner_storage", b"")
    with running(tmp_path, "serve", TMPDIR=str(taken.parent)) as serve:
        assert serve.says("scanned: 1 loaded|the runner ended.*")[0] == "scanned: 1 loaded"
        serve.until(lambda: runs(api, tmp_path, "COMPLETED"))
        assert len(runs(api, tmp_path, "CRASHED")) == 1
        assert "Prefect UI" not in serve.said()

        write(tmp_path / "in/second.unb", plain_file(2000, day=2))
        serve.child("flows.runner").kill()
        serve.says("(?s)the runner ended .it was ended by signal 9.; starting again.*scanned: 1 loaded, 1 unchanged")
        serve.until(lambda: len(runs(api, tmp_path, "COMPLETED")) == 2)

        (by_hand,) = ask(api, "deployments", flows={"name": {"any_": ["ionodb-standing-exports"]}})
        start = f"{api}/deployments/{by_hand['id']}/create_flow_run"  # which Prefect refuses while its SQLite is busy
        serve.until(lambda: httpx.post(start, json={}, **PLAIN_HTTP).is_success)
        serve.says("export written: .*: it was asked for")
        assert serve.end(signal.SIGTERM) == 0
    assert list(taken.parent.iterdir()) == [taken]
    assert len(list(tmp_path.glob(".ionodb/*/prefect-runner/*/*"))) <= 1  # of three runners, two of them killed
    assert (tmp_path / "out/all.unb").read_bytes() == plain_file(1000) + plain_file(2000, day=2)
    deployments = ask(api, "deployments", deployments={"name": {"like_": "test_killed_in_a_run"}})
    assert {d["entrypoint"].rpartition(".")[2]: len(d["schedules"]) for d in deployments} == {
        "exports_flow": 0,
        "scan_flow": 1,
    }


def test_a_runner_that_keeps_dying_is_started_ever_less_often(tmp_path, prefect_url):
    settle(tmp_path)
    with running(tmp_path, "serve") as serve:
        for starts in (1, 2):
            serve.until(lambda starts=starts: serve.said().count("Serving the deployment") == starts)
            serve.child("flows.runner").kill()
        assert serve.says(r"(?s)again in (\d+) s.*again in (\d+) s").groups() == ("1", "2")


def test_once_scans_on_a_temporary_server_and_leaves_nothing_behind(tmp_path):
    settle(tmp_path)
    write(tmp_path / "in/first.unb", plain_file(1000))
    write(tmp_path / "in/cut.unb", plain_file(2000)[:-3])
    (temporary := tmp_path / "tmp").mkdir()
    done = run("serve", "--once", cwd=tmp_path, env=os.environ | {"TMPDIR": str(temporary)})
    assert (done.returncode, done.stderr) == (1, "Starting a temporary Prefect server...\n")
    assert "scanned: 1 loaded, 0 unchanged, 0 skipped, 0 waiting, 1 rejected" in done.stdout
    assert (tmp_path / "out/all.unb").read_bytes() == plain_file(1000)
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_temporary_server_ends_with_its_command(tmp_path, number):
    (temporary := tmp_path / "tmp").mkdir()
    with running(tmp_path, "ingest", "tmp", "--flow", TMPDIR=str(temporary)) as ingest:
        ingest.until(lambda: any(child.num_threads() > 1 for child in ingest.children()))
        assert ingest.end(number) != 0
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"in"', '["in", "typo"]', "line 3: serve.incoming[2]: there is no folder"),
        ("out/all", "in/all", "line 8: serve.exports[1].path: lies in an incoming folder"),
        ("headers = false", "format = 'xls'", "line 9: serve.exports[1].format: cannot export as 'xls'"),
        ("headers = false", "start = 'soon'", "line 9: serve.exports[1].start: "),
        ("headers = false", "start = 2001-01-01\nend = 2000-01-01", "line 10: serve.exports[1].end: the end"),
        ("0 0 1 1 *", "0 0 LW * *", "line 6: serve.cron: Prefect does not accept '0 0 LW * *'"),
        ("settle_seconds = 0", "port = PORT", "line 5: serve.port: cannot listen on port"),
    ],
)
def test_a_setting_that_cannot_be_used_is_named_before_anything_starts(tmp_path, old, new, message):
    settle(tmp_path)
    config = tmp_path / "ionodb.toml"
    with listen() as taken:
        config.write_text(config.read_text().replace(old, new.replace("PORT", str(taken.getsockname()[1]))))
        done = invoke("serve", cwd=tmp_path)
    assert done.returncode == 2
    assert f"ionodb.toml, {message}" in done.stderr
    assert not (tmp_path / "archive.sqlite").exists()


def test_the_example_is_a_start(tmp_path):
    missing = run("serve", cwd=tmp_path)
    assert (missing.returncode, "ionodb serve --example" in missing.stderr) == (2, True)
    (tmp_path / "ionodb.toml").write_text(invoke("serve", "--example").stdout)
    (tmp_path / "incoming").mkdir()
    assert run("serve", "--check", cwd=tmp_path).returncode == 0
