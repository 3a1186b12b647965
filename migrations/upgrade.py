"""Creating and upgrading a schema."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.ddl.impl import DefaultImpl

from ..models.revisions import REVISIONS, stored_objects
from ..models.seeds import seed_code_tables
from ..models.views import create_views, run_ddl
from .additions import KEEPERS, Warn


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


def upgrade(
    connection: sa.Connection,
    revision: str = REVISIONS[-1],
    progress: Callable[[int, int], None] = lambda *_: None,
    warn: Warn = lambda _: None,
) -> None:
    """Migrate within the caller's transaction, and make the views anew."""
    engine, is_new = connection.dialect.name, not stored_objects(connection)["table"]
    if engine == "postgresql":  # no name, in a revision or in Alembic, may then find another schema's table or view
        connection.exec_driver_sql("SELECT set_config('search_path', quote_ident(current_schema()), true)")
    connection.info["progress"] = progress
    with nullcontext() if is_new else KEEPERS[engine](connection, warn):
        command.upgrade(alembic_config(connection), revision)
        if engine == "postgresql":
            run_ddl(connection, f"COMMENT ON TABLE alembic_version IS '{revision}'")
        if revision == REVISIONS[-1]:
            create_views(connection, replace=not is_new)
            seed_code_tables(connection)
