"""The whole schema: every family's tables and the views over them, and the form that each engine keeps them in."""

from collections.abc import Mapping
from functools import cache

import sqlalchemy as sa

from .base import View, metadata
from .columns import Columns, row_count
from .measurements import measurements_view
from .packing.contract import Packing, StoredRows
from .packing.samples import SAMPLES, WITH_INDICES
from .packing.values import VALUES
from .tables import cedar, core, eiscat, indices, isis, madrigal, quantities, versions
from .tables.ssies import tapes
from .tables.ssies import views as ssies

__all__ = ["metadata"]

_FAMILIES = (cedar, madrigal, eiscat, ssies, tapes, isis, versions)
PACKINGS = (VALUES, *SAMPLES)
TABLES = [table for table in metadata.sorted_tables if not any(table in packing.stored for packing in PACKINGS)]
"""Those that can be read and changed on every engine, whether as tables or as views."""


@cache
def packings(engine: str) -> Mapping[str, Packing]:
    return {packing.table.name: packing for packing in PACKINGS if engine in packing.engines}


def stored_as(engine: str, table: sa.Table) -> list[sa.Table]:
    return list(packings(engine)[table.name].stored) if table.name in packings(engine) else [table]


def stored_tables(engine: str) -> list[sa.Table]:
    return [stored for table in TABLES for stored in stored_as(engine, table)]


def stored_rows(engine: str, table: sa.Table, columns: Columns, connection: sa.Connection | None = None) -> StoredRows:
    """All the rows that a table has for some records, as an engine stores them."""
    if row_count(columns):
        packing = packings(engine).get(table.name)
        yield from packing.pack(connection, columns) if packing else [(table, columns)]


def views(engine: str) -> list[View]:
    """Their names and columns are the same on every engine. Each may use those before it, and the `packings`."""
    wide_sources = [source for family in _FAMILIES for source in family.SOURCES]
    own = [view for family in _FAMILIES for view in family.VIEWS]
    return [
        *core.VIEWS,
        *own,
        *indices.views(engine),
        *quantities.views(engine, {name: sql for name, sql in WITH_INDICES.items() if name in packings(engine)}),
        measurements_view(engine, wide_sources),
    ]
