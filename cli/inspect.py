"""`ionodb inspect`."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import AsJson, CodeTable, Config, InputFormat, Salvage
from .output import counted, print_json, print_listing, printable, say

commands = typer.Typer()
_CREDIT_LABELS = {"pi": "PI", "status_text": "  as given", "acknowledgement": "thanks"}


def _with_members(found: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield found
    for member in found.get("members", ()):
        yield from _with_members(member)


def _lines(found: dict[str, Any]) -> Iterator[str]:
    yield found["path"]
    if "members" in found:
        yield f"  an archive of {counted(len(found['members']), 'file')}"
    if found["message"]:
        yield f"  {'warning' if found['status'] == 'readable' else found['status']}: {found['message']}"
    if "kinds" not in found:
        return
    yield f"  format      {found['format']} (checked against {found['checked_against']})"
    if found["code_table"]:
        yield f"  code table  {found['code_table']}"
    yield f"  records     {found['n_records']:,} of data, {found['n_headers']:,} catalogue or header"
    yield f"  values      {found['n_values']:,}"
    yield from (f"  experiment  {name}" for name in found["experiments"])
    for name, text in found["credit"].items():
        if text or name in ("pi", "citation"):
            yield f"  {_CREDIT_LABELS.get(name, name):<11} {text or 'not stated'}"
    for kind in found["kinds"]:
        yield f"  KINST {kind['kinst']} ({kind['instrument'] or 'unlisted instrument'}), KINDAT {kind['kindat']}"
        yield f"    {counted(kind['records'], 'record')}, {kind['start_time']} to {kind['end_time']}"
        for dimension in (1, 2):
            names = [f"{p['mnemonic']}({p['code']})" for p in kind["parameters"] if p["dimension"] == dimension]
            yield from textwrap.wrap(
                " ".join(names), 110, initial_indent=f"    {dimension}-D: ", subsequent_indent=" " * 9
            )


@commands.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", readable=False)],
    records: Annotated[bool, typer.Option("--records", help="List every record.")] = False,
    config: Config = None,
    format_name: InputFormat = None,
    code_table: CodeTable = None,
    salvage: Salvage = False,
    as_json: AsJson = False,
) -> None:
    """Say what a file is and holds, with no database."""
    from ..config.settings import load_settings
    from ..pipelines.formats.contract import ReadOptions
    from ..pipelines.ingest.inspection import inspect_file
    from ..pipelines.ingest.run import IngestOptions

    checked = IngestOptions(ReadOptions(load_settings(config), format_name, code_table, salvage))
    found = inspect_file(file, checked.read, records=records)
    if as_json:
        print_json(found)
    else:
        for entry in _with_members(found):
            if entry["status"] != "rejected":
                print("\n".join(map(printable, _lines(entry))))
                if entry.get("records"):
                    print_listing(
                        entry["records"], ("record_no", "kind", "kinst", "kindat", "start_time", "end_time", "n_rows")
                    )
    rejected = [entry for entry in _with_members(found) if entry["status"] == "rejected"]
    for entry in rejected:
        say(f"rejected: {entry['path']}: {entry['message']}")
    if rejected:
        raise typer.Exit(1)
