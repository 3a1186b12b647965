"""The migrations build what the models describe, and other schemas are refused untouched."""

import hashlib

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from ionodb.config.codes import CODE_TABLES, code_table, instruments
from ionodb.config.errors import IonodbError
from ionodb.migrations.upgrade import alembic_config, upgrade
from ionodb.models.engines import transaction
from ionodb.models.revisions import REVISIONS, stored_columns
from ionodb.models.schema import PACKINGS, metadata, stored_tables
from ionodb.models.views import view_definitions
from ionodb.pipelines.maintain.upgrade import upgrade_database
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.store.database import reading
from tests.support.helpers import execute, invoke, load, rows, scalar, try_load
from tests.support.plain_files import plain_file, write

# What scripts may rely on. Names may be added here, and never taken away.
PUBLIC = {
    "files": "id path name sha256 format status message ingested_at",
    "instruments": "kinst mnemonic name latitude longitude altitude_km",
    "parameters": "code code_table mnemonic description unit scale",
    "experiments": "id kinst name start_time end_time",
    "headers": "id file_id experiment_id kind kinst kindat",
    "header_cards": "header_id card_no keyword text",
    "records": "id file_id experiment_id record_no kinst kindat start_time end_time n_rows",
    "measurements": "file_id record_id record_no kinst kindat start_time end_time row_no code mnemonic unit value "
    "error quality",
    "plasma": "file_id time kinst latitude longitude altitude_km ne ti te vlos ne_error ti_error te_error vlos_error "
    "quality",
    "neutrals": "file_id time kinst latitude longitude altitude_km wind_east wind_north tn wind_east_error "
    "wind_north_error tn_error quality",
    "clean_plasma": "time kinst altitude_km ne ti te vlos ne_quality ti_quality te_quality vlos_quality",
    "clean_neutrals": "time kinst altitude_km wind_east wind_north tn wind_quality tn_quality",
    "ion_drifts": "file_id time kinst latitude longitude altitude_km quality v_east v_north v_up v_perp_east "
    "v_perp_north v_antiparallel v_east_error v_north_error v_up_error v_perp_east_error v_perp_north_error "
    "v_antiparallel_error",
    "peaks": "file_id time kinst latitude longitude nmf2 hmf2_km origin quality",
    "eiscat_dumps": "file_id start_time end_time antenna experiment_name azimuth elevation power_w",
    "satellite_minutes": "satellite time latitude longitude altitude_km magnetic_latitude invariant_latitude mlt_hours",
    "ssies_drift": "satellite time sample vertical horizontal",
    "ssies_scintillation": "satellite time density",
    "ssies_electrons": "satellite time density temperature potential",
    "ssies_rpa": "satellite time temperature ram_velocity total_density",
    "ssies_microprocessor": "satellite time ram_velocity oxygen_temperature oxygen_density",
    "ionograms": "id file_id satellite station time latitude longitude altitude_km n_lines n_ranges",
}
REMADE_AT_UPGRADE = ("0006", "e3ffb2302af9149f")


@pytest.fixture
def db(absent_database, engine):
    return absent_database(engine)


@pytest.mark.every_engine
def test_a_new_database_has_the_public_names_and_the_code_tables(db):
    assert upgrade_database(db) == (None, REVISIONS[-1])
    for name, columns in PUBLIC.items():
        assert rows(db, f"SELECT {', '.join(columns.split())} FROM {name} WHERE 1 = 0") == []
    assert rows(db, "SELECT mnemonic, longitude FROM instruments WHERE kinst = 10") == [("jro", -76.87)]
    assert rows(db, "SELECT unit, scale FROM parameters WHERE code = 560 AND code_table = 'spec'") == [("K", 1)]
    assert verify(db).problems == []


