"""Which schema a database has. Read without Alembic, which is slow to import."""

from collections import defaultdict
from enum import Enum

import sqlalchemy as sa

REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006")
"""Every Alembic revision, oldest first. The models describe the last."""

# PostgreSQL's own catalogue, since its information schema hides all that a role has no rights on.
IN_OUR_SCHEMA = "relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())"
_OBJECTS = {
    "sqlite": "SELECT type, name FROM sqlite_master",
    "postgresql": "SELECT CASE relkind WHEN 'v' THEN 'view' WHEN 'i' THEN 'index' ELSE 'table' END, relname "
    f"FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'i') AND {IN_OUR_SCHEMA} UNION ALL "
    f"SELECT 'trigger', tgname FROM pg_trigger JOIN pg_class c ON c.oid = tgrelid WHERE {IN_OUR_SCHEMA}",
    "duckdb": "SELECT CASE table_type WHEN 'VIEW' THEN 'view' ELSE 'table' END, table_name "
    "FROM information_schema.tables WHERE table_schema = current_schema()",
}
_COLUMNS = {
    "sqlite": "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table'",
    "postgresql": "SELECT relname, attname FROM pg_class c JOIN pg_attribute ON attrelid = c.oid "
    f"WHERE relkind IN ('r', 'p') AND attnum > 0 AND NOT attisdropped AND {IN_OUR_SCHEMA}",
    "duckdb": "SELECT table_name, column_name FROM duckdb_columns() "
    "WHERE schema_name = current_schema() AND table_oid IN (SELECT table_oid FROM duckdb_tables())",
}


class SchemaState(Enum):
    EMPTY = "empty"
    CURRENT = "current"
    OLDER = "older"
    NEWER = "newer"
    FOREIGN = "foreign"


def _grouped(connection: sa.Connection, sql: str) -> defaultdict[str, set[str]]:
    found = defaultdict(set)
    for key, name in connection.exec_driver_sql(sql):
        found[key].add(name)
    return found


def stored_objects(connection: sa.Connection) -> defaultdict[str, set[str]]:
    """The names of each `table`, `view`, `index` and `trigger` that the database has."""
    return _grouped(connection, _OBJECTS[connection.dialect.name])


def stored_columns(connection: sa.Connection) -> dict[str, set[str]]:
    """The columns of each table that the database has. Views are left out."""
    return dict(_grouped(connection, _COLUMNS[connection.dialect.name]))


def _revision(connection: sa.Connection) -> str | None:
    sql = "SELECT version_num FROM alembic_version"
    may_read = "SELECT has_table_privilege('alembic_version', 'SELECT')"
    if connection.dialect.name == "postgresql" and not connection.exec_driver_sql(may_read).scalar():
        # Every role may read a comment. Upgrades have kept the revision there since 0004.
        sql = "SELECT COALESCE(obj_description(to_regclass('alembic_version'), 'pg_class'), '0003')"
    return connection.exec_driver_sql(sql).scalar()


def schema_state(connection: sa.Connection) -> tuple[SchemaState, str | None]:
    """The state of the database's schema, and its revision."""
    tables = stored_objects(connection)["table"]
    if not tables:
        return SchemaState.EMPTY, None
    revision = _revision(connection) if {"alembic_version", "files", "seen_paths"} <= tables else None
    if revision is None:
        return SchemaState.FOREIGN, None
    if revision == REVISIONS[-1]:
        return SchemaState.CURRENT, revision
    return (SchemaState.OLDER if revision in REVISIONS else SchemaState.NEWER), revision
