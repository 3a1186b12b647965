"""The tables."""

from alembic import op

from ionodb.models.schema import metadata

revision = "0001"
down_revision = None


def upgrade() -> None:
    for table in metadata.sorted_tables:
        op.get_context().impl.create_table(table)
