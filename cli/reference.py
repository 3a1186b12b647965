"""The manual's page on the commands, made from their help. `make docs` writes it."""

import re
from collections.abc import Iterator
from typing import Any

import typer

from .main import app

_INTRODUCTION = """\
# Commands

This page holds what `ionodb COMMAND --help` prints. `make docs` makes it from the code, so change the help and not
the page. `ionodb --version` gives the version.

Three other pages apply to most commands. [Selections](selections.md) explains the options that choose data,
[Settings](settings.md) explains `--db` and `--config`, and [Output and exit codes](output.md) is for those who write
scripts. The [glossary](../glossary.md) explains the terms.
"""
# Where the manual says more, by a command's first words.
_RULES = {
    "ingest": "[Loading files](data.md#files)",
    "inspect": "[Looking into a file](data.md#looking-into-a-file)",
    "query": "[The result of a query](output.md#the-result-of-a-query)",
    "status": "[Seeing what is loaded](maintenance.md#seeing-what-is-loaded)",
    "list": "[Seeing what is loaded](maintenance.md#seeing-what-is-loaded)",
    "export": "[Exports](exports.md)",
    "cite": "[Credit](versions.md#credit)",
    "prefer": "[Choosing a version](versions.md#choosing)",
    "conjunctions": "[Conjunctions](quantities.md#conjunctions)",
    "plot": "[Plots](plots.md)",
    "download": "[Downloads and mirrors](mirrors.md)",
    "serve": "[Unattended ingestion](serve.md)",
    "web": "[Publishing an archive](../publishing.md)",
    "verify": "[Checking an archive](maintenance.md#checking-an-archive)",
    "remove": "[Removing a file or an experiment](maintenance.md#removing-a-file-or-an-experiment)",
    "refresh": "[Correcting a value](data.md#correcting-a-value)",
    "ssies": "[SSIES tapes](formats/ssies-processing.md)",
    "db upgrade": "[Schemas and upgrades](databases.md#schemas-and-upgrades)",
    "db copy": "[Copying a database](databases.md#copying-a-database)",
    "demo": "the [tutorial](../tutorial.md)",
}


def _commands(group: Any, words: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, (*words, name))
        elif not command.hidden:
            yield " ".join((*words, name)), command


def _paragraphs(command: Any) -> list[str]:
    return [" ".join(paragraph.split()) for paragraph in command.help.split("\n\n")]


def _row(name: str, meaning: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (name, meaning)) + " |"


def _prose(text: str) -> str:
    """On one line, with flags set as code."""
    return re.sub(r"(`[^`]*`)|(?<![\w-])(--[a-z][a-z-]*)", lambda m: m[1] or f"`{m[2]}`", " ".join(text.split()))


def _term(parameter: Any, context: typer.Context) -> str:
    """As it is typed, such as `--start TIME`. The help's names of Python types are left out."""
    if parameter.param_type_name == "argument":
        return str(parameter.metavar or parameter.name.upper())
    term = re.sub(r"<int.*>", "N", parameter.get_help_record(context)[0])
    return re.sub(r"<(.*)>", lambda m: m[1] if "|" in m[1] else m[1].upper(), term)


def _meaning(parameter: Any) -> str:
    sentences = [_prose(parameter.help)]
    if parameter.required and parameter.param_type_name == "option":
        sentences.append("It is required.")
    elif parameter.show_default and parameter.default and not isinstance(parameter.default, bool):
        sentences.append(f"The default is `{parameter.default}`.")
    return " ".join(sentences)


def _section(name: str, command: Any) -> Iterator[str]:
    context = typer.Context(command)
    arguments = [_term(parameter, context) for parameter in command.params if parameter.param_type_name == "argument"]
    yield f"\n## {name}\n\n```text\n{' '.join(['ionodb', name, *arguments, '[OPTIONS]'])}\n```\n"
    rules = _RULES.get(name) or _RULES.get(name.split(maxsplit=1)[0])
    yield " ".join([*map(_prose, _paragraphs(command)), *([f"See {rules}."] if rules else [])])
    if described := [parameter for parameter in command.params if parameter.help and not parameter.hidden]:
        yield "\n| argument or option | meaning |\n|---|---|"
        yield from (_row(f"`{_term(parameter, context)}`", _meaning(parameter)) for parameter in described)


def command_reference() -> str:
    commands = dict(_commands(typer.main.get_command(app)))
    lines = [_INTRODUCTION, "| command | what it does |\n|---|---|"]
    for name, command in commands.items():
        lines.append(_row(f"[`ionodb {name}`](#{name.replace(' ', '-')})", _prose(_paragraphs(command)[0])))
    for name, command in commands.items():
        lines += _section(name, command)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(command_reference(), end="")
