"""What the release read short, or rejected for a fault of the machine, is whole after the next ingestion."""

import lzma
import subprocess

import pytest

from ionodb.models.engines import Database
from ionodb.pipelines.ingest.run import IngestOptions, ingest
from ionodb.pipelines.maintain.upgrade import upgrade_database
from tests.pipelines.sources.test_passing_faults import BROKEN, A, B, hdf5_file
from tests.pipelines.sources.test_unpack import tar, zipped
from tests.support.helpers import IONODB, rows
from tests.support.plain_files import plain_file, write

LOADED = "SELECT name, n_records FROM files WHERE status = 'loaded' ORDER BY name"


@pytest.mark.parametrize("reprocess", [False, True], ids=["plain", "reprocess"])
def test_files_that_the_release_got_wrong_are_read_again(release, tmp_path, reprocess):
    if release.revision != "0003":
        pytest.skip("later releases read these files rightly")
    folder, database = tmp_path / "in", Database(tmp_path / "old.sqlite")
    write(folder / "padded.xz", lzma.compress(plain_file(910)) + bytes(4) + lzma.compress(plain_file(911, day=2)))
    write(folder / "joined.tar", tar([A]) + tar([B]))
    write(folder / "joined.zip", zipped([("c", plain_file(902))]) + zipped([("d", plain_file(903))]))
    hdf5_file(folder / "hdf5")
    write(tmp_path / "site/h5py/__init__.py", BROKEN["at import"].encode())
    broken = release.environment | {"PYTHONPATH": f"{release.environment['PYTHONPATH']}:{tmp_path / 'site'}"}
    command = [*IONODB, "ingest", folder, "--db", database.path]
    assert subprocess.run(command, env=broken, cwd=tmp_path, capture_output=True, check=False).returncode == 1
    upgrade_database(database)
    assert rows(database, LOADED) == [("a", 3), ("d", 3), ("padded.xz", 3)]
    assert ingest(database, [] if reprocess else [folder], IngestOptions(reprocess=reprocess)).rejected == []
    assert rows(database, LOADED) == [("a", 3), ("b", 3), ("c", 3), ("d", 3), ("hdf5", 2), ("padded.xz", 6)]
