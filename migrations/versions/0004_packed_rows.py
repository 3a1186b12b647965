"""Keep values in slots and samples in runs, and give each quantity its own quality.

The derived tables are left empty: `db upgrade` computes them from the stored values, in the same transaction.
"""

from itertools import groupby
from typing import Any

import sqlalchemy as sa
from alembic import op

from ionodb.models.base import UtcTime
from ionodb.models.packing.values import places
from ionodb.models.tables.core import record_values
from ionodb.models.transfer import insert_stored, read_window, record_windows

revision = "0004"
down_revision = "0003"

_QUANTITIES = {
    "plasma": ("ne", "ne_uncorrected", "ti", "te", "vlos"),
    "neutrals": ("wind_east", "wind_north", "wind_up", "tn"),
}
_GROWING_AT_THE_END = ("value_rows", "plasma", "record_entries", "ion_drift_entries", "flagged_rows")
_OWN_QUALITIES = {"plasma": ("ne", "ti", "te", "vlos"), "neutrals": ("wind", "tn")}
_DRIFTS = ("v_east", "v_north", "v_up", "v_perp_east", "v_perp_north", "v_antiparallel")
_SHARED = {"file_id": sa.Integer, "kinst": sa.Integer, "kindat": sa.Integer, "satellite": sa.Text, "time": UtcTime}


def _measured(quantities: tuple[str, ...]) -> dict[str, Any]:
    names = [quantity + suffix for quantity in quantities for suffix in ("", "_error")]
    return dict.fromkeys(("latitude", "longitude", "altitude_km", *names), sa.Double)


def _added(name: str, quality: Any, rounded: Any) -> dict[str, Any]:
    qualities = {f"{quantity}_quality": quality for quantity in _OWN_QUALITIES[name]} | {"untrusted": sa.SmallInteger}
    return qualities | dict.fromkeys(("solar_zenith", "magnetic_latitude", "mlt_hours"), rounded)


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
    _create("value_rows", key, {"marks": sa.BigInteger, **{f"v{slot}": sa.Double for slot in range(40)}})
    key = {"record_id": sa.BigInteger, "row_no": sa.Integer, "code": sa.Integer}
    _create("loose_values", key, {"value": sa.Double, "error": sa.Double, "quality": sa.SmallInteger})


def _sample_tables(connection: sa.Connection, name: str) -> None:
    if connection.dialect.name == "postgresql":
        op.execute(f"TRUNCATE {name}")
        for column, kind in _added(name, sa.Text, sa.Double).items():
            op.add_column(name, sa.Column(column, kind))
        return
    op.drop_table(name)
    if connection.dialect.name == "duckdb":  # which cannot both empty and alter a table in one transaction
        rest = _measured(_QUANTITIES[name]) | {"quality": sa.Text} | _added(name, sa.Text, sa.Double)
        _create(name, {"record_id": sa.BigInteger, "row_no": sa.Integer}, _SHARED | rest)
        return
    rest = _measured(_QUANTITIES[name]) | {"quality": sa.SmallInteger} | _added(name, sa.SmallInteger, sa.Integer)
    _in_runs(name, rest)


def _in_runs(name: str, rest: dict[str, Any]) -> None:
    key = {"record_id": sa.BigInteger, "run_no": sa.Integer}
    _create(f"{name}_runs", key, _SHARED)
    op.create_index(op.f(f"ix_{name}_runs_time"), f"{name}_runs", ["time"])
    _create(f"{name}_samples", key | {"row_no": sa.Integer}, rest)


def _new_derived_tables(connection: sa.Connection) -> None:
    key = {"record_id": sa.BigInteger, "row_no": sa.Integer}
    peak = dict.fromkeys(("latitude", "longitude", "nmf2", "hmf2_km"), sa.Double)
    for name, own in (("ion_drift_entries", _measured(_DRIFTS)), ("peak_entries", {**peak, "origin": sa.Text})):
        if (name, connection.dialect.name) == ("ion_drift_entries", "sqlite"):
            _in_runs(name, own | {"quality": sa.SmallInteger})
        else:
            _create(name, key, {**_SHARED, **own, "quality": sa.Text})
            op.create_index(op.f(f"ix_{name}_time"), name, ["time"])
    _create(
        "flagged_rows",
        {"record_id": sa.BigInteger, "part": sa.SmallInteger, "row_no": sa.Integer},
        {"marks": sa.BigInteger},
    )


def upgrade() -> None:
    connection = op.get_bind()
    _place_columns(connection)
    _new_derived_tables(connection)
    for name in _QUANTITIES:
        _sample_tables(connection, name)
    if connection.dialect.name == "sqlite":
        _records_by_row_id()
    if connection.dialect.name != "duckdb":
        _value_tables()
        for name in _GROWING_AT_THE_END if connection.dialect.name == "postgresql" else ():
            op.execute(f"ALTER INDEX pk_{name} SET (fillfactor = 100)")
        windows = record_windows(connection)
        for done, window in enumerate(windows, 1):
            insert_stored(connection, record_values, read_window(connection, record_values, window))
            connection.info["progress"](done, len(windows))
        op.drop_table("record_values")
