"""The ingest flow: find, load (here or on a cluster), and note the run."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa
from prefect.context import TaskRunContext
from prefect.utilities.annotations import quote

from ...models.engines import Database
from ...models.tables.core import files
from ..ingest.ledger import now
from ..ingest.run import IngestOptions, Progress, find_candidates, record_run
from ..sources.discover import discover
from ..sources.outcomes import IngestReport, Outcome, Status
from ..store.database import writing
from .artifacts import ingest_sections, ingest_work, name_run, publish
from .batches import Batch
from .configured import check_cluster
from .steps import FinishedWithFaults, flow, step

# Not a parameter of the flow, since those are copied to a cluster's workers.
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def reporting(progress: Progress | None) -> Iterator[None]:
    """Ingest flows that are run inside this tell `progress` how far they are."""
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


@step("find files")
def _find(
    database: Database, paths: Sequence[str | Path], options: IngestOptions, whole: Sequence[str]
) -> tuple[Batch, list[Outcome]]:
    candidates, passed_over = find_candidates(database, paths, options)
    real = {os.path.realpath(path) for path in whole}
    if early := {o.path for o in passed_over if o.status is Status.WAITING and os.path.realpath(o.path) in real}:
        found, refused = discover(sorted(early))
        candidates += found
        passed_over = [outcome for outcome in passed_over if outcome.path not in early] + refused
    last_id = None
    if not options.dry_run:
        with writing(database) as connection:  # so that a new schema is made once, not by each worker
            last_id = connection.scalar(sa.select(sa.func.max(files.c.id)))
    return Batch(database, options, candidates, last_id or 0), passed_over


@step("load files")
def _load(batch: Batch) -> IngestReport:
    context = TaskRunContext.get()
    return IngestReport(batch.load(_progress.get(), again=bool(context and context.task_run.run_count > 1)))


@step("note the run")
def _record(database: Database, paths: Sequence[str | Path], report: IngestReport, started_at: datetime) -> None:
    with writing(database) as connection:
        record_run(connection, paths, report, started_at)


def ingest_steps(
    database: Database, paths: Sequence[str | Path], options: IngestOptions, whole: Sequence[str] = ()
) -> IngestReport:
    """The tasks of an ingestion, for any flow that has one. The files in `whole` need no time to settle."""
    started_at, cluster = now(), options.read.settings.cluster
    check_cluster(database, options.read.settings)
    batch, passed_over = _find(database, paths, options, quote(whole))
    if cluster.address and not options.dry_run:
        from .cluster import load_on_cluster

        outcomes = load_on_cluster(batch, cluster, _progress.get())
    else:
        outcomes = _load(batch).outcomes
    report = IngestReport(passed_over + outcomes, options.dry_run)
    if not options.dry_run:
        _record(database, quote(paths), quote(report), started_at)  # type: ignore[call-overload]  # Prefect unquotes it
    return report


@flow("ionodb-ingest")
def ingest_flow(database: Database, paths: Sequence[str | Path], options: IngestOptions) -> IngestReport:
    """Load files, folders and archives. It ends as failed if any file is rejected, after loading all the others."""
    report = ingest_steps(database, paths, options)
    publish("ionodb-ingest", "Dry run" if report.dry_run else "Ingestion", report.counts(), ingest_sections(report))
    name_run({} if report.dry_run else ingest_work(report), "dry run" if report.dry_run else "idle")
    if report.rejected:
        raise FinishedWithFaults(f"Files rejected: {len(report.rejected):,}. The artifact gives the reasons.", report)
    return report
