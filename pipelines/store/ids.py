"""Giving out ids before their rows are loaded."""

import sqlalchemy as sa

from ...models.tables.core import counters


def take_ids(connection: sa.Connection, table: str, count: int) -> range:
    if not count:
        return range(0)
    statement = counters.update().where(counters.c.name == table).values(value=counters.c.value + count)
    last = connection.execute(statement.returning(counters.c.value)).scalar_one()
    return range(last - count + 1, last + 1)
