"""What every reader must do, tried on its sample files. A new format inherits these tests by adding its samples."""

import gzip
import lzma
from collections import defaultdict

import numpy as np
import pytest

from ionodb.parsers.core.content import Content
from ionodb.pipelines.export.registry import writers
from ionodb.pipelines.export.run import export
from ionodb.pipelines.formats.contract import ReadOptions, Records
from ionodb.pipelines.formats.registry import readers
from ionodb.pipelines.maintain.remove import remove
from ionodb.pipelines.maintain.verify import verify
from ionodb.pipelines.selection.selected import Selected
from ionodb.pipelines.selection.terms import Selection
from ionodb.pipelines.sources.detect import detect
from ionodb.pipelines.sources.unpack import COMPRESSION_SUFFIX
from ionodb.pipelines.store.database import reading
from tests.support.helpers import load, rows, scalar, try_load
from tests.support.plain_files import content_of, snapshot, write

GENERAL_OUTPUTS = [name for name in writers() if not name.startswith("ssies")]


@pytest.fixture(scope="module")
def examples(day_files):
    """One file of each format."""
    return {detect(Content.of(content_of(path), path.name))[1]: path for path in day_files}


@pytest.fixture(scope="module")
def day(new_day, engine):
    return new_day(engine)


@pytest.fixture(scope="module")
def one_of_each(examples, new_database):
    load(database := new_database("sqlite"), *examples.values())
    return database


def cells(blocks):
    """Each value with its error and quality, by record number, row and code."""
    found = {}
    for block in blocks:
        numbers = block.record_id % 10**8
        for quantities, records, row_no in (
            (block.scalars, numbers, np.full(len(block), -1)),
            (block.vectors, numbers[block.row_record()], block.row_no()),
        ):
            for q in quantities:
                errors = np.full(len(records), np.nan) if q.errors is None else q.errors
                quality = np.zeros(len(records)) if q.quality is None else q.quality
                given = ~np.isnan(q.values) | ~np.isnan(errors)
                columns = (column[given].tolist() for column in (records, row_no, q.values, errors, quality))
                for record, row, *cell in zip(*columns, strict=True):
                    found[record, row, q.parameter.code] = cell
    return found


def assert_same_cells(found, expected):
    assert found.keys() == expected.keys()
    np.testing.assert_allclose(np.array([found[key] for key in expected], float), list(expected.values()), rtol=1e-12)


def test_every_sample_loads(day, day_files):
    assert scalar(day, "SELECT count(*) FROM files WHERE status = 'loaded'") == len(day_files)


def test_every_reader_has_a_sample_and_is_told_by_content(examples):
    told = {detect(Content.of(content_of(path), "notes.txt"))[0].name for path in examples.values()}
    assert told == set(readers())


@pytest.mark.every_engine
def test_what_was_read_is_what_measurements_shows_and_what_exports_get(day, examples):
    compared, shown = 0, defaultdict(list)
    ids = dict(rows(day, "SELECT path, id FROM files"))
    listed = ", ".join(str(ids[str(path)]) for path in examples.values())
    sql = (
        "SELECT file_id, record_no, row_no, code, value, error, "
        "CASE quality WHEN 'ok' THEN 0 WHEN 'assumed' THEN 1 ELSE 2 END "
        f"FROM measurements WHERE file_id IN ({listed}) AND (value IS NOT NULL OR error IS NOT NULL)"
    )
    for row in rows(day, sql):
        shown[row[0]].append(row[1:])
    for path in examples.values():
        content = Content.of(content_of(path), COMPRESSION_SUFFIX.sub("", path.name))
        reader, format_name = detect(content)
        read = cells(i.block for i in reader.normalise(content, format_name, ReadOptions()) if isinstance(i, Records))
        with reading(day) as connection:
            selected = Selected(connection, Selection(sources=[str(path)]))
            assert_same_cells(cells(block for batch in selected.batches() for block in batch.blocks), read)
        own = shown[selected.files[0].id]
        assert len(own) == len(read)
        assert_same_cells({row[:3]: row[3:] for row in own}, read)
        compared += len(read)
    assert compared > 10_000


def test_the_result_does_not_depend_on_order_batches_or_workers(day, day_files, new_database, engine):
    other = new_database(engine)
    load(other, *day_files[::-2], workers=2)
    load(other, *day_files[-2::-2])
    assert snapshot(other) == snapshot(day)
    assert verify(other, sources=True).problems == []


def test_compressed_copies_are_known(day, examples, tmp_path):
    for number, path in enumerate(examples.values()):
        write(tmp_path / str(number), (gzip, lzma)[number % 2].compress(content_of(path)))
    assert load(day, tmp_path).counts()["unchanged"] == len(examples)


def test_removing_every_file_leaves_no_row(db, examples):
    load(db, *examples.values())
    remove(db, [str(path) for path in examples.values()])
    left = snapshot(db)
    assert (left.pop("files"), left.pop("experiments")) == ([], [])
    assert {count for count, _ in left.values()} == {0}


def test_a_file_cut_short_is_rejected_and_leaves_no_row(sqlite_db, examples, tmp_path):
    for name, path in examples.items():
        data = content_of(path)
        write(tmp_path / f"{name}.dat", data[: len(data) * 2 // 5 | 1])
    assert len(try_load(sqlite_db, tmp_path).rejected) == len(examples)
    assert scalar(sqlite_db, "SELECT count(*) FROM records") == 0


@pytest.mark.parametrize("output", GENERAL_OUTPUTS)
def test_every_format_exports_as_every_kind_of_output(one_of_each, new_database, tmp_path, output):
    database = one_of_each
    report = export(database, tmp_path / "all", Selection(), format=output)
    assert report.n_records >= scalar(database, "SELECT count(*) FROM records")
    if output in ("netcdf", "csv", "parquet"):
        return
    again = new_database("sqlite")
    load(again, *report.paths)
    kinds = "SELECT DISTINCT kinst FROM records ORDER BY 1"
    assert rows(again, kinds) == rows(database, kinds)
