"""`ionodb list` with a selection, on a narrow terminal, and when nothing matches."""

import json
import os
import pty
import subprocess

import pytest
from typer.testing import CliRunner

from ionodb.cli.main import app
from ionodb.pipelines.selection import EmptySelection
from tests.pipelines.plots.test_for_papers import DAY, record, ti
from tests.support.helpers import IONODB, address, load
from tests.support.plain_files import write

LONG = "a_name_that_is_far_too_long_" * 3 + "v2.unb"


@pytest.fixture(scope="module")
def held(new_database, engine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listed")
    write(folder / "early.unb", record(72, 0, 10, ti(700)) + record(72, 120, 130, ti(700)))
    write(folder / LONG, record(72, 40 * DAY, 40 * DAY + 10, ti(2000)))
    write(folder / "wind.unb", record(5340, 0, 10, [(30, 40)], (1410, 1420), scalars={1010: 9000}))
    for kinst in (10, 20, 25):
        write(folder / f"{kinst}.unb", record(kinst, 0, 10, ti(700)))
    load(database := new_database(engine), folder)
    return database


def listed(database, words):
    arguments = ["list", *words.split(), "--json", "--db", address(database)]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


@pytest.mark.parametrize(
    ("words", "column", "expected"),
    [
        ("files --instrument tro --end 1990-01-02", "name", ["early.unb"]),
        ("files --filter ti=2000:", "name", [LONG]),
        ("files --source wind.unb", "name", ["wind.unb"]),
        ("experiments --start 1990-01-01T13:00 --preferred", "kinst", [72, 72]),
        ("instruments --parameters wind_east", "kinst", [5340]),
        ("parameters --instrument 5340", "code", [130, 140, 1010, 1410, 1420]),
        ("parameters --parameters ti", "code", [550]),
        ("duplicates --instrument tro", "name", []),
    ],
)
def test_a_selection_narrows_each_listing(held, words, column, expected):
    assert [row[column] for row in listed(held, words)] == expected


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (
            "--instrument tro --start 1990-01-01T12:30 --end 1990-01-01T13:00",
            r"records. The database holds these nearest data:\n  before: 72 .* 12:10.*\n  after: 72 .*: .* 14:00 to",
        ),
        ("--start 2020-01-01", r"data:\n  before: 72 .*1990-02-10 12:10, --experiment \d+$"),
        ("--instrument tro --start 1990-01-01T12:05 --end 1990-01-01T12:06", "--by-sample"),
        ("--instrument tro --kindat 9", r"kinds of data.*\n  72 .*KINDAT 1$"),
        ("--instrument 74", r"has no data.*\n  72 tro"),
        ("--instrument tromso", r"like name:\n  72 tro [^\n]*$"),
        ("--instrument 10 --source wind.unb", r"or experiments:\n  5340 [^\n]*$"),
        ("--source erly.unb", "Did you mean 'early.unb'"),
        ("--instrument tro --filter ti=9000:", "none of them meets --filter ti=9000:"),
        ("--kindat 9", "holds 5 instruments, from 1990-01-01 to 1990-02-10"),
    ],
)
def test_an_empty_selection_names_the_nearest_data(held, words, said):
    with pytest.raises(EmptySelection, match=said):
        listed(held, f"files {words}")


def test_a_listing_fits_a_terminal_and_is_whole_elsewhere(held):
    command, variables = [*IONODB, "list", "files", "--db", address(held)], os.environ | {"COLUMNS": "72"}
    ours, theirs = pty.openpty()
    done = subprocess.run(command, stdout=theirs, stderr=subprocess.PIPE, env=variables, text=True, check=True)
    lines = os.read(ours, 65536).decode().splitlines()
    for end in (ours, theirs):
        os.close(end)
    assert (len(lines), max(map(len, lines)) <= 72, "v2.unb" in "".join(lines)) == (8, True, True)
    assert "--wide shows all" in done.stderr
    assert LONG in CliRunner().invoke(app, command[len(IONODB) :], env=variables).stdout
