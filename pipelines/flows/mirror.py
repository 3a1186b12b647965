"""The flow that fetches a site's news. A scan runs one for each of its mirrors, before it looks at its folders."""

import hashlib
import logging
import time
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from ...config.settings import Settings
from ...config.settings.download import Mirror
from ..sources.download.connection import parse_url, shown
from ..sources.download.report import DownloadReport, Item, Request, Result
from ..sources.download.run import Watcher, download
from .artifacts import name_run, publish
from .plan import Plan
from .steps import FinishedWithFaults, flow, run, step
from .telling import cause, tell

_MOST_TOLD = 50
_LEVELS = {Result.FAILED: logging.ERROR, Result.WITHDRAWN: logging.WARNING, Result.SKIPPED: logging.WARNING}


class _Log(Watcher):
    """Every file that comes has a line. Complaints are bounded, since a site can cause any number."""

    def __init__(self) -> None:
        self._complaints = 0

    def _complain(self, message: str, level: int) -> None:
        self._complaints += 1
        if self._complaints <= _MOST_TOLD:
            tell(f"mirror: {message}", level)

    def settled(self, item: Item) -> None:
        if item.known:
            return
        if item.result in _LEVELS:
            self._complain(str(item), _LEVELS[item.result])
        else:
            tell(f"mirror: {item}")

    def retrying(self, message: str) -> None:
        self._complain(message, logging.WARNING)


@step("download")
def _download(request: Request, settings: Settings) -> DownloadReport:
    return download(request, settings, _Log())


def mirror_line(report: DownloadReport) -> str:
    if report.fault:
        return f"mirror failed: {report.fault}{f' ({report.summary()})' if report.items else ''}"
    return f"mirrored {report.site}: {report.summary()}"


def _unscanned(report: DownloadReport, patterns: tuple[str, ...]) -> list[Item]:
    return [i for i in report.fetched if patterns and i.path and not any(fnmatch(i.path.name, p) for p in patterns)]


@flow("ionodb-mirror")
def mirror_flow(site: str, request: Request, settings: Settings) -> DownloadReport:
    """Fetch a Madrigal site's new and changed files. It ends as failed if any could not be fetched."""
    try:
        report: DownloadReport = _download(request, settings)
    except Exception as error:
        report = DownloadReport(site, request.folder, fault=f"{site}: {cause(error)}")
    if unscanned := _unscanned(report, settings.serve.patterns):
        report.notes.append(f"files that match none of serve.patterns, and will not be loaded: {len(unscanned):,}")
    for note in report.notes if report.fetched else ():  # or an idle mirror would repeat them at every scan
        tell(f"mirror: note: {note}", logging.WARNING)
    tell(mirror_line(report), logging.ERROR if report.failed else logging.INFO)
    listed = (result for result in Result if result is not Result.UNCHANGED)
    sections = {result.capitalize(): [str(item) for item in report.having(result)] for result in listed}
    publish(
        "ionodb-mirror", "Mirror", report.counts(), {"Site": [mirror_line(report)], **sections, "Notes": report.notes}
    )
    name_run({"fetched": len(report.fetched)}, "failed" if report.failed else "idle")
    if report.failed:
        raise FinishedWithFaults(mirror_line(report), report)
    return report


def _stamp(plan: Plan, mirror: Mirror) -> Path:
    """Its time is that of the mirror's last success. A mirror whose settings change has a new one."""
    return plan.state_folder / "mirrors" / hashlib.sha256(ascii((mirror.url, mirror)).encode()).hexdigest()[:16]


def _is_due(stamp: Path, interval_seconds: float) -> bool:
    try:
        return not 0 <= time.time() - stamp.stat().st_mtime < interval_seconds
    except OSError:
        return True


def run_mirrors(plan: Plan) -> list[DownloadReport]:
    """Those that are due. None stops another, or the scan."""
    reports = []
    for mirror in plan.settings.serve.mirrors:
        if not _is_due(stamp := _stamp(plan, mirror), mirror.interval_seconds):
            continue
        site, request = shown(parse_url(mirror.url)), plan.request(mirror)
        try:
            reports.append(run(mirror_flow, site, request, plan.settings_for(mirror)))
        except Exception as error:
            reports.append(DownloadReport(site, request.folder, fault=f"{site}: {cause(error)}"))
            tell(mirror_line(reports[-1]), logging.ERROR)
        if mirror.interval_seconds and not reports[-1].failed:
            with suppress(OSError):  # then the site is only asked sooner
                stamp.parent.mkdir(parents=True, exist_ok=True)
                stamp.touch()
    return reports
