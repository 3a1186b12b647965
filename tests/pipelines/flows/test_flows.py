"""The ingest, export and scan flows, run in this process against a real server."""

import json
import re
import tarfile

import pytest
from markdown_it import MarkdownIt

from ionodb.cli.running import run_export, run_ingest
from ionodb.config.errors import IonodbError
from ionodb.config.settings import Settings
from ionodb.models.engines import Database
from ionodb.pipelines.flows.runtime import prefect_api
from ionodb.pipelines.flows.server import listen
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.ingest.run import IngestOptions
from ionodb.pipelines.selection.terms import Selection
from tests.support.helpers import address, load, run, scalar
from tests.support.plain_files import plain_file, snapshot, write
from tests.support.prefect_server import eventually, last_run, of_run

AWKWARD_NAME = "<img src=x> [a](b) `|` **c**\n# d \x1b[31m.cbf"


@pytest.fixture
def api(prefect_url):
    return prefect_url


@pytest.fixture
def incoming(tmp_path):
    for number in range(3):
        write(tmp_path / f"in/{number}.unb", plain_file(1000 + 10 * number))
    return tmp_path / "in"


def finished_tasks(api, flow_run, count):
    def finished():
        tasks = [task for task in of_run(api, "task_runs", flow_run) if task["end_time"]]
        return len(tasks) == count and {task["name"].rpartition("-")[0]: task for task in tasks}

    return eventually(finished)


def test_a_configured_api_gets_a_green_flow_that_loads_what_a_direct_call_does(api, incoming, new_database):
    database, direct = new_database(), new_database()
    report = run_ingest(database, [incoming], IngestOptions(), as_flow=False)
    assert report.outcomes == load(direct, incoming).outcomes
    assert snapshot(database) == snapshot(direct)
    assert scalar(database, "SELECT loaded FROM runs") == 3
    flow_run = last_run(api, "ionodb-ingest")
    assert (flow_run["state_type"], flow_run["parameters"]["paths"]) == ("COMPLETED", [str(incoming)])
    (artifact,) = of_run(api, "artifacts", flow_run)
    assert "| 3 | 0 | 0 | 0 | 0 | 9 | 54 |" in artifact["data"]
    assert (flow_run["name"], flow_run["tags"]) == ("3 loaded", ["worked"])


def test_a_rejection_fails_the_flow_but_the_command_still_reports(api, incoming, sqlite_db):
    write(incoming / AWKWARD_NAME, plain_file(500)[:-3])
    done = run("ingest", incoming, "--json", db=sqlite_db)
    assert done.returncode == 1
    assert (json.loads(done.stdout)["loaded"], json.loads(done.stdout)["rejected"]) == (3, 1)
    assert [line.split(":")[0] for line in done.stderr.splitlines()] == ["rejected", "note"]  # of versions
    flow_run = last_run(api, "ionodb-ingest")
    assert flow_run["state_type"] == "FAILED"
    (artifact,) = of_run(api, "artifacts", flow_run)
    tokens = MarkdownIt("commonmark").enable("table").parse(artifact["data"])
    (naming,) = [token for token in tokens if "img" in token.content]
    assert naming.type == "code_block"
    assert naming.content.startswith(f"{incoming}/<img src=x> [a](b) `|` **c**\\n# d \\x1b[31m.cbf: ")


def test_a_lasting_fault_is_not_retried(api, incoming, sqlite_db, tmp_path):
    load(sqlite_db, incoming)
    out, selection = tmp_path / "out.unb", Selection(sources=["1.unb"])
    assert run_export(sqlite_db, out, selection, False, headers=False).n_records == 3
    assert out.read_bytes() == plain_file(1010)
    assert last_run(api, "ionodb-export")["state_type"] == "COMPLETED"
    with pytest.raises(IonodbError, match="--overwrite"):
        run_export(sqlite_db, out, selection, False)
    flow_run = last_run(api, "ionodb-export")
    assert flow_run["state_type"] == "FAILED"
    assert finished_tasks(api, flow_run, 1)["write"]["run_count"] == 1
    assert not any("Traceback" in log["message"] for log in of_run(api, "logs", flow_run))


