"""Which schema a database has. Read without Alembic, which is slow to import."""

from enum import Enum

import sqlalchemy as sa

REVISIONS = ("0001", "0002", "0003")
"""Every Alembic revision, oldest first. The models describe the last."""


class SchemaState(Enum):
    EMPTY = "empty"
    CURRENT = "current"
    OLDER = "older"
    NEWER = "newer"
    FOREIGN = "foreign"


def stored_columns(connection: sa.Connection) -> dict[str, set[str]]:
    """The columns of each table that the database has. Views are left out."""
    if connection.dialect.name == "sqlite":
        sql = "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table'"
    else:
        sql = (
            "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = current_schema() "
            "AND table_name IN (SELECT table_name FROM information_schema.tables "
            "WHERE table_schema = current_schema() AND table_type = 'BASE TABLE')"
        )
    found: dict[str, set[str]] = {}
    for table, name in connection.exec_driver_sql(sql):
        found.setdefault(table, set()).add(name)
    return found


def _table_names(connection: sa.Connection) -> set[str]:
    if connection.dialect.name == "sqlite":
        sql = "SELECT name FROM sqlite_master WHERE type = 'table'"
    else:
        sql = (
            "SELECT table_name FROM information_schema.tables "
            "WHERE table_schema = current_schema() AND table_type = 'BASE TABLE'"
        )
    return set(connection.exec_driver_sql(sql).scalars())


def schema_state(connection: sa.Connection) -> tuple[SchemaState, str | None]:
    """The state of the database's schema, and its revision."""
    tables = _table_names(connection)
    if not tables:
        return SchemaState.EMPTY, None
    if not {"alembic_version", "files", "seen_paths"} <= tables:
        return SchemaState.FOREIGN, None
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if revision is None:
        return SchemaState.FOREIGN, None
    if revision == REVISIONS[-1]:
        return SchemaState.CURRENT, revision
    return (SchemaState.OLDER if revision in REVISIONS else SchemaState.NEWER), revision
