"""The guides' examples run as they are written, and print what the guides show."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ionodb.cli.main import app

ROOT = Path(__file__).parents[1]
# A command goes on over the lines within its quotes, and after a backslash.
STEP = re.compile(r'^\$ ((?:"[^"]*"|\\\n|[^"\n])+)\n((?:(?!\$ ).*\n)*)', re.MULTILINE)


def printed_by(command):
    program, *arguments = shlex.split(command.replace("\\\n", " "))
    if program != "ionodb":
        done = subprocess.run([program, *arguments], capture_output=True, text=True, check=True)
        return done.stdout + done.stderr
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == (1 if "rejected: " in result.output else 0), result.output
    return result.output


def is_shown_by(shown, printed):
    """A line of three dots stands for any lines, and three dots within a line for any text."""
    lines = (
        r"(?:.*\n)*" if line == "...\n" else ".*".join(map(re.escape, line.split("...")))
        for line in shown.splitlines(keepends=True)
    )
    return re.fullmatch("".join(lines), printed) is not None


def follow(page):
    """Runs the page's examples in order, and gives their number."""
    text, names, count = (ROOT / page).read_text(encoding="utf-8"), {}, 0
    for language, block in re.findall(r"(?ms)^```(console|python)\n(.*?)^```", text):
        if language == "python":
            exec(block, names)
            count += 1
            continue
        for command, shown in STEP.findall(block):
            printed = printed_by(command)
            assert is_shown_by(shown, printed), f"{page} shows other output for\n$ {command}\n{printed}"
            count += 1
    assert count == text.count("\n$ ") + text.count("```python")
    return count


@pytest.fixture
def demo_folder(tmp_path, monkeypatch, day_folder):
    """The samples that `make demo` leaves. test_packaging.py runs the demo itself."""
    shutil.copytree(day_folder, tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_tutorial_ends_with_a_plot_and_a_cedar_file(demo_folder):
    assert follow("docs/tutorial.md") > 0
    assert (demo_folder / "radar.png").read_bytes().startswith(b"\x89PNG")
    assert (demo_folder / "tromso.cbf").stat().st_size % 4096 == 0


def test_the_readme(demo_folder):
    assert follow("README.md") > 0


@pytest.mark.parametrize("guide", ["questions", "exporting", "running"])
def test_a_guide_that_starts_from_the_tutorials_database(guide, demo_folder, new_day):
    shutil.copy(new_day().path, "ionodb.sqlite")
    assert follow(f"docs/{guide}.md") > 0


def test_output_that_differs_is_noticed():
    assert is_shown_by("...\nLoaded 2 in ... s\n", "warning\nLoaded 2 in 0.1 s\n")
    assert not is_shown_by("...\nLoaded 2 in ... s\n", "Loaded 3 in 0.1 s\n")
    assert not is_shown_by("Loaded 2\n", "Loaded 2\nwarning\n")
