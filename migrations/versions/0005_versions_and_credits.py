"""Versions of records, and credits of files."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _create(name: str, key: dict[str, Any], others: dict[str, Any]) -> None:
    op.create_table(
        name,
        *(sa.Column(column, kind, autoincrement=False, nullable=False) for column, kind in key.items()),
        *(sa.Column(column, kind, autoincrement=False, nullable=True) for column, kind in others.items()),
        sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{name}")),
        sqlite_with_rowid=False,
    )


def _index(name: str, *columns: str) -> None:
    op.create_index(op.f(f"ix_{name}_{'_'.join(columns)}"), name, list(columns), unique=False)


def upgrade() -> None:
    _create("outranked_records", {"record_id": sa.BigInteger}, {"preferred_file_id": sa.Integer, "reason": sa.Text})
    _index("outranked_records", "preferred_file_id")
    _create(
        "product_spans",
        dict.fromkeys(("file_id", "kinst", "kindat"), sa.Integer),
        dict.fromkeys(("first_s", "last_s", "reach_s"), sa.BigInteger),
    )
    _index("product_spans", "kinst", "kindat", "reach_s", "first_s")
    _create("chosen_contents", {"sha256": sa.Text}, {"choice_no": sa.Integer})
    _create("numbered_contents", {"sha256": sa.Text}, {"version": sa.Integer})
    credited = "pi status status_text citation contact analyst title publisher year acknowledgement"
    _create("file_credits", {"file_id": sa.Integer}, dict.fromkeys(credited.split(), sa.Text))
