import json
import os
import re
from collections import Counter

import pytest

from ionodb.config.ssies_calibration import EXAMPLE
from ionodb.models.engines import transaction
from ionodb.pipelines.maintain.upgrade import upgrade_database
from tests.promises import user_program
from tests.support.helpers import address
from tests.support.plain_files import plain_file, write
from tests.support.releases import RELEASES, NoHistory, Release

CORRECTION = """UPDATE record_values SET value = 1050 WHERE code = 550 AND row_no = 1 AND record_id = (
    SELECT r.id FROM records r JOIN files f ON f.id = r.file_id WHERE f.name = 'corrected' AND r.record_no = 2)"""


@pytest.fixture(scope="package", params=RELEASES)
def release(request, tmp_path_factory):
    try:
        return Release.checked_out(request.param, tmp_path_factory.mktemp("release"))
    except NoHistory as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def run_steps(release, *steps):
    """Functions of `user_program`, run by the release. Gives the result of the last."""
    return json.loads(release.python(user_program.__file__, json.dumps(steps, default=str)).splitlines()[-1])


def documented(release):
    """Each table and view of the release's data dictionary, with its columns."""
    sections = re.findall(r"^### (\w+)\n(.*?)(?=^#|\Z)", release.page("data-dictionary.md"), re.DOTALL | re.MULTILINE)
    return {name: re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE) for name, text in sections}


def contents(database, names):
    """The rows of each table or view, in no order."""
    found = {}
    with database.connect() as connection:
        for name, columns in names.items():
            listed = ", ".join(f'"{column}"' for column in columns)
            sql = f'SELECT {listed} FROM "{name}"'
            found[name] = Counter(connection.exec_driver_sql(sql).cursor.fetchall())
    return found


@pytest.fixture(scope="package")
def written(release, absent_database, engine, day_folder, tmp_path_factory):
    """Written by a release: every sample format, a reduction, and a corrected, a rejected and a superseded file."""
    database, folder = absent_database(engine), tmp_path_factory.mktemp("promises")
    db, own = address(database), folder / "own"
    write(own / "corrected", plain_file(900))
    write(own / "rejected.cbf", plain_file(800)[:-7])
    write(own / "replaced", plain_file(700, day=2))
    run_steps(release, ["ingest", db, day_folder, own], ["reduce", db, EXAMPLE])
    write(own / "replaced", plain_file(600, day=2))
    with database.connect(write=True) as connection, transaction(connection):
        connection.exec_driver_sql(CORRECTION)
        connection.exec_driver_sql("INSERT INTO instruments (kinst, name) VALUES (31999, 'our own')")
    run_steps(release, ["ingest", db, own], ["refresh", db])
    return database


@pytest.fixture(scope="package")
def upgraded(release, written, absent_database):
    database = absent_database(written.kind, written)
    assert upgrade_database(database)[0] == release.revision
    return database
