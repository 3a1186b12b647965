"""Running a step directly, or as a Prefect flow."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .progress import progress_bar

if TYPE_CHECKING:
    from ..models.engines import Database
    from ..pipelines.exports.job import ExportReport
    from ..pipelines.ingest import IngestOptions
    from ..pipelines.outcomes import IngestReport
    from ..pipelines.selection import Selection


def run_ingest(database: "Database", paths: list[Path], options: "IngestOptions", as_flow: bool) -> "IngestReport":
    from ..pipelines.ingest import ingest

    with progress_bar("Reading") as progress:
        return ingest(database, paths, options, progress)


def run_export(
    database: "Database", out: Path, selection: "Selection", as_flow: bool, **options: Any
) -> "ExportReport":
    from ..pipelines.export import export

    return export(database, out, selection, **options)
