"""Connections and transactions on SQLite, PostgreSQL and DuckDB."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ..config.errors import UsageError
from .faults import explain, is_interruption
from .sqlite_engine import SqliteConnection, begin_reading, execute_when_free, open_sqlite

_WRITERS_LOCK = int.from_bytes(b"ionodb")
_FILE_ENGINES = ("sqlite", "duckdb")
_OPENING: ContextVar[tuple[Path, bool]] = ContextVar("the SQLite file that is being opened, and whether to write")


@cache
def _sqlite_engine() -> sa.Engine:
    """One for all files, since an engine keeps the statements that it has compiled: a third of a small load."""
    return sa.create_engine("sqlite://", creator=lambda: open_sqlite(*_OPENING.get()), poolclass=sa.NullPool)


def _parse(target: str) -> sa.URL:
    if "://" not in target:
        if "password=" in target:
            raise UsageError("give PostgreSQL as a URL: postgresql://user@host/database")
        path = Path(target).expanduser().absolute()
        return sa.URL.create("duckdb" if path.suffix in (".duckdb", ".ddb") else "sqlite", database=str(path))
    try:
        url = sa.make_url(target)
    except (sa.exc.ArgumentError, ValueError):
        raise UsageError("the database URL cannot be read; its form is postgresql://user@host:port/database") from None
    kind = url.get_backend_name()
    if kind in ("postgresql", "postgres"):
        if "@" in f"{url.host}{url.database}":
            raise UsageError("the database URL has a second '@'; in a password, write it as %40")
        return url.set(drivername="postgresql+psycopg")
    if kind not in _FILE_ENGINES:
        raise UsageError(f"ionodb runs on SQLite, PostgreSQL and DuckDB, not on '{kind}'")
    if not url.database or url.database == ":memory:":
        raise UsageError(f"the {kind} URL names no file; give a path, as in {kind}:///archive.{kind}")
    return sa.URL.create(kind, database=str(Path(url.database).absolute()))


class Database:
    """Where a database is. It holds no connection, and shows no password."""

    def __init__(self, target: str | Path) -> None:
        self.url = _parse(str(target))
        self.kind = self.url.get_backend_name()
        self.path = Path(self.url.database or "") if self.kind in _FILE_ENGINES else None

    def __str__(self) -> str:
        if self.path:
            return str(self.path)
        secret = [key for key in self.url.query if "password" in key]
        return self.url.set(drivername="postgresql").difference_update_query(secret).render_as_string()

    def __repr__(self) -> str:
        return f"Database({str(self)!r})"

    def own_files(self) -> set[str]:
        """The files that make up the database. Opening and closing one elsewhere would drop SQLite's locks."""
        if self.path is None:
            return set()
        return {f"{self.path.resolve()}{suffix}" for suffix in ("", "-wal", "-shm", "-journal", ".wal")}

    @contextmanager
    def connect(self, *, write: bool = False) -> Iterator[sa.Connection]:
        """A connection, with no check of the schema. A reading one sees one snapshot, and cannot write."""
        try:
            with self._connection(write) as connection:
                driver: Any = connection.connection.driver_connection
                if not write and self.kind == "sqlite":
                    begin_reading(driver)
                elif not write and self.kind == "postgresql":  # the views are too long to be worth compiling
                    connection.exec_driver_sql("SET LOCAL jit = off")
                try:
                    yield connection
                except BaseException as error:
                    if isinstance(driver, SqliteConnection) and isinstance(error, Exception):
                        driver.check_unchanged()  # which would be the true cause
                    if self.kind == "duckdb" and not connection.invalidated:
                        # Its threads go on with a statement that Ctrl-C has left, and closing would wait for them.
                        driver.interrupt()
                    raise
                if isinstance(driver, SqliteConnection):
                    driver.check_unchanged()
        except Exception as error:
            if is_interruption(error):
                raise KeyboardInterrupt from None
            if explained := explain(error, str(self)):
                raise explained from None
            raise

    def _connection(self, write: bool) -> sa.Connection:
        if self.kind != "sqlite" or not self.path:
            return self._engine(write).connect()
        opening = _OPENING.set((self.path, write))
        try:
            return _sqlite_engine().connect()
        finally:
            _OPENING.reset(opening)

    def _engine(self, write: bool) -> sa.Engine:
        """It has no pool, so it holds nothing once its connection is closed."""
        if self.kind == "duckdb":
            from .duckdb_engine import duckdb_engine

            return duckdb_engine(self.url, write)
        return sa.create_engine(
            self.url,
            poolclass=sa.NullPool,
            connect_args=_PSYCOPG | ({} if "connect_timeout" in self.url.query else _PATIENCE),
            isolation_level="READ COMMITTED" if write else "REPEATABLE READ",
            execution_options={"postgresql_readonly": not write},
        )


# No prepared statements: behind a pooler such as PgBouncer, each transaction may get another session of the server.
_PSYCOPG = {"client_encoding": "utf8", "prepare_threshold": None}
_PATIENCE = {"connect_timeout": 15}


def run_when_free(connection: sa.Connection, statement: str) -> None:
    """Run an SQLite statement that needs the write lock."""
    driver = connection.connection.driver_connection
    assert driver is not None
    execute_when_free(driver, statement)


@contextmanager
def transaction(connection: sa.Connection) -> Iterator[None]:
    """All or nothing. On SQLite and DuckDB it is the only writer; on PostgreSQL see `lock_writers`."""
    connection.rollback()
    with connection.begin():
        if connection.dialect.name == "sqlite":
            run_when_free(connection, "BEGIN IMMEDIATE")
        yield


def lock_writers(connection: sa.Connection) -> None:
    """Keep other writers out of the shared tables until this transaction ends, or its process dies.

    There is one lock, taken before any shared row is changed, so writers cannot deadlock.
    """
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
