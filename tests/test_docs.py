"""The manual keeps up with the product, and holds together."""

import re
from collections import Counter
from pathlib import Path

import pytest
import typer

from ionodb.cli.main import app
from ionodb.cli.reference import command_reference
from ionodb.models.dictionary import data_dictionary
from ionodb.models.schema import metadata, views
from ionodb.pipelines.export.registry import writers
from ionodb.pipelines.formats.registry import readers

ROOT = Path(__file__).resolve().parents[1]
README, REFERENCE = ROOT / "README.md", ROOT / "docs/reference"
PAGES = {path: path.read_text(encoding="utf-8") for path in (README, *sorted(ROOT.glob("docs/**/*.md")))}
# The database of a release names this page in a column's description.
POINTERS = {ROOT / "docs/ssies-processing.md"}


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", PAGES[page])


def links(page):
    """The file and the anchor of each link that stays within the repository."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in found]


def anchors(page):
    """As GitHub makes them, which numbers the repeats of a heading."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    names = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{name}-{n}" if n else name for name, count in names.items() for n in range(count)}


def commands(command, words=()):
    if hasattr(command, "commands"):
        for name, child in command.commands.items():
            yield from commands(child, (*words, name))
    else:
        yield " ".join(words), [flag for option in command.params for flag in option.opts if flag.startswith("-")]


@pytest.mark.parametrize(
    ("name", "make"), [("commands.md", command_reference), ("data-dictionary.md", data_dictionary)]
)
def test_a_page_that_is_made_from_the_code_is_current(name, make):
    assert PAGES[REFERENCE / name] == make(), "run `make docs`"


def test_every_command_has_a_section_with_all_its_flags():
    sections = dict(section.split("\n", 1) for section in PAGES[REFERENCE / "commands.md"].split("\n## ")[1:])
    flags = dict(commands(typer.main.get_command(app)))
    assert list(sections) == list(flags)
    for name, section in sections.items():
        terms = " ".join(re.findall(r"(?m)^\| `(.*?)` \|", section)).replace(",", " ").split()
        assert [flag for flag in flags[name] if flag not in terms] == [], f"an option of `{name}` has no help"


def test_every_format_is_documented():
    read = [name for reader in readers().values() for name in reader.formats]
    assert [name for name in read if f"`{name}`" not in PAGES[REFERENCE / "formats.md"]] == []
    assert [name for name in writers() if f"`{name}`" not in PAGES[REFERENCE / "exports.md"]] == []


def test_every_column_is_described():
    assert all(column.doc for table in metadata.tables.values() for column in table.c)
    assert all(column.description for view in views("sqlite") for column in view.columns)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.relative_to(ROOT)}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken, "\n".join(broken)


def test_the_readme_leads_to_every_page_and_picture():
    reached, waiting = set(), [README]
    while waiting:
        if (page := waiting.pop()) not in reached:
            reached.add(page)
            waiting += [target for target, _ in links(page)] if page in PAGES else []
    assert {*PAGES, *ROOT.glob("docs/images/*")} - reached == POINTERS


def test_the_guides_are_short():
    assert sum(len(text.split()) for page, text in PAGES.items() if page.parent == ROOT / "docs") <= 9000


def test_every_page_that_the_schema_names_exists():
    named = set(re.findall(r"docs/[\w/-]+\.md", data_dictionary()))
    assert {ROOT / name for name in named} - set(PAGES) == set()
