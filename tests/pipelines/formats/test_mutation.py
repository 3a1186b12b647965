"""Damaged files of every format load or are cleanly rejected."""

import bz2
import gzip
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError, NotData
from ionodb.pipelines.formats.samples import write_day
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.sources.detect import detect
from tests.pipelines.sources.test_unpack import tar, zipped
from tests.support.helpers import address, try_load
from tests.support.mutation import case
from tests.support.plain_files import content_of, plain_file, write

REAL_FOLDERS = ("cedar", "cedar-flavours", "eiscat-dumps", "guisdap", "madrigal")


@pytest.fixture(scope="module")
def valid_files(tmp_path_factory):
    """The smallest sample of each format, and two compressed streams."""
    folder = tmp_path_factory.mktemp("valid")
    contents = sorted(map(content_of, write_day(folder / "day")), key=len, reverse=True)
    by_format = {detect(Content.of(data))[1]: data for data in contents}
    by_format |= {"gzip": gzip.compress(plain_file(900), mtime=0), "bzip2": bz2.compress(plain_file(900))}
    return [write(folder / f"{name}.dat", data) for name, data in sorted(by_format.items())]


@pytest.fixture(scope="module")
def real_files(real_data, tmp_path_factory):
    """The smallest real file of each format, unpacked, and all of EISCAT's HDF5 files."""
    folder, smallest = tmp_path_factory.mktemp("real"), {}
    paths = [path for name in REAL_FOLDERS for path in (real_data / name).rglob("*") if path.is_file()]
    for data in sorted(map(content_of, paths), key=len):
        with suppress(FormatError, NotData):
            smallest.setdefault(detect(Content.of(data))[1], data)
    files = [write(folder / f"{name}.dat", data) for name, data in sorted(smallest.items())]
    return files + sorted((real_data / "eiscat-hdf5").iterdir())


def try_cases(first, count, database, files):
    command = [sys.executable, "-m", "tests.support.mutation", str(first), str(count), address(database), *files]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=Path(__file__).parents[3])
    assert done.returncode == 0, f"{done.stdout}\n{done.stderr[-3000:]}"
    assert verify(database).problems == []
    return done.stdout


def test_some_hundred_mutations(valid_files, sqlite_db):
    assert try_cases(0, 300, sqlite_db, valid_files).startswith("300 cases")


@pytest.mark.soak
def test_a_hundred_thousand_mutations(valid_files, new_database):
    databases = [new_database("sqlite") for _ in range(10)]
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(lambda n: try_cases(n * 10_000, 10_000, databases[n], valid_files), range(10)))
    print("\n" + "".join(reports))
    assert len(reports) == 10


def test_some_mutations_of_real_files(real_files, sqlite_db):
    assert try_cases(0, 100, sqlite_db, real_files).startswith("100 cases")


@pytest.mark.soak
def test_twenty_thousand_mutations_of_real_files(real_files, new_database):
    databases = [new_database("sqlite") for _ in range(10)]
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(lambda n: try_cases(n * 2000, 2000, databases[n], real_files), range(10)))
    print("\n" + "".join(reports))
    assert all(report.startswith("2000 cases") for report in reports)


def test_mutated_archives(sqlite_db, tmp_path):
    members = [("a", plain_file(900)), ("b", plain_file(901))]
    archives = [write(tmp_path / "a.zip", zipped(members)), write(tmp_path / "a.tar", tar(members)[:3072])]
    for number in range(600):
        name, data, _ = case(number, archives)
        write(tmp_path / "in" / f"{number}{name}", data)
    report = try_load(sqlite_db, tmp_path / "in")
    assert len(report.rejected) > 200
    assert [outcome.message for outcome in report.rejected if "fault in ionodb" in outcome.message] == []
    assert verify(sqlite_db).problems == []
