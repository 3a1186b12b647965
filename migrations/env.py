"""Alembic's entry point. It runs on the connection, and in the transaction, that `upgrade` hands over."""

from alembic import context

from ionodb.models.schema import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
context.run_migrations()
