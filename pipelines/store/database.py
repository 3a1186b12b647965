"""Opening a database: a new one is created, and one with another schema is refused untouched."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from ...config.errors import IonodbError
from ...models.engines import Database, lock_writers, run_when_free, transaction
from ...models.revisions import IN_OUR_SCHEMA, REVISIONS, SchemaState, schema_state, stored_columns

_ELSEWHERE = f"""
SELECT quote_ident(current_schema()), quote_ident(nspname), quote_ident(current_user),
    has_schema_privilege(n.oid, 'USAGE')
FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
WHERE relname = 'seen_paths' AND NOT EXISTS (SELECT FROM pg_class WHERE relname = 'seen_paths' AND {IN_OUR_SCHEMA})
ORDER BY nspname"""
_ANALYZE = """ANALYZE (SKIP_LOCKED) value_rows (record_id, part, row_no), loose_values, flagged_rows, record_entries,
    layout_columns, parameters, segments, files"""
_MAY_CREATE = "SELECT has_schema_privilege(current_schema(), 'CREATE')"
_STAND_INS = f"""
SELECT relname, relnamespace::regnamespace::text FROM pg_class
WHERE relnamespace::regnamespace::text <> 'pg_catalog' AND relkind IN ('r', 'p', 'v', 'm', 'f')
    AND NOT {IN_OUR_SCHEMA} AND pg_table_is_visible(oid)"""


class NoArchive(IonodbError):
    """The database is absent, or has no tables."""


def refusal(database: Database, connection: sa.Connection) -> IonodbError:
    """Why a schema that is not current cannot be used."""
    state, revision = schema_state(connection)
    reasons = {
        SchemaState.EMPTY: "holds nothing yet. Load files with `ionodb ingest PATH`, or give another --db",
        SchemaState.OLDER: f"has an older schema ({revision}; this is {REVISIONS[-1]}). Run `ionodb db upgrade`",
        SchemaState.NEWER: f"has schema {revision}, from a newer ionodb, and was left untouched. Upgrade ionodb",
        SchemaState.FOREIGN: "is not an ionodb database, and was left untouched. Give another --db",
    }
    kind = NoArchive if state is SchemaState.EMPTY else IonodbError
    return kind(f"{database} {_archive_elsewhere(connection) or reasons[state]}")


def _archive_elsewhere(connection: sa.Connection) -> str | None:
    """On PostgreSQL, what keeps this role from an archive that is in another schema."""
    if connection.dialect.name != "postgresql" or not (found := connection.exec_driver_sql(_ELSEWHERE).first()):
        return None
    own, other, role, may_use = found
    remedy = "Put it first on the search_path" if may_use else f"Its owner must GRANT USAGE ON SCHEMA {other} TO {role}"
    where = f"in the schema {own}" if own else "in a schema that this role may use"
    return f"has no archive {where}, and was left untouched. There is one in {other}. {remedy}"


def schema_drift(connection: sa.Connection) -> list[str]:
    """How the stored tables differ from the models. Tables that users have added are no difference."""
    from ...models.schema import stored_tables  # slow to import, and queries do not need it

    stored = stored_columns(connection)
    differences = []
    for name, table in ((table.name, table) for table in stored_tables(connection.dialect.name)):
        if name not in stored:
            differences.append(f"table {name} is missing")
            continue
        differences += [f"column {name}.{c} is missing" for c in sorted(set(table.c.keys()) - stored[name])]
        differences += [f"column {name}.{c} is not ours" for c in sorted(stored[name] - set(table.c.keys()))]
    return differences


def _refuse_stand_ins(database: Database, connection: sa.Connection) -> None:
    """Where one of our views is missing, PostgreSQL would answer from the next schema's view of that name."""
    if connection.dialect.name == "postgresql" and (others := connection.exec_driver_sql(_STAND_INS).all()):
        from ...models.schema import TABLES, views

        ours = {table.name for table in TABLES} | {view.name for view in views("postgresql")}
        if found := [f"{schema}.{name}" for name, schema in others if name in ours]:
            raise IonodbError(
                f"{database}: {', '.join(found)} would be read in place of ours, which is missing. "
                "Run `ionodb db upgrade`"
            )


def migrate(connection: sa.Connection, fill: Callable[[], None] = lambda: None, **reporting: Any) -> None:
    """Create the schema, bring it up to date, or restore its views: all of it or nothing.

    After a revision, `fill` computes what the new schema derives from the stored rows.
    """
    from ...migrations.upgrade import upgrade  # Alembic is slow to import
    from ...models.views import missing_views

    connection.rollback()
    if connection.dialect.name == "sqlite":
        run_when_free(connection, "PRAGMA journal_mode = WAL")
    with transaction(connection):
        lock_writers(connection)
        state, _ = schema_state(connection)  # another process may have come first
        if state in (SchemaState.EMPTY, SchemaState.OLDER) or (
            state is SchemaState.CURRENT and missing_views(connection)
        ):
            upgrade(connection, **reporting)
        if state is SchemaState.OLDER:
            fill()


def renew_statistics(connection: sa.Connection) -> None:
    """What PostgreSQL plans `measurements` by. Its autovacuum comes late, and never to a table that is nearly empty."""
    if connection.dialect.name == "postgresql":
        with transaction(connection):
            connection.exec_driver_sql(_ANALYZE)


def exists(database: Database) -> bool:
    """Whether there is anything to read."""
    if database.path and not database.path.exists():
        return False
    with database.connect() as connection:
        return schema_state(connection)[0] is not SchemaState.EMPTY


@contextmanager
def reading(database: Database) -> Iterator[sa.Connection]:
    """A read-only snapshot."""
    if database.path and not database.path.exists():
        raise NoArchive(f"there is no database at {database}. Load files with `ionodb ingest PATH`, or give --db")
    with database.connect() as connection:
        if schema_state(connection)[0] is not SchemaState.CURRENT:
            raise refusal(database, connection)
        _refuse_stand_ins(database, connection)
        yield connection


def create(database: Database, connection: sa.Connection) -> None:
    """Make the schema in a database that is empty."""
    if connection.dialect.name == "postgresql" and not connection.exec_driver_sql(_MAY_CREATE).scalar():
        cannot = "holds nothing yet, and this role may not create tables in the first schema of its search_path"
        raise IonodbError(f"{database} {_archive_elsewhere(connection) or cannot}")
    migrate(connection)


@contextmanager
def writing(database: Database) -> Iterator[sa.Connection]:
    """A connection for writing. Changes go inside `models.engines.transaction`."""
    with database.connect(write=True) as connection:
        state, _ = schema_state(connection)
        if state is SchemaState.EMPTY:
            create(database, connection)
            state, _ = schema_state(connection)
        if state is not SchemaState.CURRENT:
            raise refusal(database, connection)
        if drift := schema_drift(connection):
            raise IonodbError(f"{database} was changed by hand, so nothing is written to it: {'; '.join(drift)}")
        connection.rollback()
        yield connection
