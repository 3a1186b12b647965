"""Moving whole tables in pieces of bounded size, within a database or into another."""

from itertools import pairwise
from typing import Any

import numpy as np
import sqlalchemy as sa

from .bulk import insert_columns
from .columns import Columns, as_columns, take
from .reading import read_columns, read_numbers
from .schema import stored_rows
from .tables.core import layout_columns, record_entries

_WINDOW_CELLS = 1_000_000
_PAGE_RECORDS = 100_000
_FARTHEST_ID = 2**62


def insert_stored(connection: sa.Connection, table: sa.Table, columns: Columns) -> None:
    """Add all the rows that a table has for some records, in the form that the engine keeps it in."""
    for stored, rows in stored_rows(connection.dialect.name, table, columns, connection):
        insert_columns(connection, stored, rows)


def record_windows(connection: sa.Connection) -> list[str]:
    """Conditions on `record_id` that together cover every id, each with about a million values."""
    entries = record_entries.c
    widths = (
        sa.select(layout_columns.c.layout_id, sa.func.count().label("n"))
        .group_by(layout_columns.c.layout_id)
        .subquery()
    )
    cells = sa.cast((sa.func.coalesce(entries.n_rows, 0) + 1) * sa.func.coalesce(widths.c.n, 1), sa.BigInteger).label(
        "cells"
    )
    wanted: list[Any] = [entries.record_id, cells]
    statement: sa.Select[Any] = sa.select(*wanted).outerjoin(widths, widths.c.layout_id == entries.layout_id)
    statement = statement.order_by(entries.record_id).limit(_PAGE_RECORDS)
    edges = [-_FARTHEST_ID]
    while len((page := read_columns(connection, statement.where(entries.record_id > edges[-1])))["cells"]):
        is_last = np.diff(np.cumsum(page["cells"]) // _WINDOW_CELLS, append=-1) != 0
        edges += page["record_id"][is_last].tolist()
    edges[max(1, len(edges) - 1) :] = [_FARTHEST_ID]
    return [f"record_id > {low} AND record_id <= {high}" for low, high in pairwise(edges)]


def read_window(connection: sa.Connection, table: sa.Table, window: str) -> Columns:
    """The rows of some records, in the order of the table's key."""
    if all(isinstance(c.type, sa.Double | sa.Integer) for c in table.c):  # much faster
        found = dict(
            zip(table.c.keys(), read_numbers(connection, table.c.keys(), f"{table.name} WHERE {window}"), strict=True)
        )
        found |= {key.name: found[key.name].astype(np.int64) for key in table.primary_key}
    else:
        found = as_columns(table, read_columns(connection, sa.select(table).where(sa.text(window))))
    return take(found, np.lexsort([found[key.name] for key in reversed(list(table.primary_key))]))
