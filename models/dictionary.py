"""The data dictionary, made from the models: `make docs`."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from .base import DESCRIPTIONS, QualityName, UtcTime
from .schema import PACKINGS, TABLES, metadata, views

# The tables that are meant for queries, as all views are. The rest lie behind them.
_QUERIED_TABLES = ("files", "experiments", "instruments", "parameters", "header_cards", "plasma", "neutrals")
_KINDS: tuple[tuple[Any, str], ...] = (
    (UtcTime, "time"),
    (sa.Boolean, "boolean"),
    (sa.Integer, "integer"),
    (sa.Double, "double"),
    (sa.Text | QualityName, "text"),
)

_INTRODUCTION = """\
# Data dictionary

`make docs` writes this page from the models. [Data rules](data.md) says how to read the values.

Every name and column under "For queries" is the same on each engine, and stays in later releases. Under "Stored tables"
is what lies behind the views: query it freely, and correct values there.
"""


_PACKED = """\
Some engines keep these tables in a [tighter form](databases.md#how-values-are-stored), and show them as views that take
`INSERT`, `UPDATE` and `DELETE`. The tables behind those views are internal, and may change in any release."""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _section(name: str, description: str, heads: tuple[str, ...], rows: list[tuple[str, ...]]) -> Iterator[str]:
    yield from (f"### {name}", "", description, "", f"| {' | '.join(heads)} |", "|---" * len(heads) + "|")
    yield from (f"| `{column}` | {' | '.join(map(_cell, rest))} |" for column, *rest in rows)
    yield ""


def _table_section(table: sa.Table) -> Iterator[str]:
    rows: list[tuple[str, ...]] = []
    for column in table.c:
        kind = next((name for sql_type, name in _KINDS if isinstance(column.type, sql_type)), "bytes")
        rows.append(
            (column.name, kind + (", key" if column.primary_key else ""), column.info["unit"], column.doc or "")
        )
    return _section(table.name, DESCRIPTIONS[table.name], ("column", "type", "unit", "meaning"), rows)


def data_dictionary() -> str:
    lines = [_INTRODUCTION, "## For queries", ""]
    for name in _QUERIED_TABLES:
        lines += _table_section(metadata.tables[name])
    for view in sorted(views("sqlite"), key=lambda view: view.name):
        rows: list[tuple[str, ...]] = [(column.name, column.unit, column.description) for column in view.columns]
        lines += _section(view.name, view.description, ("column", "unit", "meaning"), rows)
    lines += ["## Stored tables", ""]
    for name in sorted({table.name for table in TABLES} - set(_QUERIED_TABLES)):
        lines += _table_section(metadata.tables[name])
    lines += ["## Packed forms", "", _PACKED, "", "| name | a view on | over |", "|---|---|---|"]
    for packing in PACKINGS:
        stored = ", ".join(f"`{table.name}`" for table in packing.stored)
        lines.append(f"| `{packing.table.name}` | {', '.join(packing.engines)} | {stored} |")
    lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(data_dictionary(), end="")
