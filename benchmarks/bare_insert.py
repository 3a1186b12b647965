"""Baseline: ready-made measurement rows into an empty table by the engine's fastest way, and nothing else."""

import sys
from pathlib import Path

import numpy as np

from ionodb.models.bulk import insert_columns
from ionodb.models.engines import Database, transaction
from ionodb.models.tables.core import record_values


def main(rows: Path, target: str) -> None:
    columns = {name: np.load(rows / f"{name}.npy", mmap_mode="r") for name in record_values.c.keys()}  # noqa: SIM118
    with Database(target).connect(write=True) as connection:
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with transaction(connection):
            record_values.create(connection)
            insert_columns(connection, record_values, {name: np.asarray(array) for name, array in columns.items()})


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
