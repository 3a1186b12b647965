"""Opening a database: a new one is created, and one with another schema is refused untouched."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from ...config.errors import IonodbError
from ...models.engines import Database, lock_writers, run_when_free, transaction
from ...models.revisions import REVISIONS, SchemaState, schema_state, stored_columns


def _refuse(database: Database, state: SchemaState, revision: str | None) -> IonodbError:
    reasons = {
        SchemaState.EMPTY: "holds nothing yet. Load files with `ionodb ingest PATH`, or give another --db",
        SchemaState.OLDER: f"has an older schema ({revision}; this is {REVISIONS[-1]}). Run `ionodb db upgrade`",
        SchemaState.NEWER: f"has schema {revision}, from a newer ionodb, and was left untouched. Upgrade ionodb",
        SchemaState.FOREIGN: "is not an ionodb database, and was left untouched. Give another --db",
    }
    return IonodbError(f"{database} {reasons[state]}")


def schema_drift(connection: sa.Connection) -> list[str]:
    """How the stored tables differ from the models. Tables that users have added are no difference."""
    from ...models.schema import metadata

    stored = stored_columns(connection)
    differences = []
    for name, table in metadata.tables.items():
        if name not in stored:
            differences.append(f"table {name} is missing")
            continue
        differences += [f"column {name}.{c} is missing" for c in sorted(set(table.c.keys()) - stored[name])]
        differences += [f"column {name}.{c} is not ours" for c in sorted(stored[name] - set(table.c.keys()))]
    return differences


def _migrate(connection: sa.Connection) -> None:
    from ...migrations.upgrade import upgrade

    connection.rollback()
    if connection.dialect.name == "sqlite":
        run_when_free(connection, "PRAGMA journal_mode = WAL")
    with transaction(connection):
        lock_writers(connection)
        if schema_state(connection)[0] in (SchemaState.EMPTY, SchemaState.OLDER):  # unless another process came first
            upgrade(connection)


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
        raise IonodbError(f"there is no database at {database}. Load files with `ionodb ingest PATH`, or give --db")
    with database.connect() as connection:
        state, revision = schema_state(connection)
        if state is not SchemaState.CURRENT:
            raise _refuse(database, state, revision)
        yield connection


@contextmanager
def writing(database: Database) -> Iterator[sa.Connection]:
    """A connection for writing. Changes go inside `models.engines.transaction`."""
    with database.connect(write=True) as connection:
        if schema_state(connection)[0] is SchemaState.EMPTY:
            _migrate(connection)
        state, revision = schema_state(connection)
        if state is not SchemaState.CURRENT:
            raise _refuse(database, state, revision)
        if drift := schema_drift(connection):
            raise IonodbError(f"{database} was changed by hand, so nothing is written to it: {'; '.join(drift)}")
        connection.rollback()
        yield connection


def upgrade_database(database: Database) -> tuple[str | None, str]:
    """Create the schema or bring it up to date. Gives the revisions before and after."""
    with database.connect(write=True) as connection:
        state, revision = schema_state(connection)
        if state in (SchemaState.NEWER, SchemaState.FOREIGN):
            raise _refuse(database, state, revision)
        if state is not SchemaState.CURRENT:
            _migrate(connection)
    return revision, REVISIONS[-1]
