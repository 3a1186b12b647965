"""The manual keeps up with the product."""

import re
from pathlib import Path

import pytest
import typer

from ionodb.cli.main import app
from ionodb.models.dictionary import data_dictionary
from ionodb.models.schema import metadata, views
from ionodb.pipelines.export.registry import writers
from ionodb.pipelines.formats.registry import readers

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}


def commands(command, name):
    if hasattr(command, "commands"):
        for child_name, child in command.commands.items():
            yield from commands(child, f"{name} {child_name}")
    else:
        yield name, [max(option.opts, key=len) for option in command.params if option.opts[0].startswith("-")]


@pytest.mark.parametrize(("name", "flags"), list(commands(typer.main.get_command(app), "ionodb")), ids=str)
def test_every_command_and_flag_is_documented(name, flags):
    assert " ".join(name.split()[:2]) in PAGES[ROOT / "docs/reference" / "commands.md"]
    pages = "".join(text for text in PAGES.values() if name in text) + PAGES[ROOT / "docs/reference" / "commands.md"]
    assert name in pages
    assert [flag for flag in flags if flag not in pages] == []


def test_every_format_is_documented():
    read = [name for reader in readers().values() for name in reader.formats]
    assert [name for name in read if f"`{name}`" not in PAGES[ROOT / "docs/reference" / "formats.md"]] == []
    assert [name for name in writers() if f"`{name}`" not in PAGES[ROOT / "docs/reference" / "commands.md"]] == []


def test_the_data_dictionary_is_that_of_the_models():
    assert PAGES[ROOT / "docs/reference" / "data-dictionary.md"] == data_dictionary(), "run `make docs`"
    assert all(column.doc for table in metadata.tables.values() for column in table.c)
    assert all(column.description for view in views("sqlite") for column in view.columns)


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            linked = (page.parent / target).resolve() if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[linked], re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], page.name
    assert [page.name for page in list(PAGES)[1:] if f"docs/{page.name}" not in PAGES[ROOT / "README.md"]] == []
