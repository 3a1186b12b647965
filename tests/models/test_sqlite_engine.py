"""What a writer leaves behind."""

import sqlite3
from contextlib import closing

import pytest

from ionodb.models.sqlite_engine import open_sqlite


@pytest.mark.parametrize("unfinished", [(), ("SELECT n FROM numbers",), ("BEGIN", "DELETE FROM numbers")])
def test_all_that_was_committed_is_in_the_database_itself(tmp_path, unfinished):
    writer = open_sqlite(path := tmp_path / "a.sqlite", write=True)
    writer.executescript("PRAGMA journal_mode = WAL; CREATE TABLE numbers (n); INSERT INTO numbers VALUES (1), (2)")
    cursor = writer.cursor()
    for statement in unfinished:
        cursor.execute(statement)
    writer.close()
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as alone:  # which reads no -wal
        assert alone.execute("SELECT n FROM numbers").fetchall() == [(1,), (2,)]
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.sqlite", "a.sqlite-shm", "a.sqlite-wal"]
