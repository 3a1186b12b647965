"""The flows that `serve` deploys. They take their settings from IONODB_CONFIG and IONODB_DB, anew for each run."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound

from ...config.errors import IonodbError
from ..export.standing import Refresh, StandingOutcome, refresh
from ..sources.download.report import DownloadReport, Result
from ..sources.outcomes import IngestReport, Status
from .artifacts import explained, ingest_sections, ingest_work, name_run, publish
from .ingest import ingest_steps
from .mirror import mirror_line, run_mirrors
from .plan import Plan, load_plan
from .steps import FinishedWithFaults, flow, step
from .telling import cause, print_line, tell

_MOST_TOLD = 50

_refresh = step("standing export")(refresh)


@dataclass
class ScanReport:
    ingested: IngestReport = field(default_factory=IngestReport)
    exports: list[StandingOutcome] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Why the run ends as failed."""
    mirrors: list[DownloadReport] = field(default_factory=list)
    """Each has a run of its own, and fails that one only."""


def _tell_crash(_flow: Any, _run: Any, state: Any) -> None:
    print_line(f"the run crashed, and the next scan takes up its work: {state.message}")


def _drop_overdue_runs() -> None:
    """This run does the work of all that fell due while the last one ran, or while nothing was serving."""
    context = FlowRunContext.get()
    if not (context and context.flow_run and context.flow_run.deployment_id):
        return
    overdue = {
        "deployment_id": {"any_": [context.flow_run.deployment_id]},
        "state": {"type": {"any_": ["SCHEDULED"]}},
        "next_scheduled_start_time": {"before_": datetime.now(UTC)},
    }
    with get_client(sync_client=True) as client:
        for waiting in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(overdue)):
            if waiting.auto_scheduled:
                with suppress(ObjectNotFound):
                    client.delete_flow_run(waiting.id)


def _ingest(plan: Plan, folders: Sequence[Path], report: ScanReport) -> None:
    copies = (Result.NEW, Result.CHANGED, Result.UNCHANGED)
    whole = [str(item.path) for mirror in report.mirrors for item in mirror.having(*copies)]
    try:
        report.ingested = ingest_steps(plan.database, folders, plan.ingest_options(), whole)
    except Exception as error:  # the exports may still be due
        report.faults.append(f"the scan failed: {cause(error)}")
        tell(report.faults[-1], logging.ERROR)
        return
    for replacement in report.ingested.replacements:
        tell(f"replaced: {replacement}", logging.WARNING)
    if met := report.ingested.duplicates:
        count = sum(row["records"] for row in met)
        tell(
            f"records with a preferred version in another file: {count:,}; see `ionodb list duplicates`",
            logging.WARNING,
        )
    news = [o for o in report.ingested.outcomes if not o.known and (o.warn or o.status is Status.REJECTED)]
    for outcome in news[:_MOST_TOLD]:
        tell(f"{'rejected' if outcome.status is Status.REJECTED else 'warning'}: {explained(outcome)}", logging.WARNING)
    if len(news) > _MOST_TOLD:
        tell(f"{len(news) - _MOST_TOLD:,} more rejections and warnings; see `ionodb status`", logging.WARNING)
    counts, rejected = report.ingested.counts(), sum(outcome.status is Status.REJECTED for outcome in news)
    before = f" ({counts['rejected'] - rejected:,} of them before)" if counts["rejected"] > rejected else ""
    replaced = f"; {len(report.ingested.replacements):,} replaced" if report.ingested.replacements else ""
    tell("scanned: " + ", ".join(f"{counts[status]:,} {status}" for status in Status) + before + replaced)
    if rejected:
        report.faults.append(f"files newly rejected: {rejected:,}")


def _export(plan: Plan, report: ScanReport, force: bool) -> None:
    for standing in plan.settings.serve.exports:
        try:
            outcome = _refresh(plan.database, standing, plan.settings, force)
        except Exception as error:  # one export never stops the others
            outcome = StandingOutcome(standing.path, Refresh.FAILED, cause(error))
        report.exports.append(outcome)
        if outcome.status is Refresh.FAILED:
            report.faults.append(f"the export {outcome.path} failed")
        if outcome.status is not Refresh.CURRENT:
            tell(_export_line(outcome), logging.ERROR if outcome.status is Refresh.FAILED else logging.INFO)


def _export_line(outcome: StandingOutcome) -> str:
    return f"export {outcome.status}: {outcome.path}{': ' if outcome.message else ''}{outcome.message}"


@contextmanager
def _reported(key: str, title: str) -> Iterator[tuple[Plan, ScanReport]]:
    try:
        plan, report = load_plan(), ScanReport()
    except IonodbError as error:
        tell(f"error: {error}", logging.ERROR)
        publish(key, title, {}, {"Faults": str(error).split("\n")})
        name_run({}, "failed")
        raise
    yield plan, report
    exports: Sequence[str] = [_export_line(outcome) for outcome in report.exports]
    mirrors = [mirror_line(mirror) for mirror in report.mirrors]
    mirrors += [str(item) for mirror in report.mirrors for item in mirror.items if not item.known]
    sections = {
        "Faults": report.faults,
        "Mirrors": mirrors,
        **ingest_sections(report.ingested),
        "Standing exports": exports,
    }
    publish(key, title, report.ingested.counts() if key == "ionodb-scan" else {}, sections)
    written = sum(outcome.status is Refresh.WRITTEN for outcome in report.exports)
    fetched = {"fetched": sum(len(mirror.fetched) for mirror in report.mirrors)}
    name_run(fetched | ingest_work(report.ingested) | {"exported": written}, "failed" if report.faults else "idle")
    if report.faults:
        raise FinishedWithFaults("; ".join(report.faults), report)


@flow("ionodb-scan", validate_parameters=True, on_crashed=[_tell_crash])
def scan_flow(force_exports: bool = False) -> ScanReport:
    """Run the mirrors, load what is new in the incoming folders, and bring the standing exports up to date."""
    _drop_overdue_runs()
    with _reported("ionodb-scan", "Scan") as (plan, report):
        report.mirrors = run_mirrors(plan)
        if folders := plan.folders_to_scan():
            _ingest(plan, folders, report)
        _export(plan, report, force_exports)
    return report


@flow("ionodb-standing-exports", validate_parameters=True, on_crashed=[_tell_crash])
def exports_flow(force: bool = True) -> ScanReport:
    """Write the standing exports again, without a scan. With `force`, even those that seem up to date."""
    with _reported("ionodb-standing-exports", "Standing exports") as (plan, report):
        _export(plan, report, force)
    return report
