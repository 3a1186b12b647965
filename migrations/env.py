"""Alembic's entry point. It runs on the connection, and in the transaction, that it is handed."""

from typing import Any, Literal

from alembic import context

from ionodb.models.base import UtcTime
from ionodb.models.schema import metadata, stored_tables


def _render(kind: str, item: Any, _: Any) -> str | Literal[False]:
    return "UtcTime()" if kind == "type" and isinstance(item, UtcTime) else False


def _is_stored(item: Any, _name: Any, kind: str, is_reflected: bool, _other: Any) -> bool:
    return kind != "table" or is_reflected or item in stored_tables(connection.dialect.name)


connection = context.config.attributes["connection"]
context.configure(connection=connection, target_metadata=metadata, render_item=_render, include_object=_is_stored)
context.run_migrations()
