"""Shared tables."""

import sqlalchemy as sa
from alembic import op

from ionodb.models.base import UtcTime

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "cedar_prologues",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("prologue", sa.LargeBinary()),
        sa.Column("dummy", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("record_id", name=op.f("pk_cedar_prologues")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "cedar_words",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("row_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Integer()),
        sa.Column("word", sa.SmallInteger()),
        sa.PrimaryKeyConstraint("record_id", "row_no", "position", name=op.f("pk_cedar_words")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "counters",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("value", sa.BigInteger()),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_counters")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "experiments",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kinst", sa.Integer()),
        sa.Column("name", sa.Text()),
        sa.Column("start_time", UtcTime()),
        sa.Column("end_time", UtcTime()),
        sa.Column("group_key", sa.Text()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_experiments")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_experiments_group_key_start_time"), "experiments", ["group_key", "start_time"])
    op.create_index(op.f("ix_experiments_kinst_start_time"), "experiments", ["kinst", "start_time"])
    op.create_table(
        "files",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("path", sa.Text()),
        sa.Column("name", sa.Text()),
        sa.Column("sha256", sa.Text()),
        sa.Column("size", sa.BigInteger()),
        sa.Column("format", sa.Text()),
        sa.Column("reader", sa.Text()),
        sa.Column("parser_version", sa.Integer()),
        sa.Column("code_table", sa.Text()),
        sa.Column("status", sa.Text()),
        sa.Column("message", sa.Text()),
        sa.Column("salvaged", sa.Boolean()),
        sa.Column("trimmed", sa.Boolean()),
        sa.Column("n_records", sa.Integer()),
        sa.Column("n_values", sa.BigInteger()),
        sa.Column("start_time", UtcTime()),
        sa.Column("end_time", UtcTime()),
        sa.Column("row_counts", sa.Text()),
        sa.Column("ingested_at", UtcTime()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_files")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_files_name"), "files", ["name"])
    op.create_index(op.f("ix_files_path"), "files", ["path"])
    op.create_index(op.f("ix_files_sha256"), "files", ["sha256"])
    op.create_index(op.f("ix_files_status"), "files", ["status"])
    op.create_table(
        "header_cards",
        sa.Column("header_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("card_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("keyword", sa.Text()),
        sa.Column("text", sa.Text()),
        sa.Column("value", sa.Double()),
        sa.Column("raw", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("header_id", "card_no", name=op.f("pk_header_cards")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "header_entries",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("file_id", sa.Integer()),
        sa.Column("segment_no", sa.Integer()),
        sa.Column("record_no", sa.Integer()),
        sa.Column("kind", sa.Text()),
        sa.Column("kinst", sa.Integer()),
        sa.Column("kindat", sa.Integer()),
        sa.Column("start_time", UtcTime()),
        sa.Column("end_time", UtcTime()),
        sa.Column("prologue", sa.LargeBinary()),
        sa.PrimaryKeyConstraint("record_id", name=op.f("pk_header_entries")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_header_entries_file_id"), "header_entries", ["file_id"])
    op.create_table(
        "instruments",
        sa.Column("kinst", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("mnemonic", sa.Text()),
        sa.Column("name", sa.Text()),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("altitude_km", sa.Double()),
        sa.Column("category", sa.Text()),
        sa.PrimaryKeyConstraint("kinst", name=op.f("pk_instruments")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "layout_columns",
        sa.Column("layout_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("code_table", sa.Text()),
        sa.Column("position", sa.Integer()),
        sa.Column("dimension", sa.SmallInteger()),
        sa.Column("has_error", sa.Boolean()),
        sa.Column("has_text", sa.Boolean()),
        sa.PrimaryKeyConstraint("layout_id", "code", name=op.f("pk_layout_columns")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "layouts",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("native", sa.Text()),
        sa.Column("by_product", sa.Boolean()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_layouts")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "madrigal_experiment_parameters",
        sa.Column("file_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text()),
        sa.Column("value", sa.Text()),
        sa.PrimaryKeyConstraint("file_id", "position", name=op.f("pk_madrigal_experiment_parameters")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "madrigal_prologues",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("ut1_unix", sa.Double()),
        sa.Column("ut2_unix", sa.Double()),
        sa.Column("recno", sa.Double()),
        sa.Column("year", sa.Double()),
        sa.Column("month", sa.Double()),
        sa.Column("day", sa.Double()),
        sa.Column("hour", sa.Double()),
        sa.Column("min", sa.Double()),
        sa.Column("sec", sa.Double()),
        sa.PrimaryKeyConstraint("record_id", name=op.f("pk_madrigal_prologues")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "neutrals",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("row_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("file_id", sa.Integer()),
        sa.Column("kinst", sa.Integer()),
        sa.Column("kindat", sa.Integer()),
        sa.Column("satellite", sa.Text()),
        sa.Column("time", UtcTime()),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("altitude_km", sa.Double()),
        sa.Column("wind_east", sa.Double()),
        sa.Column("wind_east_error", sa.Double()),
        sa.Column("wind_north", sa.Double()),
        sa.Column("wind_north_error", sa.Double()),
        sa.Column("wind_up", sa.Double()),
        sa.Column("wind_up_error", sa.Double()),
        sa.Column("tn", sa.Double()),
        sa.Column("tn_error", sa.Double()),
        sa.Column("quality", sa.Text()),
        sa.PrimaryKeyConstraint("record_id", "row_no", name=op.f("pk_neutrals")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_neutrals_time"), "neutrals", ["time"])
    op.create_table(
        "parameters",
        sa.Column("code_table", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("mnemonic", sa.Text()),
        sa.Column("description", sa.Text()),
        sa.Column("unit", sa.Text()),
        sa.Column("scale", sa.Double()),
        sa.Column("is_increment", sa.Boolean()),
        sa.Column("duplicate_of", sa.Integer()),
        sa.PrimaryKeyConstraint("code_table", "code", name=op.f("pk_parameters")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "plasma",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("row_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("file_id", sa.Integer()),
        sa.Column("kinst", sa.Integer()),
        sa.Column("kindat", sa.Integer()),
        sa.Column("satellite", sa.Text()),
        sa.Column("time", UtcTime()),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("altitude_km", sa.Double()),
        sa.Column("ne", sa.Double()),
        sa.Column("ne_error", sa.Double()),
        sa.Column("ne_uncorrected", sa.Double()),
        sa.Column("ne_uncorrected_error", sa.Double()),
        sa.Column("ti", sa.Double()),
        sa.Column("ti_error", sa.Double()),
        sa.Column("te", sa.Double()),
        sa.Column("te_error", sa.Double()),
        sa.Column("vlos", sa.Double()),
        sa.Column("vlos_error", sa.Double()),
        sa.Column("quality", sa.Text()),
        sa.PrimaryKeyConstraint("record_id", "row_no", name=op.f("pk_plasma")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_plasma_time"), "plasma", ["time"])
    op.create_table(
        "record_entries",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("file_id", sa.Integer()),
        sa.Column("segment_no", sa.Integer()),
        sa.Column("record_no", sa.Integer()),
        sa.Column("kinst", sa.Integer()),
        sa.Column("kindat", sa.Integer()),
        sa.Column("start_time", UtcTime()),
        sa.Column("end_time", UtcTime()),
        sa.Column("n_rows", sa.Integer()),
        sa.Column("layout_id", sa.BigInteger()),
        sa.PrimaryKeyConstraint("record_id", name=op.f("pk_record_entries")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_record_entries_file_id"), "record_entries", ["file_id"])
    op.create_index(op.f("ix_record_entries_start_time"), "record_entries", ["start_time"])
    op.create_table(
        "record_groups",
        sa.Column("file_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("segment_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kinst", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kindat", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("layout_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("n_records", sa.Integer()),
        sa.Column("start_time", UtcTime()),
        sa.Column("last_start_time", UtcTime()),
        sa.Column("end_time", UtcTime()),
        sa.PrimaryKeyConstraint("file_id", "segment_no", "kinst", "kindat", "layout_id", name=op.f("pk_record_groups")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_record_groups_kindat"), "record_groups", ["kindat"])
    op.create_index(op.f("ix_record_groups_kinst_start_time"), "record_groups", ["kinst", "start_time"])
    op.create_index(op.f("ix_record_groups_last_start_time"), "record_groups", ["last_start_time"])
    op.create_index(op.f("ix_record_groups_start_time"), "record_groups", ["start_time"])
    op.create_table(
        "record_texts",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("row_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("text", sa.Text()),
        sa.PrimaryKeyConstraint("record_id", "row_no", "code", name=op.f("pk_record_texts")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "record_values",
        sa.Column("record_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("row_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("code", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("error", sa.Double()),
        sa.Column("quality", sa.SmallInteger()),
        sa.PrimaryKeyConstraint("record_id", "row_no", "code", name=op.f("pk_record_values")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("started_at", UtcTime()),
        sa.Column("finished_at", UtcTime()),
        sa.Column("loaded", sa.Integer()),
        sa.Column("unchanged", sa.Integer()),
        sa.Column("skipped", sa.Integer()),
        sa.Column("rejected", sa.Integer()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "seen_paths",
        sa.Column("path", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("on_disk", sa.Text()),
        sa.Column("signature", sa.Text()),
        sa.Column("outcome", sa.Text()),
        sa.Column("stamp", sa.Text()),
        sa.Column("sha256", sa.Text()),
        sa.PrimaryKeyConstraint("path", name=op.f("pk_seen_paths")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_seen_paths_on_disk"), "seen_paths", ["on_disk"])
    op.create_index(op.f("ix_seen_paths_outcome"), "seen_paths", ["outcome"])
    op.create_index(op.f("ix_seen_paths_sha256"), "seen_paths", ["sha256"])
    op.create_table(
        "segments",
        sa.Column("file_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("segment_no", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("experiment_id", sa.Integer()),
        sa.Column("group_key", sa.Text()),
        sa.Column("folder", sa.Text()),
        sa.Column("max_gap_s", sa.Double()),
        sa.Column("kinst", sa.Integer()),
        sa.Column("name", sa.Text()),
        sa.Column("start_time", UtcTime()),
        sa.Column("end_time", UtcTime()),
        sa.PrimaryKeyConstraint("file_id", "segment_no", name=op.f("pk_segments")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_segments_experiment_id"), "segments", ["experiment_id"])
