"""What a schema holds from the start, and what is rebuilt at every upgrade: the views and the code tables."""

from dataclasses import fields
from typing import Any

import sqlalchemy as sa

from ..config.codes import CODE_TABLES, code_table, instruments
from .bulk import insert_rows
from .schema import VIEWS
from .tables import core


def as_row(entry: Any) -> dict[str, Any]:
    return {field.name: getattr(entry, field.name) for field in fields(entry)}


def drop_views(connection: sa.Connection) -> None:
    for view in reversed(VIEWS):
        connection.exec_driver_sql(f'DROP VIEW IF EXISTS "{view.name}"')


def create_views(connection: sa.Connection) -> None:
    for view in VIEWS:
        connection.execute(sa.DDL(f'CREATE VIEW "{view.name}" AS {view.select()}'.replace("%", "%%")))  # type: ignore[no-untyped-call]


def seed_code_tables(connection: sa.Connection) -> None:
    """Bring the shipped codes up to date. Instruments that a site has added, and codes from files, stay."""
    connection.execute(core.parameters.delete().where(core.parameters.c.code_table.in_(CODE_TABLES)))
    insert_rows(connection, core.parameters, [as_row(p) for name in CODE_TABLES for p in code_table(name).values()])
    connection.execute(core.instruments.delete().where(core.instruments.c.kinst.in_(list(instruments()))))
    insert_rows(connection, core.instruments, [as_row(instrument) for instrument in instruments().values()])
    present = set(connection.scalars(sa.select(core.counters.c.name)))
    wanted = [{"name": name, "value": 0} for name in ("files", "experiments", "runs") if name not in present]
    insert_rows(connection, core.counters, wanted)
