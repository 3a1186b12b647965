"""Where a database says that instruments stand. Users may add to its table, and correct it."""

import sqlalchemy as sa

from ...models.tables.core import instruments
from ...parsers.core.records import Site


def read_sites(connection: sa.Connection) -> dict[int, Site]:
    """By KINST, for those that have a place."""
    wanted = (instruments.c[name] for name in ("kinst", *Site._fields))
    return {kinst: site for kinst, *place in connection.execute(sa.select(*wanted)) if (site := Site.of(*place))}
