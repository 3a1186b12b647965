"""Alembic's entry point. It runs on the connection, and in the transaction, that it is handed."""

from typing import Any, Literal

from alembic import context

from ionodb.models.base import UtcTime
from ionodb.models.schema import metadata


def _render(kind: str, item: Any, _: Any) -> str | Literal[False]:
    return "UtcTime()" if kind == "type" and isinstance(item, UtcTime) else False


context.configure(connection=context.config.attributes["connection"], target_metadata=metadata, render_item=_render)
context.run_migrations()
