"""Small files whose rows are derived together come out as each does alone."""

import pytest

from ionodb.pipelines.derive import rows as deriving
from ionodb.pipelines.ingest import together
from ionodb.pipelines.maintain.verify import verify
from tests.support.helpers import load, rows, try_load
from tests.support.plain_files import plain_file, snapshot, write

COUNTS = "SELECT sha256, row_counts, message FROM files ORDER BY sha256"


def test_real_results_of_several_experiments(new_database, engine, real_data, monkeypatch):
    folders = sorted({path.parent for path in real_data.glob("guisdap/v*/*.mat")})
    paths = [path for folder in folders for path in sorted(folder.glob("[0-9]*.mat"))[:4]]
    joined, sizes = together._joined, []
    monkeypatch.setattr(together, "_joined", lambda blocks: sizes.append(len(blocks)) or joined(blocks))
    load(at_once := new_database(engine), *paths)
    assert sum(size for size in sizes if size > 1) > 15
    alone = new_database(engine)
    for path in paths:
        load(alone, path)
    assert snapshot(at_once, stored=True) == snapshot(alone, stored=True)
    assert rows(at_once, COUNTS) == rows(alone, COUNTS)
    assert verify(at_once, derived=True).problems == []


@pytest.mark.parametrize("fault", ["of the file", "of ours"])
def test_a_fault_stays_with_its_file(sqlite_db, tmp_path, monkeypatch, fault):
    for day, ti in enumerate((700, 800, 900), 1):
        data = plain_file(ti, records=2, rows=day, day=day)
        write(tmp_path / str(ti), data[:-3] if (ti, fault) == (800, "of the file") else data)
    surroundings = deriving.surroundings
    if fault == "of ours":
        monkeypatch.setattr(deriving, "surroundings", lambda c: 1 / 0 if 800 in c["ti"] else surroundings(c))
    assert [outcome.path[-3:] for outcome in try_load(sqlite_db, tmp_path).rejected] == ["800"]
    found = rows(sqlite_db, "SELECT name, ti FROM plasma JOIN files f ON f.id = file_id ORDER BY record_id, row_no")
    assert found == [("700", 700)] * 2 + [("900", 900), ("900", 901), ("900", 902)] * 2
