"""Running a step directly, or as a Prefect flow."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .progress import progress_bar, spinner

if TYPE_CHECKING:
    from ..models.engines import Database
    from ..pipelines.export.job import ExportReport
    from ..pipelines.ingest.run import IngestOptions
    from ..pipelines.selection.terms import Selection
    from ..pipelines.sources.outcomes import IngestReport


def wants_flow(as_flow: bool) -> bool:
    """A flow when asked for, or when a Prefect API is there to record it. A temporary server is slow to start."""
    from ..pipelines.flows.configured import api_url

    return as_flow or api_url() is not None


@contextmanager
def flows() -> Iterator[None]:
    """All flows that are run inside this share one server. Import them inside it, too."""
    from ..pipelines.flows.runtime import prefect_api

    with prefect_api(spinner):
        yield


def run_ingest(database: "Database", paths: list[Path], options: "IngestOptions", as_flow: bool) -> "IngestReport":
    from ..pipelines.flows.configured import check_cluster

    settings = options.read.settings
    check_cluster(database, settings)
    if not wants_flow(as_flow or bool(settings.cluster.address and not options.dry_run)):
        from ..pipelines.ingest.run import ingest

        with progress_bar("Reading") as progress:
            return ingest(database, paths, options, progress)
    with flows():
        from ..pipelines.flows.ingest import ingest_flow, reporting
        from ..pipelines.flows.steps import run

        with progress_bar("Reading") as progress, reporting(progress):
            return run(ingest_flow, database, paths, options)


def run_export(
    database: "Database", out: Path, selection: "Selection", as_flow: bool, **options: Any
) -> "ExportReport":
    if not wants_flow(as_flow):
        from ..pipelines.export.run import export

        return export(database, out, selection, **options)
    with flows():
        from ..pipelines.flows.export import export_flow
        from ..pipelines.flows.steps import run

        return run(export_flow, database, out, selection, options)
