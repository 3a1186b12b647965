"""Accented text where the locale is not UTF-8."""

import os
import subprocess

import pytest

from tests.support.helpers import IONODB, address, scalar
from tests.support.plain_files import plain_file, write

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
SQL = "SELECT 'Tromsø' AS site, length('ø') AS n, char(937) AS unit".encode()


def run(database, variables, *arguments, given=b""):
    command = [*IONODB, *arguments, "--db", address(database)]
    done = subprocess.run(command, input=given, env=os.environ | variables, capture_output=True, check=False)
    assert b"Traceback" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize(("variables", "argument"), [(ASCII, SQL), (ASCII, "-"), ({"PYTHONIOENCODING": "ascii"}, "-")])
def test_ascii_is_taken_for_utf8(sqlite_db, variables, argument):
    assert run(sqlite_db, variables, "query", argument, given=SQL).stdout.decode().split()[-3:] == ["Tromsø", "1", "Ω"]


def test_a_name_is_the_same_in_an_ascii_locale(sqlite_db, tmp_path):
    run(sqlite_db, ASCII, "ingest", write(tmp_path / "tromsø.cbf", plain_file(900)))
    assert scalar(sqlite_db, "SELECT name FROM files") == "tromsø.cbf"
    assert "tromsø.cbf" in run(sqlite_db, ASCII, "list", "files").stdout.decode()


def test_latin1_spells_out_what_it_lacks_in_a_table_but_not_in_csv(sqlite_db):
    latin1 = {"PYTHONIOENCODING": "latin-1"}
    assert run(sqlite_db, latin1, "query", SQL).stdout.split()[-3:] == [b"Troms\xf8", b"1", rb"\u03a9"]
    assert run(sqlite_db, latin1, "query", SQL, "--format", "csv").stdout.decode().split()[-1] == "Tromsø,1,Ω"


@pytest.mark.parametrize("argument", ["-", b"SELECT\n'\xf8'"])
def test_sql_that_is_not_utf8_is_refused_with_its_place(sqlite_db, argument):
    done = run(sqlite_db, ASCII, "query", argument, given=b"SELECT\n'\xf8'")
    assert (done.returncode, b"line 2 has the byte 0xf8" in done.stderr) == (2, True)
