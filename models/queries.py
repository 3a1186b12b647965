"""A user's own SQL, kept read-only by each engine's own means."""

import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from ..config.errors import UsageError
from .sql_text import significant, tokens
from .sqlite_engine import SqliteConnection

_FETCH_ROWS = 10_000
_DESCRIBING_PRAGMAS = {"table_info", "table_xinfo", "table_list", "index_list", "index_info", "index_xinfo"}
_ESCAPED_COLON = re.compile(r"\\(:\w*)(?![:\w])")  # no longer needed, but programs have it
# Twice as quick to fetch in binary, and the same in Python. A `real` would gain digits, and unknown types be bytes.
_BINARY_TYPES = ("bool", "int2", "int4", "int8", "float8", "numeric", "text", "varchar", "bytea", "date", "timestamp")
_READ_ONLY = "queries are read-only, one SELECT at a time"


@dataclass(frozen=True)
class QueryResult:
    names: list[str]
    pages: Iterator[Sequence[Sequence[Any]]]
    """The rows, some thousands at a time."""


def _sqlite_allows(action: int, first: str | None, second: str | None, *_: str | None) -> int:
    """A read-only connection could still write another file, through ATTACH or VACUUM INTO."""
    setting = action == sqlite3.SQLITE_PRAGMA and second is not None and first not in _DESCRIBING_PRAGMAS
    return sqlite3.SQLITE_DENY if setting or action == sqlite3.SQLITE_ATTACH else sqlite3.SQLITE_OK


def _sqlite_cursor(driver: sqlite3.Connection, sql: str, parameters: Any) -> Any:
    driver.set_authorizer(_sqlite_allows)
    driver.set_progress_handler(lambda: 0, 1_000_000)  # lets Python see Ctrl-C during a long query
    try:
        return driver.execute(sql, parameters or ())
    except sqlite3.Error as error:
        if any(sign in str(error) for sign in ("readonly", "authoriz", "one statement", "is a view")):
            raise type(error)(f"{error}: {_READ_ONLY}") from None
        raise


def _postgresql_cursor(driver: Any, sql: str, parameters: Any) -> Any:
    """Raw cursors take the server's own `$1` marks, and leave % signs alone."""
    from psycopg import RawCursor, RawServerCursor

    if significant(sql, "postgresql")[0].text.lower() in ("explain", "show"):
        # Binary results need the extended protocol, in which the server takes only a single statement.
        return RawCursor(driver).execute(sql, parameters, binary=True)
    cursor = RawServerCursor(driver, "ionodb_query", scrollable=False)  # it is declared only for a single query
    try:
        cursor.execute(sql, parameters, binary=True)  # which only declares it: no row is made yet
        binary = {driver.adapters.types[name].oid for name in _BINARY_TYPES}
        if all(column.type_code in binary for column in cursor.description or ()):
            return cursor
        return cursor.execute(sql, parameters, binary=False)
    except Exception as error:
        cursor.close()
        if "DECLARE" in str(error) or "multiple commands" in str(error):
            raise type(error)(f"{str(error).splitlines()[0]} ({_READ_ONLY})") from None
        raise


def _bind(sql: str, engine: str, parameters: Mapping[str, Any]) -> tuple[str, list[Any]]:
    """SQL with the engine's own marks in place of `:name`, and their values in order."""
    names: list[str] = []
    parts, numbered = [], None
    for kind, text in tokens(sql, engine):
        name = text[1:]
        if kind == "mark" and (name in parameters or not name.isdigit()):  # [:3] is a slice
            if engine == "sqlite" or name not in names:
                names.append(name)
            text = "?" if engine == "sqlite" else f"${names.index(name) + 1}"
        elif kind == "numbered":
            numbered = text
        parts.append(text)
    if numbered:  # it would take the value of another mark
        raise UsageError(f"the query has the mark {numbered}. Write each as :name, and give its value by that name")
    if absent := set(names) - set(parameters):
        raise UsageError(f"the query needs a value for :{', :'.join(sorted(absent))}")
    values = [parameters[name] for name in names]
    if engine == "sqlite":
        values = [value.isoformat(" ") if isinstance(value, datetime) else value for value in values]
    return _ESCAPED_COLON.sub(r"\1", "".join(parts)), values


def run_query(connection: sa.Connection, sql: str, parameters: Mapping[str, Any] | None = None) -> QueryResult:
    """Run one statement on a reading connection, which must stay open while the pages are read."""
    engine = connection.dialect.name
    if not significant(sql, engine):
        raise UsageError("the query is empty")
    if "\0" in sql:  # PostgreSQL and DuckDB would run what comes before it
        raise UsageError("the query holds a NUL character. If it comes from a file in UTF-16, save that as UTF-8")
    driver: Any = connection.connection.driver_connection
    sql, bound = _bind(sql, engine, parameters) if parameters is not None else (sql, None)
    if engine == "sqlite":
        cursor = _sqlite_cursor(driver, sql, bound)
    elif engine == "postgresql":
        cursor = _postgresql_cursor(driver, sql, bound)
    else:
        from .duckdb_engine import check_reads_no_file

        check_reads_no_file(driver, sql)
        cursor = connection.connection.cursor()
        cursor.execute(sql, bound or ())

    def pages() -> Iterator[Sequence[Sequence[Any]]]:
        try:
            while cursor.description and (page := cursor.fetchmany(_FETCH_ROWS)):
                if isinstance(driver, SqliteConnection):
                    driver.check_unchanged()
                yield page
        finally:
            with suppress(Exception):  # a reader that stopped early may have closed the connection already
                cursor.close()

    return QueryResult([entry[0] for entry in cursor.description or ()], pages())
