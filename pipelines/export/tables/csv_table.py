"""CSV with one header line and no comments, so that any reader takes it as it is."""

from typing import Any

import pyarrow as pa
import pyarrow.csv

from ....config import VERSION
from ..job import ExportJob
from ..spreadsheet import as_inert_text
from .flat import MODEL_SUFFIX, UNIT_SUFFIX, VERSION_COLUMN, flat_table


def _inert(column: Any) -> Any:
    if column.type != pa.string():
        return column
    coded = column.combine_chunks().dictionary_encode()
    return pa.array([as_inert_text(text) for text in coded.dictionary.to_pylist()], pa.string()).take(coded.indices)


def write(job: ExportJob) -> None:
    with flat_table(job.selected, job.out.parent) as flat:
        # On every row, so that they outlast sorting, filtering and joining files.
        constants = {name + UNIT_SUFFIX: unit for name, unit in flat.parameter_units.items() if unit}
        constants |= {name + MODEL_SUFFIX: model for name, model in flat.models.items()}
        constants[VERSION_COLUMN] = VERSION
        schema = pa.schema([*flat.schema, *(pa.field(name, pa.string()) for name in constants)])
        with job.outputs.create(job.out).open("wb") as stream, pyarrow.csv.CSVWriter(stream, schema) as writer:
            for table in flat.tables():
                repeated = [pa.repeat(as_inert_text(text), len(table)) for text in constants.values()]
                writer.write_table(pa.Table.from_arrays([*map(_inert, table.columns), *repeated], schema=schema))
        job.report.n_records = flat.n_records
