"""How tables and views are declared. Each column is described once; the data dictionary is made from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData(naming_convention={"ix": "ix_%(table_name)s_%(column_0_N_name)s", "pk": "pk_%(table_name)s"})

DESCRIPTIONS: dict[str, str] = {}
"""Of each table. Not in `Table.info`, which Alembic would copy into its revisions."""
RECORDS_PER_FILE = 100_000_000
"""A record's id is its file's id times this, plus its number: known before loading, and one range a file."""
QUALITIES = ("ok", "assumed", "bad")


class UtcTime(sa.TypeDecorator[datetime]):
    """A naive UTC time. SQLite holds it as text with no zero fraction, so that '2021-03-09 12:00:00' equals it."""

    impl = sa.DateTime
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine[Any]:
        return dialect.type_descriptor(sa.Text() if dialect.name == "sqlite" else sa.DateTime())

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> Any:
        return value.isoformat(" ") if value is not None and dialect.name == "sqlite" else value

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> datetime | None:
        return datetime.fromisoformat(value) if isinstance(value, str) else value


class QualityName(sa.TypeDecorator[str]):
    """One of QUALITIES. In arrays it is its place among them, since numbers are far quicker to handle than text."""

    impl = sa.Text
    cache_ok = True


def column(name: str, kind: Any, description: str, unit: str = "", *, key: bool = False) -> sa.Column[Any]:
    """Kinds: SmallInteger, Integer, BigInteger, Double, Boolean, Text, LargeBinary, UtcTime, QualityName."""
    return sa.Column(name, kind, primary_key=key, autoincrement=False, doc=description, info={"unit": unit})


def record_id(*, key: bool = True) -> sa.Column[Any]:
    """Ties a row to its record, and so to its file. It must lead the key: a file's rows are deleted by its range."""
    return column("record_id", sa.BigInteger, "The record (`records.id`)", key=key)


def file_id(*, key: bool = False) -> sa.Column[Any]:
    """Ties a row to its file; the loader fills it in. In a table with no record_id it must lead the key."""
    return column("file_id", sa.Integer, "The source (`files.id`)", key=key)


def row_no() -> sa.Column[Any]:
    return column("row_no", sa.Integer, "Row in the record, from 0; -1 for a 1-D value", key=True)


def table(
    name: str, description: str, *columns: sa.Column[Any], indexes: Sequence[Sequence[str]] = (), clustered: bool = True
) -> sa.Table:
    """A table, stored in key order on SQLite. Say `clustered=False` for rows that hold large arrays.

    There are no foreign keys: they would halve the speed of loading, and `ionodb verify` checks references.
    """
    made = sa.Table(name, metadata, *columns, sqlite_with_rowid=not clustered)
    DESCRIPTIONS[name] = description
    for names in indexes:
        sa.Index(None, *(made.c[name] for name in names))
    return made


@dataclass(frozen=True)
class ViewColumn:
    name: str
    sql: str
    description: str
    unit: str = ""


def shown(alias: str, source: sa.Table, *names: str) -> list[ViewColumn]:
    """Columns of a table (all, if none is named) shown in a view as they are."""
    chosen = [source.c[name] for name in names] or list(source.c)
    return [ViewColumn(c.name, f'{alias}."{c.name}"', c.doc or "", c.info["unit"]) for c in chosen]


@dataclass(frozen=True)
class View:
    """A view in SQL that SQLite, PostgreSQL and DuckDB all accept."""

    name: str
    description: str
    columns: Sequence[ViewColumn]
    source: str
    """All that follows FROM. It may use the views declared before it."""

    def select(self) -> str:
        return "SELECT " + ", ".join(f'{c.sql} AS "{c.name}"' for c in self.columns) + f" FROM {self.source}"


@dataclass(frozen=True)
class Cell:
    """SQL for one parameter of a wide table, in the unit of its code."""

    value: str
    error: str = "NULL"
    quality: str = "0"
    """An index into QUALITIES."""
    linear: "Cell | None" = None
    """Where the value and error are logarithms, what they are taken of."""


@dataclass(frozen=True)
class WideSource:
    """How a wide table's rows read as CEDAR codes. It feeds `measurements` and every export.

    A record shows the codes that its layout lists, so one source can serve several layouts.
    """

    source: str
    """A table, or a bracketed SELECT, that has a record_id. The cells' SQL calls it `w`."""
    cells: Mapping[int, Cell]
    row_no: str | None = "w.row_no"
    """None where the source holds 1-D values, one row a record."""
