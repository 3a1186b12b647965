"""Keeping what a site has added to our tables and views while a migration remakes them.

Each function is a context around the migration. It frees our tables from the views, and afterwards puts all back.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from ..config.errors import IonodbError
from ..models.revisions import stored_objects
from ..models.schema import metadata, packings
from ..models.views import run_ddl, view_definitions

Warn = Callable[[str], None]

_VIEWS_OF = """
SELECT DISTINCT v.oid, v.oid::regclass::text AS name, v.relkind = 'm' AS is_stored,
    rtrim(pg_get_viewdef(v.oid), ';') AS query, v.relispopulated AS is_filled, v.relowner::regrole::text AS owner,
    pg_has_role(v.relowner, 'USAGE') AS is_ours_to_change,
    COALESCE('WITH (' || array_to_string(v.reloptions, ', ') || ')', '') AS options
FROM pg_depend JOIN pg_rewrite r ON r.oid = objid JOIN pg_class v ON v.oid = r.ev_class
WHERE classid = CAST('pg_rewrite' AS regclass) AND refobjid = to_regclass(:name) AND v.oid <> refobjid"""
_GRANTS = """
SELECT privilege_type || COALESCE(' (' || quote_ident(attname) || ')', '') AS what, attname IS NULL AS is_whole,
    CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    || CASE WHEN is_grantable THEN ' WITH GRANT OPTION' ELSE '' END AS whom
FROM (SELECT CAST(NULL AS name) AS attname, relacl AS acl FROM pg_class WHERE oid = to_regclass(:name)
      UNION ALL SELECT attname, attacl FROM pg_attribute WHERE attrelid = to_regclass(:name)) a, aclexplode(acl)"""
_ROLES = "SELECT quote_ident(current_user), relowner::regrole::text FROM pg_class WHERE oid = to_regclass(:name)"
_INDEXES = "SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = to_regclass(:name) AND NOT indisprimary"
_TRIGGERS = "SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = to_regclass(:name) AND NOT tgisinternal"
_NULLS = """
SELECT string_agg('CAST(NULL AS ' || format_type(atttypid, atttypmod) || ')'
    || CASE attcollation WHEN 0 THEN '' ELSE ' COLLATE ' || attcollation::regcollation::text END
    || ' AS ' || quote_ident(attname), ', ' ORDER BY attnum)
FROM pg_attribute WHERE attrelid = to_regclass(:name) AND attnum > 0"""


def _lost(statement: str) -> str:
    return f"this was yours, and cannot stand on what is now a view, so it is gone: {statement}"


def _relations(connection: sa.Connection) -> set[str]:
    found = stored_objects(connection)
    return found["table"] | found["view"]


def _our_views(connection: sa.Connection) -> list[str]:
    present = stored_objects(connection)["view"]
    return [name for name in reversed(view_definitions(connection.dialect.name)) if name in present]


@contextmanager
def on_duckdb(connection: sa.Connection, _: Warn) -> Iterator[None]:
    """Its views find each other by name, so those of a site need no care."""
    for name in _our_views(connection):
        run_ddl(connection, f'DROP VIEW "{name}"')
    yield


@contextmanager
def on_sqlite(connection: sa.Connection, warn: Warn) -> Iterator[None]:
    """A site's indexes and triggers go with the table or view that they stand on."""
    listed = "SELECT name, tbl_name, sql FROM sqlite_master WHERE type IN ('index', 'trigger') AND sql IS NOT NULL"
    before = connection.exec_driver_sql(listed).all()
    run_ddl(connection, "PRAGMA legacy_alter_table = ON")  # or renaming a table would rewrite a site's views of it
    with on_duckdb(connection, warn):
        yield
    after = {row.name for row in connection.exec_driver_sql(listed)}
    ours = {index.name for table in metadata.tables.values() for index in table.indexes}
    for name, _, statement in before:
        if name not in after | ours:
            try:
                run_ddl(connection, statement)
            except sa.exc.OperationalError:
                warn(_lost(statement))


class _Catalogue:
    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def ask(self, sql: str, name: str) -> list[Any]:
        return list(self._connection.execute(sa.text(sql), {"name": name}))

    def empty_view(self, name: str) -> None:
        """It keeps its grants, and the views of it, but reads no table."""
        ((columns,),) = self.ask(_NULLS, name)
        run_ddl(self._connection, f"CREATE OR REPLACE VIEW {name} AS SELECT {columns}")

    def grants(self, name: str, *parts: str) -> list[str]:
        """Statements that give a relation's grants again, and give them on the tables that will hold its rows."""
        return [
            f"GRANT {grant.what} ON {', '.join([name, *(parts if grant.is_whole else ())])} TO {grant.whom}"
            for grant in self.ask(_GRANTS, name)
        ]

    def archive_grants(self) -> set[tuple[str, str]]:
        """The rights that roles have on the files, their records and their values alike."""
        found = (
            {(grant.what, grant.whom) for grant in self.ask(_GRANTS, name) if grant.is_whole}
            for name in ("files", "record_entries", "record_values")
        )
        return set.intersection(*found)

    def set_aside(self, view: Any) -> list[str]:
        """Gives the statements that restore it."""
        if not view.is_stored:
            self.empty_view(view.name)
            return [f"CREATE OR REPLACE VIEW {view.name} {view.options} AS {view.query}"]
        data = "DATA" if view.is_filled else "NO DATA"
        again = [
            f"CREATE MATERIALIZED VIEW {view.name} {view.options} AS {view.query} WITH {data}",
            f"ALTER MATERIALIZED VIEW {view.name} OWNER TO {view.owner}",
            *(statement for (statement,) in self.ask(_INDEXES, view.name)),
            *self.grants(view.name),
        ]
        run_ddl(self._connection, f"DROP MATERIALIZED VIEW {view.name}")
        return again


@contextmanager
def on_postgresql(connection: sa.Connection, warn: Warn) -> Iterator[None]:
    """Views and grants are tied to the relation itself, so those of a table that becomes a view must be tied anew."""
    catalogue, tables, ours = _Catalogue(connection), stored_objects(connection)["table"], _our_views(connection)
    for name in ours:
        catalogue.empty_view(name)
    grants, views, lost, before = [], [], [], _relations(connection)
    for name in packings("postgresql").keys() & tables:
        grants += catalogue.grants(name, *(table.name for table in packings("postgresql")[name].stored))
        found = catalogue.ask(_VIEWS_OF, name)
        if others := sorted(view.name for view in found if not view.is_ours_to_change):
            raise IonodbError(
                f"{name} becomes a view, and other roles own views of it: {', '.join(others)}. "
                "Run the upgrade as a superuser, who can keep them. Nothing was changed"
            )
        views += [statement for view in found for statement in catalogue.set_aside(view)]
        lost += [statement for sql in (_INDEXES, _TRIGGERS) for (statement,) in catalogue.ask(sql, name)]
    # What is made must belong to the archive's owner, even if an administrator runs the upgrade.
    ((user, owner),), everywhere = catalogue.ask(_ROLES, "files"), catalogue.archive_grants()
    run_ddl(connection, f"SET LOCAL ROLE {owner}")
    yield
    run_ddl(connection, f"SET LOCAL ROLE {user}")
    # Or a role that could ingest or export before would now stop at a new table.
    for name in _relations(connection) - before:
        grants += [f'GRANT {what} ON "{name}" TO {whom}' for what, whom in everywhere]
    for statement in (*grants, *views):
        run_ddl(connection, statement)
    for statement in lost:
        warn(_lost(statement))


KEEPERS = {"sqlite": on_sqlite, "postgresql": on_postgresql, "duckdb": on_duckdb}
