"""Connections and transactions on SQLite, PostgreSQL and DuckDB."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ..config.errors import IonodbError, TransientError, UsageError
from .faults import explain, is_interruption

_WRITERS_LOCK = int.from_bytes(b"ionodb")
_SQLITE_WAIT_S = 3600.0  # another writer may be in the middle of one very large file
_FILE_ENGINES = ("sqlite", "duckdb")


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


class _SqliteConnection(sqlite3.Connection):
    def create_function(self, name: str, *arguments: Any, **options: Any) -> None:
        """SQLAlchemy would put Python's `floor`, which fails on NULL, in place of SQLite's own."""
        if name != "floor":
            super().create_function(name, *arguments, **options)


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
        engine = self._engine(write)
        try:
            with engine.connect() as connection:
                if not write and self.kind == "sqlite":
                    connection.exec_driver_sql("BEGIN")
                elif not write and self.kind == "postgresql":  # the views are too long to be worth compiling
                    connection.exec_driver_sql("SET LOCAL jit = off")
                try:
                    yield connection
                except BaseException:
                    if self.kind == "duckdb" and not connection.invalidated:
                        # Its threads go on with a statement that Ctrl-C has left, and closing would wait for them.
                        connection.connection.driver_connection.interrupt()  # type: ignore[union-attr]
                    raise
        except Exception as error:
            if is_interruption(error):
                raise KeyboardInterrupt from None
            if explained := explain(error, str(self)):
                raise explained from None
            raise
        finally:
            engine.dispose()

    def _engine(self, write: bool) -> sa.Engine:
        if self.kind == "sqlite":
            return sa.create_engine("sqlite://", creator=lambda: self._sqlite(write), poolclass=sa.NullPool)
        if self.kind == "duckdb":
            from .duckdb_engine import duckdb_engine

            return duckdb_engine(self.url, write)
        return sa.create_engine(
            self.url,
            poolclass=sa.NullPool,
            connect_args={"client_encoding": "utf8"} | ({} if "connect_timeout" in self.url.query else _PATIENCE),
            isolation_level="READ COMMITTED" if write else "REPEATABLE READ",
            execution_options={"postgresql_readonly": not write},
        )

    def _sqlite(self, write: bool) -> sqlite3.Connection:
        assert self.path
        if write and not self.path.parent.is_dir():
            raise IonodbError(f"cannot create {self.path}: the folder {self.path.parent} does not exist")
        address = f"{self.path.as_uri()}?mode={'rwc' if write else 'ro'}"
        connection = sqlite3.connect(
            address, uri=True, isolation_level=None, timeout=30, cached_statements=256, factory=_SqliteConnection
        )
        connection.execute("PRAGMA page_size = 16384")  # of a new database; a tenth faster to load than 4096
        if write:  # for the indexes; reading passes each page once, and is quicker with the usual small cache
            connection.execute("PRAGMA cache_size = -65536")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        return connection


_PATIENCE = {"connect_timeout": 15}


def run_when_free(connection: sa.Connection, statement: str) -> None:
    """Run an SQLite statement that needs the write lock. Short waits, since a wait inside SQLite ignores Ctrl-C."""
    driver = connection.connection.driver_connection
    assert driver is not None
    deadline = time.monotonic() + _SQLITE_WAIT_S
    driver.execute("PRAGMA busy_timeout = 200")
    try:
        while True:
            try:
                driver.execute(statement)
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
                if time.monotonic() > deadline:
                    raise TransientError("another process has been writing to the database for an hour") from None
                time.sleep(0.01)
    finally:
        driver.execute("PRAGMA busy_timeout = 30000")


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
