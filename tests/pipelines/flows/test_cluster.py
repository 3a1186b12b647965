"""A real Dask scheduler and two workers, on loopback."""

import json
import subprocess
import sys
from contextlib import contextmanager

import pytest

from ionodb.cli.running import run_ingest
from ionodb.config import VERSION
from ionodb.config.errors import IonodbError
from ionodb.config.settings import Settings
from ionodb.config.settings.cluster import ClusterSettings
from ionodb.models.engines import lock_writers, transaction
from ionodb.pipelines.flows.batches import Batch
from ionodb.pipelines.flows.server import listen
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.ingest.run import IngestOptions
from ionodb.pipelines.sources.discover import discover
from ionodb.pipelines.store.database import writing
from tests.support.helpers import IONODB, invoke, only_on, scalar, try_load
from tests.support.plain_files import plain_file, snapshot, write
from tests.support.prefect_server import PATIENCE_SECONDS, eventually, last_run

pytestmark = pytest.mark.usefixtures("prefect_url")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def started(command, **options):
    with subprocess.Popen([*map(str, command)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask(folder, name, *arguments):
    command = (sys.executable, "-m", "dask", *arguments, *LOOPBACK)
    with (folder / f"{name}.log").open("w") as log, started(command, stdout=log, stderr=log, cwd=folder) as process:
        yield process


def worker(folder, name, scheduler):
    return dask(folder, name, "worker", scheduler, "--no-nanny", "--nthreads", 1, "--local-directory", folder)


@pytest.fixture(scope="module")
def new_database(absent_database):
    """Making the schema must stand kills and races too."""
    return absent_database


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scheduler")
    card = folder / "scheduler.json"
    with dask(folder, "scheduler", "scheduler", "--port", 0, "--scheduler-file", card):
        eventually(
            lambda: card.exists() and card.read_text().rstrip().endswith("}"), (folder / "scheduler.log").read_text
        )
        yield json.loads(card.read_text())["address"]


def on_cluster(database, folder, address, **settings):
    options = IngestOptions(ReadOptions(Settings(cluster=ClusterSettings(address, **settings))))
    return run_ingest(database, [folder], options, as_flow=False)


@only_on("postgresql")
def test_two_workers_of_which_one_is_killed_give_the_same_rows(scheduler, new_database, engine, tmp_path, request):
    database, unbroken, incoming = new_database(engine), new_database(engine), tmp_path / "in"
    for number in range(24):
        write(incoming / f"{number:02}.unb", plain_file(100 * number + 100, records=20, day=1 + number))
    write(incoming / "copy-of-00.unb", plain_file(100, records=20))
    write(incoming / "cut.unb", plain_file(5)[:-3])
    target = database.url.set(password="hunter2").render_as_string(hide_password=False)
    config = write(tmp_path / "ionodb.toml", f"db = '{target}'\n[cluster]\naddress = '{scheduler}'\n".encode())
    config.write_text(f"{config.read_text()}batch_files = 4\nwait_seconds = {PATIENCE_SECONDS}\n")
    blocked = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'"
    command = (*IONODB, "ingest", incoming, "--json", "--config", config)

    with worker(tmp_path, "doomed", scheduler) as doomed, worker(tmp_path, "survivor", scheduler):
        for name in ("doomed", "survivor"):
            eventually(lambda: "Registered to" in (tmp_path / f"{name}.log").read_text())  # noqa: B023
        with (
            writing(database) as connection,
            started(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as ingest,
        ):
            # Holding the writers' lock stops each worker with a batch's rows written but not committed.
            with transaction(connection):
                lock_writers(connection)
                eventually(lambda: ingest.poll() is not None or scalar(database, blocked) == 2)
                assert ingest.poll() is None, ingest.communicate()
                doomed.kill()
            out, said = ingest.communicate(timeout=PATIENCE_SECONDS)
        expected = try_load(unbroken, incoming).counts()
        assert (ingest.returncode, [line.split(":")[0] for line in said.splitlines()]) == (1, ["rejected"]), said
        assert {name: json.loads(out)[name] for name in expected} == expected
        assert expected["values"] == 24 * 20 * 6
        assert snapshot(database) == snapshot(unbroken)
        flow_run = last_run(request.getfixturevalue("prefect_url"), "ionodb-ingest")
        assert flow_run["state_type"] == "FAILED"

        # Whichever of the two copies was loaded is replaced, so the other, which has not changed, must be read again.
        first = scalar(database, "SELECT name FROM files WHERE name LIKE '%00.unb' AND status = 'loaded'")
        write(incoming / first, plain_file(7777))
        assert on_cluster(database, incoming, scheduler, batch_files=1).counts()["loaded"] == 2
        try_load(unbroken, incoming)
        assert snapshot(database) == snapshot(unbroken)
    logs = [path.read_text() for path in tmp_path.glob("*.log")]
    assert "hunter2" not in json.dumps([out, said, flow_run, *logs])


@only_on("postgresql")
def test_a_cluster_with_no_workers_is_an_error_not_a_hang(scheduler, db, tmp_path):
    write(tmp_path / "a.unb", plain_file(1000))
    with pytest.raises(IonodbError, match=r"has had no workers for 5 s|does not answer"):
        on_cluster(db, tmp_path, scheduler, wait_seconds=5)


def test_a_worker_with_other_readers_or_without_the_files_says_so(sqlite_db, tmp_path):
    from ionodb.pipelines.flows.cluster import unfit

    options = IngestOptions()
    candidates, _ = discover([write(tmp_path / "in/a.unb", plain_file(1000))])
    batch = Batch(sqlite_db, options, candidates, 0)
    assert unfit(batch, VERSION, options.stamp) is None
    assert "install the same version" in unfit(batch, "0.0", options.stamp)
    assert "install the same version" in unfit(batch, VERSION, "other readers")
    (tmp_path / "in").rename(tmp_path / "mounted-elsewhere")
    assert unfit(batch, VERSION, options.stamp).startswith(f"cannot see {tmp_path}/in/a.unb")


def test_a_scheduler_that_is_down_is_named(new_database, tmp_path):
    write(tmp_path / "a.unb", plain_file(1000))
    with listen() as listener:
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    with pytest.raises(IonodbError, match=rf"{address} \(cluster.address\) does not answer"):
        on_cluster(new_database("postgresql"), tmp_path, address, wait_seconds=1)


@pytest.mark.parametrize("command", [("ingest", "."), ("serve",)])
def test_sqlite_with_a_cluster_is_refused_with_the_reason(tmp_path, command):
    with listen() as ours:
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        (tmp_path / "ionodb.toml").write_text(f"serve.incoming = '.'\ncluster.address = '{address}'")
        done = invoke(*command, cwd=tmp_path)
    assert done.returncode == 2
    assert "is an SQLite file, which takes one writer at a time" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ionodb.toml"]
