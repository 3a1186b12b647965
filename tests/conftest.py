"""Real databases and real files for the tests."""

import fcntl
import hashlib
import itertools
import os
import shutil
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ionodb.models.engines import Database
from ionodb.pipelines.formats.samples import write_day
from ionodb.pipelines.maintain.upgrade import upgrade_database
from tests.support import speed
from tests.support.helpers import ENGINES, IN_FULL, load
from tests.support.postgres_server import NOT_INSTALLED, postgres_server, programs
from tests.support.prefect_server import RUNNING, shared_server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
_numbers = itertools.count()
# These start early, so that no worker is left alone with one at the end. `make quick` leaves them out.
SLOW_FILES = (
    "test_processes.py",
    "test_releases.py",
    "test_upgrade.py",
    "test_day.py",
    "test_mutation.py",
    "test_packaging.py",
    "test_cluster.py",
    "test_serve.py",  # last, since its own Prefect servers start more quickly after the shared one
)
FIRST_FILES = ("test_sqlite_users.py", *SLOW_FILES)  # that one forks, which is quicker while its worker is small


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory, pytestconfig):
    """The developer's own database, settings and Prefect server stay out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("PREFECT_") or name in ("IONODB_DB", "IONODB_CONFIG"):
                patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("DO_NOT_TRACK", "1")
        patch.setenv("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
        speed.start_processes_lightly(patch, tmp_path_factory.mktemp("no-certificates"))
        speed.remember_the_model_field(patch)
        if not IN_FULL and hasattr(pytestconfig, "cache"):
            speed.start_prefect_from_a_copy(patch, pytestconfig.cache)
        yield


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives a folder that only the first of the workers to ask for its key fills. Tests only read it."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def folder_of(key, fill):
        folder = shared / f"once-{hashlib.sha256(repr(key).encode()).hexdigest()[:12]}"
        with folder.with_suffix(".lock").open("w") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX)
            if not folder.with_suffix(".whole").exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                folder.with_suffix(".whole").touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files and of independent answers."""
    folder = os.environ.get("IONODB_TEST_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    reason = "set IONODB_TEST_DATA to the folder of real files"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def postgres_installed():
    if not programs():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(NOT_INSTALLED)


@pytest.fixture(scope="session")
def postgres(postgres_installed):
    # No test crashes this server, and its hundreds of databases are each used once.
    with postgres_server(fsync="off", full_page_writes="off", autovacuum="off") as server:
        yield server


@pytest.fixture(scope="session")
def absent_database(request, tmp_path_factory):
    """Names a database of an engine. It has no schema, unless it is the copy of another."""

    def make(engine="sqlite", copy_of=None):
        if engine != "postgresql":
            path = tmp_path_factory.mktemp("db") / f"test.{engine}"
            return Database(shutil.copy(copy_of.path, path) if copy_of else path)
        server, name = request.getfixturevalue("postgres"), f"test{next(_numbers)}"
        server.execute(f"CREATE DATABASE {name} TEMPLATE {copy_of.url.database if copy_of else 'template1'}")
        return Database(server.url(name))

    return make


@pytest.fixture(scope="session")
def new_loaded(absent_database, made_once):
    """Makes a database of an engine that holds files or folders which never change. It is the copy of a first one."""

    def build(engine, paths):
        if paths:
            load(database := absent_database(engine, template(engine, ())), *paths)
        else:
            upgrade_database(database := absent_database(engine))
        return database

    @cache
    def template(engine, paths):
        if engine == "postgresql":  # each worker has its own server
            return build(engine, paths)
        folder = made_once((engine, paths), lambda folder: shutil.move(build(engine, paths).path, folder))
        return Database(folder / f"test.{engine}")

    return lambda engine, *paths: absent_database(engine, template(engine, paths))


@pytest.fixture(scope="session")
def new_database(new_loaded):
    """Makes an empty database of an engine."""
    return lambda engine="sqlite": new_loaded(engine)


@pytest.fixture(scope="session")
def day_folder(made_once):
    """The synthetic day's files."""
    return made_once("day", lambda folder: write_day(folder / "samples")) / "samples"


@pytest.fixture(scope="session")
def day_files(day_folder):
    return sorted(path for path in day_folder.rglob("*") if path.is_file() and path.name != "README.txt")


@pytest.fixture(scope="session")
def new_day(new_loaded, day_folder):
    """Makes a database of an engine that holds the synthetic day."""
    return lambda engine="sqlite": new_loaded(engine, day_folder)


@pytest.fixture(scope="session", params=ENGINES)
def engine(request):
    return request.param


def _for_one_test(database):
    yield database
    if database.path:
        shutil.rmtree(database.path.parent, ignore_errors=True)


@pytest.fixture
def db(new_database, engine):
    """An empty database, on each engine that the test runs on."""
    yield from _for_one_test(new_database(engine))


@pytest.fixture
def sqlite_db(new_database):
    """An empty database, for tests of what cannot depend on the engine."""
    yield from _for_one_test(new_database("sqlite"))


@pytest.fixture
def prefect_url(monkeypatch):
    """Configures the shared server as the Prefect API, for this process and the commands that it runs."""
    url = shared_server().api_url
    monkeypatch.setenv("PREFECT_API_URL", url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return url


def pytest_runtest_teardown(nextitem):
    """An idle Prefect server keeps polling its database."""
    if nextitem is None or "prefect_url" not in nextitem.fixturenames:
        RUNNING.close()


def pytest_configure():
    speed.collect_garbage_seldom()
    if not IN_FULL:  # which needs more room
        speed.keep_temporary_files_in_memory()


def pytest_collection_finish():
    speed.collect_garbage_seldom()


def pytest_terminal_summary(terminalreporter):
    if not programs():
        terminalreporter.write_line(f"{NOT_INSTALLED}, so no test of it ran.", yellow=True)


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold the time, as gzip's do, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes | bytearray) else None


def _group(item):
    """Tests of one group run together in one worker. A Prefect server is slow to start, so its users are one group."""
    return "prefect" if "prefect_url" in item.fixturenames else item.path.relative_to(item.config.rootpath).as_posix()


def _turn(item):
    name = item.path.name
    place = FIRST_FILES.index(name) if name in FIRST_FILES else len(FIRST_FILES)
    return _group(item) != "prefect", place, item.path


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    """Unless IONODB_TEST_ENGINES is set, only tests marked `every_engine` go beyond SQLite."""

    def is_wanted(item):
        engine = item.callspec.params.get("engine", "sqlite") if hasattr(item, "callspec") else "sqlite"
        return engine == "sqlite" or IN_FULL or item.get_closest_marker("every_engine")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)
    for item in items:
        if _group(item) == "prefect" or item.path.name in SLOW_FILES:
            item.add_marker("slow")
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            item.add_marker(pytest.mark.xdist_group(_group(item)))
    yield
    # pytest has ordered them by engine, which would make each file's fixtures once for each.
    items.sort(key=_turn)
