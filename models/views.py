"""Making the views, and the triggers through which some of them are changed."""

from collections.abc import Iterator, Sequence

import sqlalchemy as sa

from .revisions import stored_objects
from .schema import packings, views

# With the owner's rights, so that a role that may change the view needs none on the tables behind it.
_FUNCTION = """CREATE OR REPLACE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog AS $$ BEGIN
PERFORM set_config('search_path', quote_ident(TG_TABLE_SCHEMA) || ', pg_temp', true);
{body};
IF NOT FOUND THEN RAISE serialization_failure USING MESSAGE = 'another transaction changed the row: try again'; END IF;
RETURN {row}; END $$"""


def run_ddl(connection: sa.Connection, statement: str) -> None:
    """As it stands: no colon or percent sign in it marks a parameter."""
    connection.execute(sa.DDL(statement.replace("%", "%%")))  # type: ignore[no-untyped-call]


def view_definitions(engine: str) -> dict[str, str]:
    """In an order in which they can be made."""
    return {name: packing.select for name, packing in packings(engine).items()} | {
        view.name: view.select() for view in views(engine)
    }


def _triggers(engine: str) -> Iterator[tuple[str, str, str, Sequence[str]]]:
    for view, packing in packings(engine).items():
        yield from ((f"{view}_{action.lower()}", action, view, body) for action, body in packing.triggers.items())


def create_views(connection: sa.Connection, *, replace: bool) -> None:
    """PostgreSQL's are replaced in place, which keeps their grants and the views of them. Drop others first."""
    engine = connection.dialect.name
    create = "CREATE OR REPLACE" if replace and engine == "postgresql" else "CREATE"
    for name, select in view_definitions(engine).items():
        run_ddl(connection, f'{create} VIEW "{name}" AS {select}')
    for name, action, view, statements in _triggers(engine):
        body, trigger = ";\n".join(statements), f"CREATE TRIGGER {name} INSTEAD OF {action} ON {view} FOR EACH ROW"
        if engine == "sqlite":
            run_ddl(connection, f"{trigger} BEGIN {body}; END")
            continue
        run_ddl(connection, _FUNCTION.format(name=name, body=body, row="OLD" if action == "DELETE" else "NEW"))
        run_ddl(connection, f"REVOKE ALL ON FUNCTION {name}() FROM PUBLIC")
        run_ddl(connection, f"DROP TRIGGER IF EXISTS {name} ON {view}")
        run_ddl(connection, f"{trigger} EXECUTE FUNCTION {name}()")


def missing_views(connection: sa.Connection) -> list[str]:
    """Each as `view NAME` or `trigger NAME`."""
    engine, stored = connection.dialect.name, stored_objects(connection)
    wanted = [
        *(("view", name) for name in view_definitions(engine)),
        *(("trigger", name) for name, *_ in _triggers(engine)),
    ]
    return [f"{kind} {name}" for kind, name in wanted if name not in stored[kind]]
