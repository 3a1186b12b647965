"""`serve --check`."""

import os

import pytest

from ionodb.config.errors import IonodbError, UsageError
from ionodb.models.engines import Database
from ionodb.pipelines.flows.checks import check_database, check_schedule
from ionodb.pipelines.flows.plan import load_plan
from ionodb.pipelines.flows.server import listen
from ionodb.pipelines.store.database import exists
from tests.support.helpers import execute, run


def settings(folder, text=""):
    (folder / "in").mkdir(exist_ok=True)
    (folder / "ionodb.toml").write_text(f"[serve]\nincoming = 'in'\n{text}")
    return folder / "ionodb.toml"


def closed_port():
    with listen() as listener:
        return listener.getsockname()[1]


def test_the_command_leaves_nothing_behind_and_fails_on_a_server_that_is_down(tmp_path):
    settings(tmp_path, "cron = '0 0 L * *'")
    options = {"cwd": tmp_path, "env": os.environ | {"PREFECT_HOME": str(tmp_path / "home"), "no_proxy": "127.0.0.1"}}
    assert run("serve", "--check", **options).returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "ionodb.toml"]
    settings(tmp_path)
    done = run("serve", "--check", "--db", f"postgresql://me:hunter2@127.0.0.1:{closed_port()}/iono", **options)
    assert (done.returncode, "127.0.0.1" in done.stderr, "hunter2" in done.stderr) == (1, True, False)
    options["env"]["PREFECT_API_URL"] = f"http://127.0.0.1:{closed_port()}/api"
    done = run("serve", "--check", **options)
    assert (done.returncode, "the Prefect API at" in done.stderr) == (1, True)


@pytest.mark.every_engine
def test_a_database_passes_unchanged_until_it_has_drifted(absent_database, engine, db):
    check_database(absent := absent_database(engine))
    assert not exists(absent)
    before = db.path and db.path.read_bytes()
    check_database(db)
    assert (db.path and db.path.read_bytes()) == before
    execute(db, "ALTER TABLE runs ADD COLUMN mine integer")
    with pytest.raises(IonodbError, match=r"runs\.mine is not ours"):
        check_database(db)


def test_a_file_that_cannot_be_the_database(tmp_path):
    with pytest.raises(IonodbError, match="typo does not exist"):
        check_database(Database(tmp_path / "typo/a.sqlite"))
    with pytest.raises(IonodbError, match=r"ionodb\.toml"):
        check_database(Database(settings(tmp_path)))


def test_a_role_that_may_only_read(new_database):
    database = new_database("postgresql")
    execute(database, "CREATE ROLE only_checks LOGIN")
    execute(database, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO only_checks")
    with pytest.raises(IonodbError, match="may not write to"):
        check_database(Database(database.url.set(username="only_checks").render_as_string()))


@pytest.mark.parametrize("quickly", [False, True])
@pytest.mark.parametrize("cron", ["0 0 LW * *", "0 0 * * 5L", "0 0 L/2 * *", "0 0 * * 5#2,1"])
def test_cron_that_prefect_refuses(tmp_path, cron, quickly):
    with pytest.raises(UsageError, match=r"line 3: serve\.cron: Prefect does not accept"):
        check_schedule(load_plan(settings(tmp_path, f"cron = '{cron}'")), quickly=quickly)
