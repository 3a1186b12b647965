"""The short cuts that loading takes on DuckDB."""

import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
import sqlalchemy as sa

from benchmarks import millstone
from ionodb.models.bulk import DUCKDB_ROW_GROUP, insert_columns
from ionodb.models.engines import transaction
from ionodb.models.tables.core import record_values
from ionodb.pipelines.store.database import writing
from ionodb.pipelines.store.value_rows import in_row_groups
from tests.support.helpers import only_on
from tests.support.plain_files import plain_file, write

TEXTS = ["", "it's", "'; DROP TABLE files; --", "a\\", "\\'", "$1 $2 ? :a %s /*", "$$", "Tromsø", "a\nb", "a\0b"]
NUMBERS = [0, -1, 2**31 - 1, 2**31, -(2**31), -(2**31) - 1, 2**63 - 1, -(2**63), 0.1]
TIMES = [datetime(1, 1, 1), datetime(1969, 12, 31, 23, 59, 59, 1)]


@pytest.fixture
def connection(new_database):
    with writing(new_database("duckdb")) as opened, transaction(opened):
        yield opened


def test_a_value_means_what_it_would_if_duckdb_bound_it(connection):
    sql = "SELECT {0}, typeof({0}), '$1', 5 -{1}"
    for value in [*TEXTS, *NUMBERS, *TIMES, None, True, False, ["it's"]]:
        bound = connection.connection.driver_connection.execute(sql.format("$1", "$2"), [value, -2]).fetchone()
        found = connection.execute(sa.text(sql.format(":a", ":b")), {"a": value, "b": -2}).one()
        assert found == bound == (value, bound[1], "$1", 7)


def test_a_load_needs_no_pandas(tmp_path):
    code = "import sys, ionodb; print(ionodb.open(sys.argv[1]).ingest(sys.argv[2]).counts()['loaded'], *sys.modules)"
    command = [sys.executable, "-c", code, tmp_path / "a.duckdb", write(tmp_path / "it's.unb", plain_file(900))]
    loaded, *modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert (loaded, "duckdb" in modules, "pandas" in modules) == ("1", True, False)


@pytest.mark.parametrize("rest", [0, 1000])
def test_values_that_are_loaded_in_whole_row_groups_arrive_once_and_in_order(connection, rest):
    numbers = np.arange(6 * DUCKDB_ROW_GROUP + rest)
    parts = [
        ("record_values", {"record_id": part, "row_no": part % 7, "code": part % 5, "value": part / 2})
        for part in np.array_split(numbers, 9)
    ]
    gathered = [columns for _, columns in in_row_groups(parts)]
    assert [len(columns["code"]) for columns in gathered] == [6 * DUCKDB_ROW_GROUP, rest][: 1 + bool(rest)]
    for columns in gathered:
        insert_columns(connection, record_values, columns)
    stored = connection.connection.driver_connection.execute("SELECT record_id, value FROM record_values").fetchnumpy()
    assert np.array_equal(stored["record_id"], numbers)
    assert np.array_equal(stored["value"], numbers / 2)


@only_on("duckdb")
def test_ten_million_real_values_come_back_word_for_word(real_data, engine, tmp_path):
    """Smaller loads do not show the crash of DuckDB 1.2 on two threads."""
    source, out = millstone.one_file(tmp_path / "in.unb", 92), tmp_path / "out.unb"
    for arguments in (("ingest", source), ("export", out)):
        subprocess.run([sys.executable, "-m", "ionodb", *arguments, "--db", tmp_path / f"a.{engine}"], check=True)
    assert out.read_bytes() == source.read_bytes()
