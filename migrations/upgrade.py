"""Creating and upgrading a schema."""

from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.ddl.impl import DefaultImpl

from ..models.revisions import REVISIONS
from ..models.seeds import create_views, drop_views, seed_code_tables


class DuckDbImpl(DefaultImpl):
    """Leaves out indexes: DuckDB finds rows by its zone maps, and an index would only slow its loading."""

    __dialect__ = "duckdb"

    def create_index(self, index: sa.Index, **kw: Any) -> None:
        return

    def drop_index(self, index: sa.Index, **kw: Any) -> None:
        return


def alembic_config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def upgrade(connection: sa.Connection, revision: str = REVISIONS[-1]) -> None:
    """Migrate within the caller's transaction. Views and code tables hold no user's data, so they are made anew."""
    drop_views(connection)
    command.upgrade(alembic_config(connection), revision)
    if revision == REVISIONS[-1]:
        create_views(connection)
        seed_code_tables(connection)
