"""Geophysical indices. The upgrade fills them from the stored records."""

import sqlalchemy as sa
from alembic import op

from ionodb.models.base import UtcTime

revision = "0006"
down_revision = "0005"

_VALUES = ("kp", "ap", "ap_daily", "f107", "f107_mean")


def upgrade() -> None:
    op.create_table(
        "index_days",
        sa.Column("day", UtcTime(), nullable=False),
        sa.Column("first_period", sa.SmallInteger(), autoincrement=False, nullable=False),
        sa.Column("last_period", sa.SmallInteger()),
        sa.Column("provisional", sa.Boolean()),
        *(sa.Column(f"{name}_{period}", sa.SmallInteger()) for name in _VALUES[:2] for period in range(8)),
        *(sa.Column(name, sa.Double()) for name in _VALUES[2:]),
        *(sa.Column(f"{name}_file_id", sa.Integer()) for name in _VALUES),
        sa.PrimaryKeyConstraint("day", "first_period", name=op.f("pk_index_days")),
        sqlite_with_rowid=False,
    )
