"""What DuckDB needs that the other engines do not."""

import re
import time
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles

from ..config.errors import TransientError, import_extra

_WAIT_S = 5.0


@compiles(sa.PrimaryKeyConstraint, "duckdb")
def _no_primary_key(*_: Any, **__: Any) -> str:
    """DuckDB finds rows by its zone maps, and has one writer. Keys would triple its size and slow loading tenfold."""
    return None  # type: ignore[return-value]  # the DDL compiler leaves out a constraint that compiles to None


def _held_message(path: str, refusal: str) -> str:
    holder = re.search(r"held in (.+?) \(PID (\d+)\)", refusal)
    who = f"{holder[1]} (process {holder[2]})" if holder else "another process"
    return (
        f"{path} is held by {who}. DuckDB allows one writer, or readers alone: close that program's connection or "
        "wait for it to finish. To query while loading, use SQLite or PostgreSQL"
    )


def duckdb_engine(url: sa.URL, write: bool) -> sa.Engine:
    duckdb = import_extra("duckdb", "duckdb")
    import_extra("duckdb_sqlalchemy", "duckdb")
    config: dict[str, Any] = {"enable_external_access": False, "autoinstall_known_extensions": False}
    if write:
        # Several threads would each begin row groups, and then copy them together: twice the work, and larger.
        # With no limit, it would keep all that it has written in memory.
        config |= {"threads": 1, "memory_limit": "200MB"}
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args={"read_only": not write, "config": config})

    @sa.event.listens_for(engine, "do_connect")
    def connect_when_free(dialect: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        deadline = time.monotonic() + _WAIT_S
        while True:
            try:
                connection = dialect.connect(*arguments, **keywords)
                connection.execute("SET enable_progress_bar = false")  # it would be drawn on standard output
                return connection
            except duckdb.IOException as error:
                if "lock" not in str(error):
                    raise
                if time.monotonic() > deadline:
                    raise TransientError(_held_message(str(url.database), str(error))) from None
                time.sleep(0.1)

    return engine
