"""Geophysical indices. The upgrade fills them from the stored records."""

import sqlalchemy as sa
from alembic import op

from ionodb.models.base import UtcTime

revision = "0006"
down_revision = "0005"

_VALUES = ("kp", "ap", "ap_daily", "f107", "f107_mean")


def upgrade() -> None:
    op.create_table(
        "index_entries",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("file_id", sa.Integer()),
        sa.Column("kindat", sa.Integer()),
        sa.Column("start_time", UtcTime()),
        *(sa.Column(name, sa.Double()) for name in (*_VALUES, "dst")),
        sa.PrimaryKeyConstraint("record_id", name=op.f("pk_index_entries")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_index_entries_start_time"), "index_entries", ["start_time"])
    op.create_table(
        "index_periods",
        sa.Column("start_time", UtcTime(), nullable=False),
        sa.Column("end_time", UtcTime()),
        *(sa.Column(name, sa.Double()) for name in _VALUES),
        sa.Column("provisional", sa.Boolean()),
        *(sa.Column(f"{name}_file_id", sa.Integer()) for name in _VALUES),
        sa.PrimaryKeyConstraint("start_time", name=op.f("pk_index_periods")),
        sqlite_with_rowid=False,
    )