@pytest.mark.every_engine
def test_the_migrations_build_what_the_models_describe(db):
    upgrade_database(db)
    with reading(db) as connection:
        if db.kind == "duckdb":  # which has no keys or indexes to compare
            assert (
                stored_columns(connection).items() >= {t.name: set(t.c.keys()) for t in stored_tables(db.kind)}.items()
            )
            return
        elsewhere = set(metadata.tables) - {table.name for table in stored_tables(db.kind)}
        options = {"include_object": lambda _, name, kind, is_stored, __: is_stored or name not in elsewhere}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []
        keys = sa.inspect(connection).get_multi_pk_constraint()
        for table in stored_tables(db.kind):
            assert keys[None, table.name]["constrained_columns"] == table.primary_key.columns.keys()
        scripts = ScriptDirectory.from_config(alembic_config(connection)).walk_revisions()
        assert tuple(script.revision for script in scripts) == REVISIONS[::-1]


def test_a_change_to_a_view_or_a_code_table_comes_with_a_revision():
    remade = (
        [view_definitions(engine) for engine in ("sqlite", "postgresql", "duckdb")],
        [p.triggers for p in PACKINGS],
        [dict(code_table(name)) for name in CODE_TABLES],
        dict(instruments()),
    )
    digest = hashlib.sha256(repr(remade).encode()).hexdigest()[:16]
    assert (REVISIONS[-1], digest) == REMADE_AT_UPGRADE, "add a revision, or older databases keep the old ones"


@pytest.mark.parametrize("revision", REVISIONS[:-1])
def test_an_older_schema_is_named_and_upgrades_with_its_rows(db, tmp_path, revision):
    with db.connect(write=True) as connection, transaction(connection):
        upgrade(connection, revision)
        connection.exec_driver_sql("INSERT INTO files (id, path, status) VALUES (-1, 'kept', 'superseded')")
        connection.exec_driver_sql("INSERT INTO instruments (kinst, name) VALUES (31999, 'our own')")
    with pytest.raises(IonodbError, match="ionodb db upgrade"):
        try_load(db, write(tmp_path / "a", plain_file(900)))
    assert f"was upgraded from {revision}" in invoke("db", "upgrade", db=db).stdout
    load(db, tmp_path / "a")
    assert scalar(db, "SELECT path FROM files WHERE id = -1") == "kept"
    assert scalar(db, "SELECT name FROM instruments WHERE kinst = 31999") == "our own"
    assert verify(db).problems == []


def state(database):
    if database.kind == "sqlite":
        return database.path.read_bytes()
    with database.connect() as connection:
        return stored_columns(connection)


@pytest.mark.parametrize("kind", ["newer", "foreign"])
def test_another_schema_is_refused_untouched(db, tmp_path, kind):
    if kind == "newer":
        execute(db, "UPDATE alembic_version SET version_num = '9999'")
    else:
        with db.connect(write=True) as connection, transaction(connection):
            connection.exec_driver_sql("CREATE TABLE files (name TEXT)")
    before = state(db)
    for attempt in (
        lambda: try_load(db, write(tmp_path / "a", plain_file(900))),
        lambda: upgrade_database(db),
        lambda: verify(db),
    ):
        with pytest.raises(IonodbError, match="newer ionodb" if kind == "newer" else "not an ionodb database"):
            attempt()
    assert state(db) == before


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_file_that_is_no_database_is_refused_untouched(new_database, kind):
    database = new_database(kind)
    write(database.path, plain_file(900))
    with pytest.raises(IonodbError, match="not an ionodb database"):
        upgrade_database(database)
    assert database.path.read_bytes() == plain_file(900)


@pytest.mark.every_engine
def test_nothing_is_written_to_a_schema_that_has_drifted(db, tmp_path):
    execute(db, "CREATE TABLE my_notes (note TEXT)")
    load(db, write(tmp_path / "a", plain_file(900)))
    execute(db, "ALTER TABLE runs ADD COLUMN mine TEXT")
    with pytest.raises(IonodbError, match=r"runs\.mine is not ours"):
        try_load(db, tmp_path)
