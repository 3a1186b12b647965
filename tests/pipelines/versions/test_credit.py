"""Credit is what the files say, wherever it is shown and wherever the data go."""

import json

import h5py
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

from ionodb.cli.main import app
from ionodb.pipelines.formats.credit import status_of
from ionodb.pipelines.ingest.inspection import inspect_file
from ionodb.pipelines.maintain.refresh import refresh
from tests.support.helpers import address, execute, load, rows
from tests.support.madrigal_files import exported, write_file
from tests.support.plain_files import catalogue_record, plain_file, write

CREDITS = "SELECT pi, c.status, status_text, citation, contact FROM file_credits c JOIN files f ON f.id = file_id"
NOTES = ["Catalog information from record 0:", "KRECC       2001", "CPI      doi:10.1234/a_b"]
STATED = ("Å. Tester & 5% {x}", "final", "Final", "doi:10.1234/a_b", "Å. Tester & 5% {x} <a@example.org>")


def credited(path, status="Final", first=0):
    given = [("instrument PI", STATED[0]), ("instrument PI email", "a@example.org"), ("status description", status)]
    return write_file(path, [first, first + 1], {"ti": [900.0, 950.0]}, notes=NOTES, experiment=given)


def command(database, *arguments):
    done = CliRunner().invoke(app, [*arguments, "--db", address(database)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_words_for_a_status():
    expected = {
        "final": ["final", "Final - replaces the preliminary file"],
        "preliminary": ["Realtime-single pulse", "not final", "Quick-look"],
        "unknown": ["0", "", "Unknown", "final calibration pending", "to be finalised"],
    }
    assert {
        status: [text for text in texts if status_of(text) == status] for status, texts in expected.items()
    } == expected


def test_stored_rows_give_what_loading_gave(db, tmp_path):
    cards = ["CPI      A. Tester", "C  For more information contact:", "C", "C  B. Tester", "C  Lab 2", "C", "C  Else"]
    load(db, credited(tmp_path / "a"), write(tmp_path / "b", catalogue_record(*cards) + plain_file(1)))
    expected = [STATED, ("A. Tester", "unknown", None, None, "B. Tester, Lab 2")]
    assert rows(db, f"{CREDITS} ORDER BY name") == expected
    execute(db, "DELETE FROM file_credits")
    refresh(db)
    assert rows(db, f"{CREDITS} ORDER BY name") == expected


@pytest.mark.parametrize("name", ["out.cbf", "out.hdf5"])
def test_our_exports_keep_the_credit_and_are_final_only_if_all_sources_are(sqlite_db, tmp_path, name):
    load(sqlite_db, credited(tmp_path / "a"), credited(tmp_path / "b", "", 5))
    for sources, status in ((["a"], "final"), (["a", "b"], "unknown")):
        exported(sqlite_db, out := tmp_path / (status + name), sources=sources, parameters=["ti"])
        assert tuple(inspect_file(out)["credit"].values())[:5] == (STATED[0], status, *STATED[2:])


def test_attributes_of_exports(sqlite_db, tmp_path):
    load(sqlite_db, credited(tmp_path / "a"))
    for name in ("out.hdf5", "out.nc", "out.parquet"):
        exported(sqlite_db, tmp_path / name)
    found = [pyarrow.parquet.read_schema(tmp_path / "out.parquet").metadata[b"credits"]]
    for name in ("out.hdf5", "out.nc"):
        with h5py.File(tmp_path / name) as root:
            text = root.attrs["credits"]
            found.append(text if isinstance(text, str | bytes) else text[0])
    assert [[(entry["pi"], entry["files"]) for entry in json.loads(text)] for text in found] == [
        [(STATED[0], ["a"])]
    ] * 3


def test_the_commands(sqlite_db, tmp_path):
    load(sqlite_db, credited(tmp_path / "a"), credited(tmp_path / "c", ""), write(tmp_path / "b", plain_file(1)))
    (bare,) = json.loads(command(sqlite_db, "cite", "--json", "--filter", "ti=:10"))
    assert (bare["pi"], bare["not_stated"]) == (None, ["principal investigator", "contact", "status", "identifier"])
    assert "author" not in command(sqlite_db, "cite", "--format", "bibtex", "--source", "b")
    bibtex = command(sqlite_db, "cite", "--format", "bibtex", "--source", "a")
    assert r"author = {{Å. Tester \& 5\% \textbraceleft{}x\textbraceright{}}}," in bibtex
    assert ("doi = {10.1234/a_b}," in bibtex, "year" in bibtex) == (True, False)
    assert STATED[4] in command(sqlite_db, "cite")
    assert STATED[3] in command(sqlite_db, "list", "files")
    assert "tie-break: surer status" in command(sqlite_db, "list", "duplicates")
    assert "chosen with" in command(sqlite_db, "prefer", "c")
    assert "chosen with" not in command(sqlite_db, "prefer", "--undo", "c")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cedar/mlh090323g.001", {"pi": "L. Goncharenko", "analyst": "J. M. Holt", "status": "unknown"}),
        ("madrigal/mlh170814a.000.hdf5", {"pi": "Phil Erickson", "status": "preliminary"}),
        (
            "madrigal/MAD6400_2004-01-14_tau0_125@42m.hdf5",
            {"pi": "Ingemar Häggström", "citation": "handle://20.500.12784"},
        ),
        (
            "eiscat-hdf5/EISCAT_2021-03-09_beata_V216@uhf.hdf5",
            {"pi": None, "publisher": "EISCAT Scientific Association"},
        ),
    ],
)
def test_real_files(real_data, name, expected):
    assert inspect_file(real_data / name)["credit"].items() >= expected.items()