def test_a_lost_connection_is_retried_and_no_password_reaches_prefect(api, tmp_path, new_database, postgres):
    with tarfile.open(write(tmp_path / "in/0.tar", b""), "w") as archive:
        archive.add(write(tmp_path / "member.unb", plain_file(9000)), "member.unb")
    write(tmp_path / "in/0.unb", plain_file(1)[:-3])
    for number in range(450):  # more than one transaction takes
        write(tmp_path / f"in/1-{number:03}.unb", plain_file(100 + number, records=1))
    target = new_database("postgresql").url.set(password="hunter2").render_as_string(hide_password=False)
    database, cuts = Database(target), []

    def cut_the_connection(done, _):
        if done == 430 and not cuts:
            cuts.append(scalar(database, "SELECT count(*) FROM files"))
            others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
            scalar(database, f"SELECT count(pg_terminate_backend(pid)) {others}")

    with prefect_api():
        from ionodb.pipelines.flows import ingest, steps

        with ingest.reporting(cut_the_connection):
            options = IngestOptions(ReadOptions(Settings(db=target)))
            report = steps.run(ingest.ingest_flow, database, [tmp_path / "in"], options)
    assert 2 < cuts[0] < 452
    expected = {"loaded": 451, "unchanged": 0, "skipped": 0, "waiting": 0, "rejected": 1, "records": 453}
    assert report.counts() == expected | {"values": 453 * 6}
    assert [outcome.known for outcome in report.rejected] == [False]
    flow_run = last_run(api, "ionodb-ingest")
    tasks = finished_tasks(api, flow_run, 3)
    assert tasks["load files"]["run_count"] == 2
    held = json.dumps([flow_run, tasks, of_run(api, "logs", flow_run), of_run(api, "artifacts", flow_run)])
    assert database.url.database in held
    assert "hunter2" not in held


def test_more_paths_than_prefect_takes_as_parameters(api, incoming, sqlite_db):
    assert run_ingest(sqlite_db, [incoming / "0.unb"] * 8000, IngestOptions(), False).counts()["loaded"] == 1
    assert last_run(api, "ionodb-ingest")["parameters"]["paths"][-1] == "and 7,950 more"


def test_an_api_that_is_down_is_named_without_its_password(incoming, sqlite_db, monkeypatch):
    with listen() as listener:
        port = listener.getsockname()[1]
    monkeypatch.setenv("PREFECT_API_URL", f"http://me:hunter2@127.0.0.1:{port}/api")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with pytest.raises(IonodbError, match=f"the Prefect API at http://127.0.0.1:{port}/api cannot be used") as caught:
        run_ingest(sqlite_db, [incoming], IngestOptions(), False)
    assert "hunter2" not in str(caught.value)


def test_a_scan_is_red_for_a_new_rejection_only_and_one_export_does_not_stop_another(
    api, incoming, sqlite_db, tmp_path, monkeypatch, capsys
):
    write(incoming / "cut.unb", plain_file(500)[:-3])
    write(incoming / "coming.unb.part", plain_file(600))
    write(incoming / "other.dat", plain_file(700))
    text = "[serve]\nincoming = 'in'\npatterns = ['*.unb*']\nsettle_seconds = 0\nworkers = 1\n"
    exports = "[[serve.exports]]\npath = 'none.unb'\nkindats = 1\n[[serve.exports]]\npath = 'all.unb'\n"
    monkeypatch.setenv("IONODB_CONFIG", str(config := tmp_path / "ionodb.toml"))
    monkeypatch.setenv("IONODB_DB", address(sqlite_db))

    def scan(settings):
        config.write_text(settings)
        with prefect_api():
            from ionodb.pipelines.flows import scan, steps

            report = steps.run(scan.scan_flow)
        flow_run = last_run(api, "ionodb-scan")
        (artifact,) = of_run(api, "artifacts", flow_run)
        return flow_run["state_type"], [outcome.status for outcome in report.exports], artifact["data"]

    state, refreshed, page = scan(text + exports)
    assert (state, refreshed) == ("FAILED", ["empty", "written"])
    assert "| 3 | 0 | 1 | 0 | 1 |" in page
    assert f"## Rejected\n\n    {incoming}/cut.unb: " in page

    state, refreshed, page = scan(text + exports)
    assert (state, refreshed) == ("COMPLETED", ["empty", "current"])
    assert [last_run(api, "ionodb-scan")[key] for key in ("name", "tags")] == ["idle", ["idle"]]
    assert f"## Rejected before, and not changed since\n\n    {incoming}/cut.unb: " in page

    write(incoming / "cut.unb", plain_file(500))
    write(incoming / "0.unb", plain_file(800, records=2, kinst=50, day=2))
    state, refreshed, page = scan(text + "[[serve.exports]]\npath = 'all.unb/under-a-file.unb'\n" + exports)
    assert (state, refreshed) == ("FAILED", ["failed", "empty", "written"])
    assert "| 2 | 2 | 1 | 0 | 0 |" in page
    (line,) = re.findall(rf"## Replaced\n\n    ({incoming}/0.unb: went: 3 records .*came: 2 records of Chat.*)", page)
    assert f"replaced: {line}\n" in capsys.readouterr().out
    flow_run = last_run(api, "ionodb-scan")
    assert (flow_run["name"], flow_run["tags"]) == ("2 loaded, 1 replaced, 1 exported", ["worked"])
