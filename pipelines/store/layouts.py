"""Layouts: the lists of parameters that records have."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sqlalchemy as sa

from ...config.codes import Parameter
from ...models.bulk import insert_rows
from ...models.packing.values import Place, places
from ...models.reading import in_pieces
from ...models.seeds import as_row
from ...models.tables import core
from ...parsers.core.records import RecordBlock


@dataclass(frozen=True, slots=True)
class LayoutColumn:
    parameter: Parameter
    dimension: int
    has_error: bool
    has_text: bool


@dataclass(frozen=True)
class Layout:
    columns: tuple[LayoutColumn, ...]
    native: str
    by_product: bool
    places: tuple[Place, ...]
    """Of each column, where values are kept in slots."""

    @classmethod
    def of(cls, block: RecordBlock) -> "Layout":
        columns = tuple(
            (quantity.parameter, dimension, quantity.errors is not None, quantity.texts is not None)
            for dimension, quantities in ((1, block.scalars), (2, block.vectors))
            for quantity in quantities
        )
        return _shared_layout(columns, block.native, block.by_product)

    @cached_property
    def id(self) -> int:
        """A hash, so that writers agree on it without asking each other. 52 bits, so that a double holds it."""
        named = [
            (c.parameter.code_table, int(c.parameter.code), c.dimension, c.has_error, c.has_text) for c in self.columns
        ]
        return int(hashlib.sha256(repr((named, self.native, self.by_product)).encode()).hexdigest()[:13], 16)


@lru_cache(256)
def _shared_layout(columns: tuple[tuple[Parameter, int, bool, bool], ...], native: str, by_product: bool) -> Layout:
    """One object for many small files, which is then hashed and pickled once."""
    placed = places((dimension, has_error) for _, dimension, has_error, _ in columns)
    return Layout(tuple(LayoutColumn(*column) for column in columns), native, by_product, tuple(placed))


def store_layouts(connection: sa.Connection, layouts: Mapping[int, Layout]) -> None:
    """Add the layouts, and their parameters, that the database lacks. The caller holds the writers' lock."""
    new = dict(layouts)
    for ids in in_pieces(list(layouts)):
        for known in connection.scalars(sa.select(core.layouts.c.id).where(core.layouts.c.id.in_(ids))):
            del new[known]
    if not new:
        return
    insert_rows(
        connection,
        core.layouts,
        [{"id": key, "native": layout.native, "by_product": layout.by_product} for key, layout in new.items()],
    )
    columns = [
        {"layout_id": key, "code": c.parameter.code, "code_table": c.parameter.code_table, "position": position}
        | {"dimension": c.dimension, "has_error": c.has_error, "has_text": c.has_text}
        | layout.places[position]._asdict()
        for key, layout in new.items()
        for position, c in enumerate(layout.columns)
    ]
    insert_rows(connection, core.layout_columns, columns)
    used = {(c.parameter.code_table, c.parameter.code): c.parameter for layout in new.values() for c in layout.columns}
    stored = sa.select(core.parameters.c.code_table, core.parameters.c.code)
    for tables in in_pieces(sorted({table for table, _ in used})):
        for table, code in connection.execute(stored.where(core.parameters.c.code_table.in_(tables))):
            used.pop((table, code), None)
    insert_rows(connection, core.parameters, [as_row(parameter) for parameter in used.values()])


def read_layouts(connection: sa.Connection, layout_ids: Iterable[int]) -> dict[int, Layout]:
    listed, meaning = core.layout_columns, core.parameters
    same_code = (meaning.c.code_table == listed.c.code_table) & (meaning.c.code == listed.c.code)
    found = {}
    for ids in in_pieces(sorted(set(layout_ids))):
        columns: dict[int, dict[LayoutColumn, Place]] = {key: {} for key in ids}
        wanted = [listed.c[name] for name in ("layout_id", "dimension", "has_error", "has_text", *Place._fields)]
        statement = sa.select(*wanted, meaning).join_from(listed, meaning, same_code).where(listed.c.layout_id.in_(ids))
        for key, dimension, has_error, has_text, *rest in connection.execute(statement.order_by(listed.c.position)):
            columns[key][LayoutColumn(Parameter(*rest[3:]), dimension, has_error, has_text)] = Place(*rest[:3])
        for key, native, by_product in connection.execute(sa.select(core.layouts).where(core.layouts.c.id.in_(ids))):
            found[key] = Layout(tuple(columns[key]), native, by_product, tuple(columns[key].values()))
    return found
