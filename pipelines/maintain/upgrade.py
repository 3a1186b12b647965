"""Bringing a database up to date, with the disk space that this takes and frees."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from ...config.errors import IonodbError
from ...models.engines import Database, run_when_free
from ...models.revisions import IN_OUR_SCHEMA, REVISIONS, SchemaState, schema_state
from ...models.views import missing_views
from ..store.database import create, migrate, refusal
from .refresh import Progress, rebuild_all

Tell = Callable[[str], None]

# Of the old size. Both write the new rows beside the old ones, and once more into their log.
_ROOM = {"sqlite": 1.5, "postgresql": 0.7}
_WORTH_GIVING_BACK = 0.1  # of an SQLite file
_POSTGRES_SIZE = f"SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND {IN_OUR_SCHEMA}"
_POSTGRES_FOLDER = "SELECT setting FROM pg_settings WHERE name = 'data_directory'"  # no row unless the role may see it


def _size_and_folder(database: Database, connection: sa.Connection) -> tuple[int, Path | None]:
    if database.path:
        return database.path.stat().st_size, database.path.resolve().parent
    is_here = connection.exec_driver_sql("SELECT COALESCE(inet_server_addr() = inet_client_addr(), true)").scalar()
    folder = connection.exec_driver_sql(_POSTGRES_FOLDER).scalar() if is_here else None
    return int(connection.exec_driver_sql(_POSTGRES_SIZE).scalar_one()), folder and Path(folder)


def _check_room(database: Database, connection: sa.Connection, tell: Tell) -> None:
    size, folder = _size_and_folder(database, connection)
    needed, free = size * _ROOM[database.kind], None
    with suppress(OSError):
        free = shutil.disk_usage(folder).free if folder else None
    needs = f"the upgrade needs about {needed / 1e6:,.0f} MB of free disk for a while"
    if free is None:
        tell(f"{needs}, which cannot be checked from here. If the server runs out, the archive stays as it was")
    elif free < needed:
        raise IonodbError(f"{needs}, and {folder} has {free / 1e6:,.0f} MB. {database} was left untouched")


def _give_space_back(database: Database, connection: sa.Connection, tell: Tell) -> None:
    """SQLite keeps the pages of a dropped table. An upgrade that was stopped at this step is finished by the next."""
    assert database.path
    free, pages = (
        connection.exec_driver_sql(f"PRAGMA {name}").scalar_one() for name in ("freelist_count", "page_count")
    )
    if free < pages * _WORTH_GIVING_BACK:
        return
    connection.rollback()
    tell("giving unused space back")
    # Its working copy goes beside the database, where the room was checked, and not into TMPDIR.
    folder = str(database.path.resolve().parent).replace("'", "''")
    connection.exec_driver_sql(f"PRAGMA temp_store_directory = '{folder}'")
    try:
        for statement in ("PRAGMA wal_checkpoint(TRUNCATE)", "VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"):
            run_when_free(connection, statement)
    finally:
        connection.exec_driver_sql("PRAGMA temp_store_directory = ''")


def _fill(connection: sa.Connection, progress: Progress) -> None:
    """What a fresh load would have derived, from the stored rows alone."""
    rebuild_all(connection, progress)


def upgrade_database(
    database: Database, progress: Progress = lambda *_: None, tell: Tell = lambda _: None
) -> tuple[str | None, str]:
    """Create the schema, or bring it up to date and restore missing views. Gives the revisions before and after."""
    with database.connect(write=True) as connection:
        state, revision = schema_state(connection)
        if state in (SchemaState.NEWER, SchemaState.FOREIGN):
            raise refusal(database, connection)
        if state is SchemaState.EMPTY:
            create(database, connection)
            return revision, REVISIONS[-1]
        if database.kind == "sqlite":  # or it may write zeros over all that it drops
            connection.exec_driver_sql("PRAGMA secure_delete = OFF")
        if state is SchemaState.OLDER:
            if database.kind in _ROOM:
                _check_room(database, connection, tell)
            migrate(
                connection,
                lambda: _fill(connection, lambda done, total: progress(total + done, 2 * total)),
                progress=lambda done, total: progress(done, 2 * total),
                warn=tell,
            )
        elif missing := missing_views(connection):
            migrate(connection, warn=tell)
            tell(f"restored what was missing: {', '.join(missing)}")
        if database.kind == "sqlite":
            _give_space_back(database, connection, tell)
        elif database.kind == "postgresql" and state is SchemaState.OLDER:
            connection.exec_driver_sql(
                "ANALYZE value_rows, loose_values, layout_columns, flagged_rows, plasma, neutrals, index_days"
            )
            connection.commit()
    return revision, REVISIONS[-1]
