"""The export flow."""

from pathlib import Path
from typing import Any

from ...models.engines import Database
from ..export.job import ExportReport
from ..export.run import export
from ..selection.terms import Selection
from .artifacts import publish
from .steps import flow, step

write_export = step("write")(export)


@flow("ionodb-export")
def export_flow(database: Database, out: str | Path, selection: Selection, options: dict[str, Any]) -> ExportReport:
    """Write a selection to a file."""
    report: ExportReport = write_export(database, out, selection, **options)
    counts = {"data records": report.n_records, "headers": report.n_headers, "values that did not fit": report.unfit}
    publish("ionodb-export", "Export", counts, {"Files": [str(path) for path in report.paths], "Notes": report.notes})
    return report
