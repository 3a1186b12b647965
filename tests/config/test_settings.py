import codecs
import re
from dataclasses import fields, is_dataclass
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionodb.config.errors import UsageError
from ionodb.config.settings import Settings, load_settings
from ionodb.config.settings.download import Mirror
from ionodb.config.settings.serve import StandingExport

EXAMPLE = files("ionodb.config").joinpath("ionodb.example.toml").read_text(encoding="utf-8")
TEXT = """# Tromsø
db = "archive.sqlite"
[serve]
incoming = ["in", "/data/tromsø"]
settle_seconds = 2.5
[[serve.exports]]
path = "out/a.cbf"
instruments = [30, "mlh"]
kindats = 3410
start = 1989-03-13
end = 1989-03-14T06:00:00+01:00
"""


def read(folder, content, **options):
    path = folder / "ionodb.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_settings(path, **options)


def refusal(folder, content):
    with pytest.raises(UsageError) as caught:
        read(folder, content)
    return str(caught.value).replace(f"{folder}/", "")


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.rstrip().encode(),
        TEXT.encode().replace("Tromsø".encode(), "Tromsø".encode("cp1252")),
    ],
    ids=range(10),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    settings = read(tmp_path, saved)
    assert settings.db == str(tmp_path / "archive.sqlite")
    assert settings.serve.incoming == (tmp_path / "in", Path("/data/tromsø"))
    assert settings.serve.settle_seconds == 2.5
    chosen = {"instruments": (30, "mlh"), "kindats": (3410,), "start": "1989-03-13", "end": "1989-03-14T06:00:00+01:00"}
    assert settings.serve.exports == (StandingExport(tmp_path / "out/a.cbf", **chosen),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[serve]\n\ninterval = 5", "line 3: serve.interval: there is no such setting; did you mean interval_seconds?"),
        ("[serv]\nport = 1", "line 1: serv: there is no such setting; did you mean serve?"),
        ("[serve]\ndb = 'x'", "line 2: serve.db: there is no such setting here; it belongs above the first [heading]"),
        ("cron = '* * * * *'", "line 1: cron: there is no such setting here; it belongs under [serve]"),
        ("[serve]\nport = 'high'", "line 2: serve.port: must be a whole number, not 'high'"),
        ("[serve]\nport = true", "line 2: serve.port: must be a number, not true"),
        ("[serve]\nsalvage = 'maybe'", "line 2: serve.salvage: must be true or false, not 'maybe'"),
        ("[serve]\nport = 1\nworkers = 0", "line 3: serve.workers: must be at least 1"),
        ("[serve]\nsettle_seconds = nan", "line 2: serve.settle_seconds: must be from 0 to a year"),
        ("serve.port = 70000", "line 1: serve.port: must be from 0 (any free one) to 65535"),
        ("serve = 3", "line 1: serve: must be a table, under a [heading], not 3"),
        ("[limits]\n# deep\narchive_depth = 0", "line 3: limits.archive_depth: must be at least 1"),
        ("[serve]\nincoming = [\n'a',\n5,\n]", "line 2: serve.incoming[2]: must be a path in quotes, not 5"),
        ("[serve]\nincoming = ''", "line 2: serve.incoming[1]: must be the path of a file or folder"),
        ("[serve]\ncron = '61 * * * *'", "line 2: serve.cron: must be five fields"),
        ("[serve]\ncron = '0 0 30 2 *'", "line 2: serve.cron: must be five fields"),
        ("[serve]\ninterval_seconds = 5\ncron = '@daily'", "line 3: serve.cron: cannot be given together with"),
        ("[serve]\ntimezone = 'Mars/Olympus'", "line 2: serve.timezone: must be a name such as"),
        ("[[serve.exports]]\npath = 'a'\n[[serve.exports]]\nformat = 'csv'", "line 3: serve.exports[2].path: must be"),
        ("[[serve.exports]]\npath = 'a'\nkindats = ['x']", "line 3: serve.exports[1].kindats[1]: must be a whole"),
        ("[[serve.exports]]\npath = 'a'\ninstruments = 1.5", "line 3: serve.exports[1].instruments: must be a whole"),
        ("[[serve.exports]]\npath = 'a'\n[[serve.exports]]\npath = './a'", "line 1: serve.exports: must each have"),
        ("[cluster]\naddress = 'scheduler'", "line 2: cluster.address: must be that of a Dask scheduler"),
        ("[tapes]\nfirst_day = 19872000", "line 2: tapes.first_day: must be a date such as 1989-03-13, not 19872000"),
        ("[tapes]\nfirst_day = '03/04/89'", "line 2: tapes.first_day: must be a date such as 1989-03-13"),
        ("[tapes]\nclock_bits = 'mid'", "line 2: tapes.clock_bits: must be 'auto', 'low' or 'high', not 'mid'"),
        ("db = ''", "line 1: db: must be a path or a URL"),
        ("\ndb = archive.sqlite", "line 2: not valid TOML: invalid value. Text goes in quotes"),
        ("db = \u201ca\u201d", "line 1: not valid TOML: invalid value. Use straight quotes"),
        ('db = "C:\\data"', "line 1: not valid TOML: unescaped '\\' in a string. Text with a backslash goes in single"),
        ("db = 'tromsø'".encode("cp1252"), "line 1: db: has letters that are not UTF-8"),
    ],
)
def test_a_wrong_setting_is_named_with_its_line(tmp_path, content, message):
    said = refusal(tmp_path, content)
    assert said.startswith(f"ionodb.toml, {message}")
    assert "\n" not in said


