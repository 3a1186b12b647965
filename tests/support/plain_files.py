"""Small unblocked CEDAR files, packed by hand, for tests of what every format shares."""

import bz2
import gzip
import hashlib
import struct

import numpy as np
import sqlalchemy as sa

from ionodb.models.base import RECORDS_PER_FILE
from ionodb.pipelines.ingest.retire import RECORD_KEYS, data_tables
from ionodb.pipelines.store.database import reading


def data_record(ti, *, day=1, minute=0, kinst=72, kindat=6000, rows=2):
    """Looking straight up; row n is at 200 + n km and has an ion temperature of ti + n, with an error of 10."""
    clock = minute // 60 * 100 + minute % 60
    prologue = [1002, kinst, kindat, 1990, 100 + day, clock, 0, 1990, 100 + day, clock, 3000, 16, 2, 3, rows]
    table = np.column_stack([200 + np.arange(rows), ti + np.arange(rows), np.full(rows, 10)])
    words = [*prologue, 130, 140, 0, 9000, 110, 550, -550, *table.ravel().tolist()]
    return struct.pack(f">{len(words) + 1}h", len(words) + 1, *words)


def wide_record(minute):
    """70 1-D codes from 31000, and 50 2-D ones with errors from 31200. A value is its code - 30000 + minute + row."""
    scalars, vectors = np.arange(31000, 31140, 2), np.arange(31200, 31300, 2)
    prologue = [1002, 72, 6000, 1990, 101, minute, 0, 1990, 101, minute, 3000, 16, 70, 100, 2]
    table = [[*(vectors - 30000 + minute + row), *[7 + row] * 50] for row in (0, 1)]
    words = [*prologue, *scalars, *(scalars - 30000 + minute), *vectors, *-vectors, *table[0], *table[1]]
    return struct.pack(f">{len(words) + 1}h", len(words) + 1, *words)


def catalogue_record(*cards, day=1, kinst=72):
    prologue = [40 * (1 + len(cards)), 2001, kinst, 1, 1990, 100 + day, 0, 0, 1990, 100 + day, 2359, 5999]
    return struct.pack(">12h56x", *prologue) + b"".join(card.ljust(80).encode() for card in cards)


def plain_file(ti, records=3, **options):
    """Files with another `ti` have other content. Each record has 2 values of pointing, and 2 values a row."""
    return b"".join(data_record(ti, minute=n % 1440, **options) for n in range(records))


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def content_of(path):
    return {".gz": gzip.decompress, ".bz2": bz2.decompress}.get(path.suffix, bytes)(path.read_bytes())


def snapshot(database, stored=False):
    """All that the loaded files put into a database, with no id in it: equal whatever the order of loading."""
    with reading(database) as connection:
        hashes = dict(connection.execute(sa.text("SELECT id, sha256 FROM files WHERE status = 'loaded'")).all())
        listed = connection.execute(sa.text("SELECT id, kinst, name, start_time, end_time FROM experiments"))
        experiments = {row[0]: tuple(map(str, row[1:])) for row in listed}
        found = {"files": sorted(hashes.values()), "experiments": sorted(experiments.values())}
        renamed = {
            "file_id": hashes.get,
            "preferred_file_id": hashes.get,
            "experiment_id": experiments.get,
        } | dict.fromkeys(RECORD_KEYS, lambda key: (hashes.get(key // RECORDS_PER_FILE), key % RECORDS_PER_FILE))
        for table in data_tables(database.kind if stored else None):
            changes = [renamed.get(name, lambda cell: cell) for name in table.c.keys()]  # noqa: SIM118
            rows = sorted(
                repr([change(cell) for change, cell in zip(changes, row, strict=True)])
                for row in connection.execute(sa.select(table))
            )
            found[table.name] = (len(rows), hashlib.sha256("".join(rows).encode()).hexdigest())
    return found
