"""Parquet, with units in each field's metadata and the sources in the file's."""

import json

import pyarrow as pa
import pyarrow.parquet

from ..job import ExportJob
from .flat import flat_table

_ROW_GROUP_BYTES = 48 * 2**20


def write(job: ExportJob) -> None:
    with flat_table(job.selected, job.out.parent) as flat:
        # pandas.read_parquet gives this entry as `attrs`.
        schema = flat.schema.with_metadata({**flat.schema.metadata, "PANDAS_ATTRS": json.dumps(flat.attributes)})
        with (
            job.outputs.create(job.out).open("wb") as stream,
            pyarrow.parquet.ParquetWriter(stream, schema, compression="zstd") as writer,
        ):
            waiting, n_bytes = [], 0
            for table in flat.tables():
                waiting.append(table)
                n_bytes += table.nbytes
                if n_bytes >= _ROW_GROUP_BYTES:
                    writer.write_table(pa.concat_tables(waiting))
                    waiting, n_bytes = [], 0
            if waiting:
                writer.write_table(pa.concat_tables(waiting))
        job.report.n_records = flat.n_records