def test_all_wrong_settings_are_named_at_once(tmp_path):
    said = refusal(tmp_path, "[serve]\nport = 'x'\n[cluster]\nbatch_files = 'y'")
    assert re.findall(r"line (\d): ([\w.]+)", said) == [("2", "serve.port"), ("4", "cluster.batch_files")]


@pytest.mark.parametrize(
    "content",
    [
        "db = URL",
        "db = 'URL",
        "db = ['URL']",
        "database = 'URL'",
        "'URL' = 1",
        "['URL']\n['URL']",
        "[serve]\nport = 'URL'",
        "[serve]\nincoming = 'URL'",
        "[serve]\ncron = 'URL'",
        "[cluster]\naddress = 'URL'",
        "[db]\nurl = 'URL'",
        "password = 'hunter2'",
    ],
)
def test_no_refusal_shows_a_password(tmp_path, content):
    assert "hunter2" not in refusal(tmp_path, content.replace("URL", "postgresql://me:hunter2@host/archive"))


def test_settings_do_not_show_a_password(tmp_path):
    settings = read(tmp_path, "db = 'postgresql://me:hunter2@host/archive'")
    assert settings.db == "postgresql://me:hunter2@host/archive"
    assert "hunter2" not in repr(settings)


def test_the_database_is_chosen_by_flag_then_environment_then_file(tmp_path, monkeypatch):
    assert read(tmp_path, "").db == "ionodb.sqlite"
    assert read(tmp_path, "db = 'ionodb.sqlite'").db == str(tmp_path / "ionodb.sqlite")
    monkeypatch.setenv("IONODB_DB", "environment.sqlite")
    assert read(tmp_path, "db = 'file.sqlite'").db == "environment.sqlite"
    assert read(tmp_path, "db = 'file.sqlite'", db="flag.sqlite").db == "flag.sqlite"


def test_a_missing_file_is_wrong_usage(tmp_path):
    with pytest.raises(UsageError, match=r"cannot read the settings in .*nowhere\.toml: No such file"):
        load_settings(tmp_path / "nowhere.toml")


def all_keys():
    sections = [section for section in vars(Settings()).values() if is_dataclass(section)]
    names = {field.name for model in (*sections, StandingExport, Mirror) for field in fields(model)}
    return names - {"exports", "mirrors"} | {"db"}


def test_the_example_holds_every_setting_and_each_is_valid(tmp_path):
    assert read(tmp_path, EXAMPLE).serve.incoming == (tmp_path / "incoming",)
    in_force = re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", EXAMPLE)
    assert all_keys() - set(re.findall(r"(?m)^(\w+) = ", in_force)) == set()
    settings = read(tmp_path, in_force.replace("interval_seconds = 300", ""))
    assert settings.limits == Settings().limits
    assert settings.serve.exports[0].filters == ("gdalt=200:400",)


def test_the_manual_names_every_setting():
    manual = (Path(__file__).parents[2] / "docs/reference/settings.md").read_text(encoding="utf-8")
    assert {key for key in all_keys() if f"`{key}`" not in manual} == set()


@given(st.lists(st.tuples(st.integers(0, len(TEXT) - 1), st.binary(max_size=2)), min_size=1, max_size=3))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, changes):
    content = bytearray(TEXT.encode())
    for place, new in changes:
        content[place : place + 1] = new
    try:
        said = type(read(tmp_path, bytes(content))).__name__
    except UsageError as error:
        said = str(error)
    assert said == "Settings" or said.startswith(str(tmp_path / "ionodb.toml"))
