"""Taking files' rows out of the tables."""

from collections.abc import Sequence

import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.reading import in_pieces
from ...models.schema import TABLES, stored_tables
from ...models.tables.core import files, segments
from ..selection.indices import settling_indices
from ..versions.spans import shared_periods
from ..versions.upkeep import forget_contents, renew_outranked

RECORD_KEYS = ("record_id", "header_id")
"""Columns that hold a file's id times RECORDS_PER_FILE plus a number."""


def data_tables(engine: str | None = None) -> list[sa.Table]:
    """The tables whose rows belong to a file: as users see them, or as an engine stores them."""
    tables = stored_tables(engine) if engine else TABLES
    return [table for table in tables if any(name in table.c for name in (*RECORD_KEYS, "file_id"))]


def of_file(table: sa.Table, file_id: int) -> sa.ColumnElement[bool]:
    """The condition, on the table's key, that finds one file's rows."""
    for name in RECORD_KEYS:
        if name in table.c and table.c[name].primary_key:
            return table.c[name].between(file_id * RECORDS_PER_FILE, (file_id + 1) * RECORDS_PER_FILE - 1)
    return table.c.file_id == file_id


def delete_rows(connection: sa.Connection, tables: Sequence[sa.Table], file_ids: Sequence[int]) -> None:
    for table in tables:
        for first in range(0, len(file_ids), 100):
            owned = [of_file(table, file_id) for file_id in file_ids[first : first + 100]]
            connection.execute(table.delete().where(sa.or_(*owned)))


def retire(connection: sa.Connection, file_ids: Sequence[int], reason: str, *, returning: bool = False) -> set[int]:
    """Delete the files' rows and mark the files superseded. Gives the experiments that lost segments.

    The caller holds the writers' lock, and goes on to call `experiments.regroup`. Content that is `returning` at once
    keeps its standing among versions.
    """
    shrunk: set[int] = set()
    for ids in in_pieces(file_ids):
        shrunk.update(connection.scalars(sa.select(segments.c.experiment_id).where(segments.c.file_id.in_(ids))))
        connection.execute(files.update().where(files.c.id.in_(ids)).values(status="superseded", message=reason))
    shared = shared_periods(connection, file_ids)
    with settling_indices(connection, file_ids):
        delete_rows(connection, data_tables(connection.dialect.name), file_ids)
    if not returning:
        forget_contents(connection, file_ids)
    renew_outranked(connection, shared)
    return shrunk
