"""Keep values in slots on SQLite and PostgreSQL, and samples in runs on SQLite."""

from itertools import groupby
from typing import Any

import sqlalchemy as sa
from alembic import op

from ionodb.models.base import UtcTime
from ionodb.models.packing.values import places
from ionodb.models.schema import metadata
from ionodb.models.transfer import insert_stored, read_window, record_windows

revision = "0004"
down_revision = "0003"

_QUANTITIES = {
    "plasma": ("ne", "ne_uncorrected", "ti", "te", "vlos"),
    "neutrals": ("wind_east", "wind_north", "wind_up", "tn"),
}


def _create(name: str, key: dict[str, Any], rest: dict[str, Any], *, with_rowid: bool = False) -> None:
    op.create_table(
        name,
        *(
            sa.Column(column, kind, autoincrement=False, nullable=column not in key)
            for column, kind in (key | rest).items()
        ),
        sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{name}")),
        sqlite_with_rowid=with_rowid,
    )


def _place_columns(connection: sa.Connection) -> None:
    for name in ("part", "slot", "mark_bit"):
        op.add_column("layout_columns", sa.Column(name, sa.SmallInteger))
    listed = "SELECT layout_id, code, dimension, has_error FROM layout_columns ORDER BY layout_id, position"
    change = "UPDATE layout_columns SET part = :part, slot = :slot, mark_bit = :mark_bit "
    change += "WHERE layout_id = :id AND code = :code"
    for layout_id, group in groupby(connection.exec_driver_sql(listed).all(), lambda row: row.layout_id):
        columns = list(group)
        placed = zip(columns, places((row.dimension, bool(row.has_error)) for row in columns), strict=True)
        connection.execute(
            sa.text(change), [{"id": layout_id, "code": row.code, **place._asdict()} for row, place in placed]
        )


def _records_by_row_id() -> None:
    op.rename_table("record_entries", "old_record_entries")
    numbers = dict.fromkeys(("file_id", "segment_no", "record_no", "kinst", "kindat"), sa.Integer)
    rest = {"start_time": UtcTime, "end_time": UtcTime, "n_rows": sa.Integer, "layout_id": sa.BigInteger}
    _create("record_entries", {"record_id": sa.Integer}, {**numbers, **rest}, with_rowid=True)
    op.execute("INSERT INTO record_entries SELECT * FROM old_record_entries")
    op.drop_table("old_record_entries")
    for name in ("start_time", "file_id"):
        op.create_index(op.f(f"ix_record_entries_{name}"), "record_entries", [name])


def _value_tables() -> None:
    key = {"record_id": sa.BigInteger, "part": sa.SmallInteger, "row_no": sa.Integer}
    _create("value_rows", {**key}, {"marks": sa.BigInteger, **{f"v{slot}": sa.Double for slot in range(40)}})
    key = {"record_id": sa.BigInteger, "row_no": sa.Integer, "code": sa.Integer}
    _create("loose_values", {**key}, {"value": sa.Double, "error": sa.Double, "quality": sa.SmallInteger})


def _sample_tables(name: str) -> None:
    key = {"record_id": sa.BigInteger, "run_no": sa.Integer}
    shared = dict.fromkeys(("file_id", "kinst", "kindat"), sa.Integer)
    _create(f"{name}_runs", {**key}, {**shared, "satellite": sa.Text, "time": UtcTime})
    op.create_index(op.f(f"ix_{name}_runs_time"), f"{name}_runs", ["time"])
    measured = [quantity + suffix for quantity in _QUANTITIES[name] for suffix in ("", "_error")]
    numbers = dict.fromkeys(("latitude", "longitude", "altitude_km", *measured), sa.Double)
    _create(f"{name}_samples", {**key, "row_no": sa.Integer}, {**numbers, "quality": sa.SmallInteger})


def upgrade() -> None:
    connection = op.get_bind()
    _place_columns(connection)
    if connection.dialect.name == "duckdb":
        return
    packed = ["record_values"]
    _value_tables()
    if connection.dialect.name == "sqlite":
        _records_by_row_id()
        for name in _QUANTITIES:
            _sample_tables(name)
            packed.append(name)
    windows = record_windows(connection)
    for done, window in enumerate(windows, 1):
        for table in (metadata.tables[name] for name in packed):
            insert_stored(connection, table, read_window(connection, table, window))
        connection.info["progress"](done, len(windows))
    for name in packed:
        op.drop_table(name)
