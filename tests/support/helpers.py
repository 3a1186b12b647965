"""Short ways to do what users do."""

import gc
import io
import os
import signal
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest
import sqlalchemy as sa

from ionodb.cli.main import main
from ionodb.config.settings import Settings
from ionodb.models.engines import transaction
from ionodb.pipelines.formats.contract import ReadOptions
from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.store.database import reading, writing

ENGINES = os.environ.get("IONODB_TEST_ENGINES", "sqlite,postgresql,duckdb").split(",")
IN_FULL = "IONODB_TEST_ENGINES" in os.environ
"""As in CI: every database test runs on every engine that is named."""
IONODB = (sys.executable, "-m", "ionodb")


def only_on(*engines):
    """For a slow test of some engines. Like any other, it goes beyond SQLite only if IONODB_TEST_ENGINES is set."""
    return pytest.mark.parametrize("engine", [name for name in engines if name in ENGINES], indirect=True)


def try_load(database, *paths, settings=None, workers=1, **read_options):
    return ingest(database, paths, IngestOptions(ReadOptions(settings or Settings(), **read_options), workers))


def load(database, *paths, **options):
    """Ingest, and insist that nothing was rejected."""
    report = try_load(database, *paths, **options)
    assert [(outcome.path, outcome.message) for outcome in report.rejected] == []
    return report


def other_notes(report):
    """An export's notes, but for the line on what Madrigal would make of it."""
    return [note for note in report.notes if not note.startswith("Madrigal would")]


def rows(database, sql, **parameters):
    """A query's rows as tuples. SQLite gives times as text, so compare times as `str(time)`."""
    with reading(database) as connection:
        return connection.execute(sa.text(sql), parameters).cursor.fetchall()


def scalar(database, sql, **parameters):
    ((value,),) = rows(database, sql, **parameters)
    return value


def execute(database, sql, **parameters):
    with writing(database) as connection, transaction(connection):
        connection.execute(sa.text(sql), parameters)


def address(database):
    """What a user would give to --db."""
    return str(database.path) if database.path else database.url.render_as_string(hide_password=False)


def _words(arguments, db):
    return [*map(str, arguments), *(("--db", address(db)) if db else ())]


def invoke(*arguments, db=None, cwd="."):
    """As `run`, but in this process, which saves a second. Not for a command that runs until it is stopped."""
    command, code = ["ionodb", *_words(arguments, db)], 0
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    thresholds = gc.get_threshold()
    with patch.object(sys, "argv", command), chdir(cwd), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
        finally:
            gc.set_threshold(*thresholds)
            for number, handler in handlers.items():
                if signal.getsignal(number) != handler:  # as `serve` leaves it
                    signal.signal(number, handler)
    return subprocess.CompletedProcess(command, code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def run(*arguments, db=None, **options):
    """Run the command in a process of its own."""
    command = [*IONODB, *_words(arguments, db)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
