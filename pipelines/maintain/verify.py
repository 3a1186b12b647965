"""Checking a database against itself, and against its sources."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import sqlalchemy as sa

from ...config.errors import IonodbError
from ...config.settings.limits import Limits
from ...models.base import RECORDS_PER_FILE
from ...models.engines import Database
from ...models.packing.values import long_table
from ...models.revisions import stored_objects
from ...models.schema import stored_tables
from ...models.tables.core import files, header_entries, record_groups, seen_paths, segments
from ...models.tables.versions import file_credits, outranked_records, product_spans
from ...models.views import missing_views
from ..ingest.retire import RECORD_KEYS, data_tables
from ..selection.indices import are_indices_settled
from ..sources.reopen import contents_on_disk, open_source
from ..store.database import reading, schema_drift
from ..versions.upkeep import misjudged
from .refresh import stale_files

# What must never be found, as the FROM and WHERE of a query that counts it.
_REFERENCES = {
    "records have a layout that is not stored": "record_entries WHERE layout_id NOT IN (SELECT id FROM layouts)",
    "layouts name a code that is not in parameters": "layout_columns c WHERE NOT EXISTS "
    "(SELECT 1 FROM parameters p WHERE p.code_table = c.code_table AND p.code = c.code)",
    "records belong to no experiment": "records r WHERE NOT EXISTS "
    "(SELECT 1 FROM experiments e WHERE e.id = r.experiment_id)",
    "segments belong to no loaded file": "segments WHERE file_id NOT IN (SELECT id FROM files WHERE status = 'loaded')",
    "experiments have no files": "experiments e WHERE NOT EXISTS "
    "(SELECT 1 FROM segments s WHERE s.experiment_id = e.id)",
    "cards belong to no header": "header_cards c WHERE NOT EXISTS "
    "(SELECT 1 FROM header_entries h WHERE h.record_id = c.header_id)",
    "values lie outside their record's rows or codes, or have no valid quality": "{long_table} v "
    "JOIN record_entries r ON r.record_id = v.record_id "
    "LEFT JOIN layout_columns c ON c.layout_id = r.layout_id AND c.code = v.code "
    "WHERE c.code IS NULL OR v.row_no >= r.n_rows OR (v.row_no < 0) <> (c.dimension = 1) "
    "OR COALESCE(v.quality, -1) NOT IN (0, 1, 2)",
    "loaded files have no credits; run `ionodb refresh`": "files f WHERE status = 'loaded' AND NOT EXISTS "
    "(SELECT 1 FROM file_credits c WHERE c.file_id = f.id)",
    "credits belong to no loaded file": "file_credits WHERE file_id NOT IN "
    "(SELECT id FROM files WHERE status = 'loaded')",
    "contents are loaded twice": "(SELECT 1 FROM files WHERE status = 'loaded' GROUP BY sha256 HAVING count(*) > 1) t",
    "paths are loaded twice": "(SELECT 1 FROM files WHERE status = 'loaded' GROUP BY path HAVING count(*) > 1) t",
    "files have a count of records that their summary does not bear out": "files f WHERE status = 'loaded' AND "
    "n_records <> (SELECT COALESCE(sum(n_records), 0) FROM record_groups g WHERE g.file_id = f.id)",
}


@dataclass
class Verification:
    problems: list[str] = field(default_factory=list)
    files: int = 0
    rows: int = 0
    sources: int = 0
    """Source files whose hashes were compared."""


def _schema_problems(connection: sa.Connection) -> Iterator[str]:
    engine = connection.dialect.name
    yield from schema_drift(connection)
    yield from (f"{name} is missing; `ionodb db upgrade` restores it" for name in missing_views(connection))
    if engine != "duckdb":
        indexes = {str(index.name) for table in stored_tables(engine) for index in table.indexes}
        yield from (f"index {name} is missing" for name in sorted(indexes - stored_objects(connection)["index"]))
    if engine == "sqlite":
        findings = connection.exec_driver_sql("PRAGMA integrity_check(20)").scalars()
        yield from (f"SQLite finds damage: {text}" for text in findings if text != "ok")


def _rows_by_file(connection: sa.Connection, table: sa.Table) -> dict[int, int]:
    key = next((name for name in RECORD_KEYS if name in table.c), None)
    if key is None:
        return {
            row[0]: row[1]
            for row in connection.execute(sa.select(table.c.file_id, sa.func.count()).group_by(table.c.file_id))
        }
    # Grouping by the key first follows its order, and spares a sort of every row.
    by_key = f'SELECT {key} - {key} % {RECORDS_PER_FILE} AS base, count(*) AS n FROM "{table.name}" GROUP BY {key}'
    counted = connection.execute(sa.text(f"SELECT base, sum(n) FROM ({by_key}) t GROUP BY base"))
    return {base // RECORDS_PER_FILE: int(count) for base, count in counted}


def _count_problems(connection: sa.Connection, result: Verification) -> Iterator[str]:
    loaded = connection.execute(
        sa.select(files.c.id, files.c.path, files.c.row_counts).where(files.c.status == "loaded")
    ).all()
    expected = [(file_id, path, json.loads(counts or "{}")) for file_id, path, counts in loaded]
    result.files = len(loaded)
    for table in data_tables():
        if table in (segments, record_groups, file_credits, product_spans, outranked_records):
            continue
        found = _rows_by_file(connection, table)
        result.rows += sum(found.values())
        for file_id, path, counts in expected:
            if (has := found.pop(file_id, 0)) != (had := counts.get(table.name, 0)):
                yield f"{path}: {table.name} has {has:,} of its rows, but {had:,} were loaded"
        for file_id, count in found.items():
            yield f"{table.name} has {count:,} rows of file {file_id}, which is not loaded"


def _reference_problems(connection: sa.Connection) -> Iterator[str]:
    engine = connection.dialect.name
    checks = {fault: sql.format(long_table=long_table(engine).name) for fault, sql in _REFERENCES.items()}
    for table in data_tables(engine):
        if "record_id" in table.c and table is not header_entries:
            checks[f"records that {table.name} has rows for are missing"] = (
                f'(SELECT DISTINCT record_id FROM "{table.name}") t '
                "WHERE NOT EXISTS (SELECT 1 FROM record_entries r WHERE r.record_id = t.record_id) "
                "AND NOT EXISTS (SELECT 1 FROM header_entries h WHERE h.record_id = t.record_id)"
            )
    for fault, source in checks.items():
        if count := connection.scalar(sa.text(f"SELECT count(*) FROM {source}")):
            yield f"{count:,} {fault}"


def _version_problems(connection: sa.Connection) -> list[str]:
    paths = dict(connection.execute(sa.select(files.c.id, files.c.path).where(files.c.status == "loaded")).all())
    said = "which of its records are preferred no longer follows from the stored rows; run `ionodb refresh`"
    return sorted(f"{paths.get(key, f'file {key}')}: {said}" for key in misjudged(connection, list(paths)))


def _source_problems(connection: sa.Connection, limits: Limits, result: Verification) -> Iterator[str]:
    statement = sa.select(files.c.id, files.c.path, files.c.sha256, seen_paths.c.on_disk)
    statement = statement.outerjoin(seen_paths, seen_paths.c.path == files.c.path).where(files.c.status == "loaded")
    by_disk_file = defaultdict(list)
    for row in connection.execute(statement.order_by(files.c.path)):
        if not row.path.startswith("derived:"):
            by_disk_file[row.on_disk or row.path].append(row)
    for on_disk, rows in by_disk_file.items():
        hashes, problem = {}, "it is no longer in its archive"
        try:
            for path, source in contents_on_disk(on_disk, limits):  # an archive is read once for all its members
                hashes[path] = source.sha256()
        except IonodbError as error:
            problem = str(error)
        for row in rows:
            result.sources += 1
            if row.path in hashes:
                if hashes[row.path] != row.sha256:
                    yield f"{row.path}: its content has changed since it was loaded (its hash differs)"
            elif not _has_copy(connection, row.id, limits):
                yield f"{row.path}: {problem}"


def _has_copy(connection: sa.Connection, file_id: int, limits: Limits) -> bool:
    """A source that was moved, and ingested at its new place, is not lost."""
    try:
        with open_source(connection, file_id, limits):
            return True
    except IonodbError:
        return False


def verify(
    database: Database, *, sources: bool = False, derived: bool = False, limits: Limits | None = None
) -> Verification:
    """Check schema, counts and references in one snapshot.

    `sources` adds the hashes of the source files, and `derived` computes `plasma` and `neutrals` again to compare them.
    """
    result = Verification()
    with reading(database) as connection:
        result.problems += _schema_problems(connection)
        if result.problems:  # the other checks would fail on what is missing
            return result
        result.problems += _count_problems(connection, result)
        result.problems += _reference_problems(connection)
        if not result.problems:
            result.problems += _version_problems(connection)
        if derived and result.files and not result.problems:
            stale = "its plasma or neutrals rows no longer match its values; run `ionodb refresh`"
            result.problems += (f"{source.path}: {stale}" for source in stale_files(connection))
            if not are_indices_settled(connection):
                result.problems.append("`indices` is not what the loaded index files give; run `ionodb refresh`")
        if sources:
            result.problems += _source_problems(connection, limits or Limits(), result)
    return result
