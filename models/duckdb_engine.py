"""What DuckDB needs that the other engines do not."""

import json
import re
import time
from contextlib import suppress
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles

from ..config.errors import IonodbError, TransientError, import_extra
from .sql_text import tokens

_WAIT_S = 5.0
_OPEN_IN_THIS_PROCESS = ("different configuration", "file handle conflict")
_READS_NO_FILE = re.compile(r"range|generate_series|unnest|repeat|json_each|json_tree|(duckdb|pragma)_\w+")
_EXPLAIN = re.compile(r"\A\s*explain\s+(analy[sz]e\s+)?", re.IGNORECASE)


@compiles(sa.PrimaryKeyConstraint, "duckdb")
def _no_primary_key(*_: Any, **__: Any) -> str:
    """DuckDB finds rows by its zone maps, and has one writer. Keys would triple its size and slow loading tenfold."""
    return None  # type: ignore[return-value]  # the DDL compiler leaves out a constraint that compiles to None


def is_recent() -> bool:
    """Whether DuckDB is 1.5 or later, the oldest in which a load on two threads was tried at length."""
    import duckdb

    return tuple(map(int, duckdb.__version__.split(".")[:2])) >= (1, 5)


def _held_message(path: str, refusal: str) -> str:
    holder = re.search(r"held in (.+?) \(PID (\d+)\)", refusal)
    who = f"{holder[1]} (process {holder[2]})" if holder else "another process"
    return (
        f"{path} is held by {who}. DuckDB allows one writer, or readers alone: close that program's connection or "
        "wait for it to finish. To query while loading, use SQLite or PostgreSQL"
    )


def _join_reader(dialect: Any, path: str, write: bool) -> Any:
    """Share the caller's own read-only instance. A second one would drop the lock of the first when it closed."""
    import duckdb
    from duckdb_sqlalchemy import ConnectionWrapper

    if not write:
        with suppress(duckdb.Error):
            return ConnectionWrapper(duckdb.connect(path, read_only=True))
        with suppress(duckdb.Error):  # SQLAlchemy's connections have a setting of their own
            return dialect.connect(database=path, read_only=True, config={})
    advice = "" if write else ", or open it with duckdb.connect(path, read_only=True) and no config"
    raise IonodbError(f"{path} is open in another DuckDB connection of this process. Close that connection{advice}")


def check_reads_no_file(driver: Any, sql: str) -> None:
    """In a shared instance access to files cannot be turned off, so DuckDB's parser vets the statement instead."""
    if not driver.execute("SELECT current_setting('enable_external_access')").fetchone()[0]:
        return
    listed = "SELECT lower(table_name) FROM duckdb_tables() UNION SELECT lower(view_name) FROM duckdb_views()"
    tables = {name for (name,) in driver.execute(listed).fetchall()}
    refusal = "beside your own DuckDB connection, a query is one SELECT that reads no other file"

    def vet(node: dict[str, Any]) -> dict[str, Any]:
        if node.get("type") == "TABLE_FUNCTION":
            name = node["function"].get("function_name", "")
            if not _READS_NO_FILE.fullmatch(name.lower()):
                raise IonodbError(f"{name}() is refused: {refusal}")
        elif node.get("type") == "BASE_TABLE":
            name = ".".join(filter(None, (node["catalog_name"], node["schema_name"], node["table_name"])))
            if "." in name and node["table_name"].lower() not in tables:
                raise IonodbError(f"there is no table {name}: {refusal}")
        return node

    (tree,) = driver.execute("SELECT json_serialize_sql(?)", [_EXPLAIN.sub("", sql)]).fetchone()
    parsed = json.loads(tree, object_hook=vet)
    if parsed["error"] or len(parsed["statements"]) != 1:
        raise IonodbError(parsed["error_message"] if parsed.get("error_type") == "parser" else refusal)


def _literal(value: Any) -> str | None:
    """With the type that DuckDB would give the value if it were bound. None where that is not certain."""
    if value is None or type(value) is bool:
        return {None: "NULL", True: "true", False: "false"}[value]
    if type(value) is int and abs(value) < 2**63:
        return f"CAST({value} AS {'INTEGER' if -(2**31) <= value < 2**31 else 'BIGINT'})"
    if isinstance(value, str) and value.isascii() and value.isprintable():
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, list) and len(value) == 1 and (only := _literal(value[0])):  # as Alembic asks for its table
        return f"[{only}]"
    if type(value) is datetime and value.tzinfo is None:
        return f"CAST('{value.isoformat(' ')}' AS TIMESTAMP)"
    return None


def _with_literals(_: Any, _cursor: Any, sql: str, values: Any, _context: Any, many: bool) -> tuple[str, Any]:
    """To bind any value DuckDB imports pandas, which costs a load 0.4 s. So the plainest are written in."""
    if many or not isinstance(values, tuple) or not values:
        return sql, values
    literals = {f"${number}": _literal(value) for number, value in enumerate(values, 1)}
    parts = list(tokens(sql, "duckdb"))
    if None in literals.values() or {text for kind, text in parts if kind == "numbered"} != literals.keys():
        return sql, values
    return "".join(f" {literals[text]} " if kind == "numbered" else text for kind, text in parts), ()


def duckdb_engine(url: sa.URL, write: bool) -> sa.Engine:
    duckdb = import_extra("duckdb", "duckdb")
    import_extra("duckdb_sqlalchemy", "duckdb")
    config: dict[str, Any] = {"enable_external_access": False, "autoinstall_known_extensions": False}
    if write:
        # Several threads would each begin row groups, and then copy them together: twice the work, and larger.
        # `bulk` adds a thread where that cannot happen.
        # With no limit, it would keep all that it has written in memory.
        config |= {"threads": 1, "memory_limit": "200MB"}
        # The format of the oldest DuckDB that we run on packs NULLs. Each checkpoint leaves unused blocks behind.
        config |= {"storage_compatibility_version": "v1.2.0", "checkpoint_threshold": "80MB"}
        if is_recent():  # or five row groups of each table would wait for the commit, when nothing runs beside it
            config["write_buffer_row_group_count"] = 1
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args={"read_only": not write, "config": config})
    if write:
        sa.event.listen(engine, "before_cursor_execute", _with_literals, retval=True)

    @sa.event.listens_for(engine, "do_connect")
    def connect_when_free(dialect: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        deadline = time.monotonic() + _WAIT_S
        while True:
            try:
                connection = dialect.connect(*arguments, **keywords)
                break
            except (duckdb.ConnectionException, duckdb.BinderException) as error:
                if not any(sign in str(error) for sign in _OPEN_IN_THIS_PROCESS):
                    raise
                connection = _join_reader(dialect, str(url.database), write)
                break
            except duckdb.IOException as error:
                if "lock" not in str(error):
                    raise
                if time.monotonic() > deadline:
                    raise TransientError(_held_message(str(url.database), str(error))) from None
                time.sleep(0.1)
        connection.execute("SET enable_progress_bar = false")  # it would be drawn on standard output
        return connection

    return engine
