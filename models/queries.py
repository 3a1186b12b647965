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

Parameters = Sequence[Any] | Mapping[str, Any]

_FETCH_ROWS = 10_000
_DESCRIBING_PRAGMAS = {"table_info", "table_xinfo", "table_list", "index_list", "index_info", "index_xinfo"}
_POSTGRES_REPORTS = re.compile(r"\s*(explain|show)\b", re.IGNORECASE)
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
    if _POSTGRES_REPORTS.match(sql):
        return driver.execute(sql, parameters, prepare=True)  # the server prepares only a single statement
    cursor = driver.cursor("ionodb_query", scrollable=False)  # and declares a cursor only for a single query
    try:
        return cursor.execute(sql, parameters)
    except Exception as error:
        cursor.close()
        if "DECLARE" in str(error) or "multiple commands" in str(error):
            raise type(error)(f"{str(error).splitlines()[0]} ({_READ_ONLY})") from None
        raise


def _bind(connection: sa.Connection, sql: str, parameters: Mapping[str, Any]) -> tuple[str, Parameters]:
    """SQL with `:name` marks, in the driver's own style."""
    if connection.dialect.name == "sqlite":
        parameters = {name: v.isoformat(" ") if isinstance(v, datetime) else v for name, v in parameters.items()}
    compiled = sa.text(sql).compile(dialect=connection.dialect)
    if absent := set(compiled.params or ()) - set(parameters):
        raise UsageError(f"the query needs a value for :{', :'.join(sorted(absent))}")
    order = getattr(compiled, "positiontup", None)
    return str(compiled), parameters if order is None else [parameters[name] for name in order]


def run_query(connection: sa.Connection, sql: str, parameters: Mapping[str, Any] | None = None) -> QueryResult:
    """Run one statement on a reading connection, which must stay open while the pages are read."""
    if not sql.strip():
        raise UsageError("the query is empty")
    driver: Any = connection.connection.driver_connection
    sql, bound = _bind(connection, sql, parameters) if parameters is not None else (sql, None)
    if connection.dialect.name == "sqlite":
        cursor = _sqlite_cursor(driver, sql, bound)
    elif connection.dialect.name == "postgresql":
        cursor = _postgresql_cursor(driver, sql, bound)
    else:
        cursor = connection.connection.cursor()
        cursor.execute(sql, bound or ())

    def pages() -> Iterator[Sequence[Sequence[Any]]]:
        try:
            while cursor.description and (page := cursor.fetchmany(_FETCH_ROWS)):
                yield page
        finally:
            with suppress(Exception):  # a reader that stopped early may have closed the connection already
                cursor.close()

    return QueryResult([entry[0] for entry in cursor.description or ()], pages())
