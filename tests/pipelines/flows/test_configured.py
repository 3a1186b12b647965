import subprocess
import sys

import pytest

from ionodb.pipelines.flows.configured import api_url

PROFILES = """active = "work"
[profiles.work]
PREFECT_API_URL = "http://127.0.0.1:1/profile"
[profiles.other]
PREFECT_API_URL = "http://127.0.0.1:1/other"
[profiles.bare]
"""
HOME = {"home/profiles.toml": PROFILES}
PROJECT = {"pyproject.toml": "[tool.prefect.api]\nurl = 'http://127.0.0.1:1/project'"}
LOCAL = {"prefect.toml": "api.url = 'http://127.0.0.1:1/local'"}
DOTENV = {".env": "export PREFECT_API_URL='http://127.0.0.1:1/dotenv' # ours"}


@pytest.mark.parametrize(
    ("files", "environment", "ending"),
    [
        ({}, {}, None),
        (HOME, {}, "profile"),
        (HOME, {"PREFECT_PROFILE": "other"}, "other"),
        (HOME, {"PREFECT_PROFILE": "bare"}, None),
        (HOME, {"PREFECT_API_URL": ""}, None),
        ({"elsewhere.toml": PROFILES}, {"PREFECT_PROFILES_PATH": "elsewhere.toml"}, "profile"),
        (HOME | PROJECT, {}, "project"),
        (HOME | PROJECT | LOCAL, {}, "local"),
        (HOME | LOCAL | DOTENV, {}, "dotenv"),
        (HOME | DOTENV, {"PREFECT_API_URL": "http://127.0.0.1:1/environment"}, "environment"),
    ],
)
def test_the_api_is_the_one_that_prefect_would_use(tmp_path, monkeypatch, files, environment, ending):
    from prefect.settings import Settings

    (tmp_path / "home").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    for name, value in ({"PREFECT_HOME": str(tmp_path / "home")} | environment).items():
        monkeypatch.setenv(name, value)
    assert api_url() == (ending and f"http://127.0.0.1:1/{ending}")
    assert api_url() == (Settings().api.url or None)


def test_with_no_api_an_ingestion_does_not_import_prefect(tmp_path):
    program = (
        "import sys; from ionodb.cli.main import app\n"
        "app(['ingest', '.', '--db', 'a.sqlite'], standalone_mode=False)\n"
        "print('prefect' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Loaded 0 files")
    assert done.stdout.endswith("False\n")
