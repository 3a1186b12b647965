"""What `serve` is to do, checked before anything is started."""

import hashlib
import os
import re
import socket
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ...config.errors import UsageError
from ...config.settings import SETTINGS_FILE, Settings, load_settings, settings_path
from ...config.settings.download import USER_KEYS, Mirror
from ...config.settings.reader import Key, wrong_setting
from ...config.settings.serve import DEFAULT_INTERVAL_SECONDS, StandingExport
from ...models.engines import Database
from ..export.run import choose_format
from ..export.standing import selection_of
from ..formats.contract import ReadOptions
from ..ingest.run import IngestOptions, default_workers
from ..selection.dates import parse_time
from ..sources.download.report import Request
from .configured import check_cluster


@dataclass(frozen=True)
class Plan:
    config: Path
    settings: Settings
    database: Database

    @property
    def name(self) -> str:
        """Of the deployments. Two archives that shared it on one API would take each other's runs."""
        database = re.sub(r"[^\w-]", "-", Path(self.database.url.database or "ionodb").stem)[:40]
        place = hashlib.sha256(ascii((socket.gethostname(), str(self.config))).encode()).hexdigest()[:6]
        return self.settings.serve.name or f"{database}-{place}"

    @property
    def state_folder(self) -> Path:
        return self.settings.serve.state_folder or self.config.parent / ".ionodb" / self.config.name

    @property
    def interval_seconds(self) -> float:
        return self.settings.serve.interval_seconds or DEFAULT_INTERVAL_SECONDS

    def ingest_options(self) -> IngestOptions:
        serve = self.settings.serve
        return IngestOptions(
            ReadOptions(self.settings, salvage=serve.salvage),
            serve.workers or default_workers(),
            patterns=serve.patterns,
            settle_seconds=serve.settle_seconds,
            keep_removed=True,
        )

    def folder_of(self, mirror: Mirror) -> Path:
        return mirror.to or self.settings.serve.incoming[0]

    def request(self, mirror: Mirror) -> Request:
        start, end = (None if text is None else parse_time(text) for text in (mirror.start, mirror.end))
        if mirror.last_days:
            start = datetime.now(UTC).replace(tzinfo=None) - timedelta(days=mirror.last_days)
        return Request(mirror.url, self.folder_of(mirror), mirror.instruments, mirror.kindats, start, end)

    def settings_for(self, mirror: Mirror) -> Settings:
        own = {key: getattr(mirror, key) for key in USER_KEYS if getattr(mirror, key)}
        return replace(self.settings, download=replace(self.settings.download, **own))

    def folders_to_scan(self) -> list[Path]:
        """A mirror's folder is not there until its site has answered."""
        folders = list(self.settings.serve.incoming)
        for folder in map(self.folder_of, self.settings.serve.mirrors):
            if os.path.isdir(folder) and not _lies_in(folder, folders):  # noqa: PTH112 - pathlib's may raise
                folders.append(folder)
        return folders

    def environment(self) -> dict[str, str]:
        """How a run's process learns of this plan. Unlike arguments and parameters, it is shown to nobody."""
        return {"IONODB_CONFIG": str(self.config), "IONODB_DB": self.settings.db}

    def check_folders(self) -> None:
        for number, folder in enumerate(self.settings.serve.incoming):
            if not os.path.isdir(folder):  # noqa: PTH112 - pathlib's raises where permission is denied
                raise wrong_setting(self.config, ("serve", "incoming", number), f"there is no folder {folder}")


def _lies_in(path: Path, scanned: Iterable[Path]) -> bool:
    """A scan does not enter hidden folders."""
    real = Path(os.path.realpath(path))
    folders = (Path(os.path.realpath(folder)) for folder in scanned)
    return any(
        real.is_relative_to(folder) and not any(part.startswith(".") for part in real.relative_to(folder).parts)
        for folder in folders
    )


def _is_scanned(path: Path, plan: Plan) -> bool:
    serve = plan.settings.serve
    return _lies_in(path, (*serve.incoming, *map(plan.folder_of, serve.mirrors)))


def _check_each(plan: Plan, key: Key, checks: dict[str, Callable[[], object]]) -> None:
    for name, check in checks.items():
        try:
            check()
        except UsageError as error:
            raise wrong_setting(plan.config, (*key, name), str(error)) from None


def _check_mirror(plan: Plan, mirror: Mirror, key: Key) -> None:
    from ..sources.download.connection import parse_url  # httpx is slow to import

    if not mirror.to and not plan.settings.serve.incoming:
        raise wrong_setting(plan.config, (*key, "to"), 'name the folder to fetch into, as in to = "/data/mirror"')
    if missing := plan.settings_for(mirror).download.missing_user_keys:
        advice = f"Madrigal must be told who fetches its files. Set {', '.join(missing)} here, or under [download]"
        raise wrong_setting(plan.config, key, advice)
    checks: dict[str, Callable[[], object]] = {
        "url": lambda: parse_url(mirror.url),
        "start": lambda: mirror.start is None or parse_time(mirror.start),
        "end": lambda: plan.request(mirror),
    }
    _check_each(plan, key, checks)


def _check_export(plan: Plan, standing: StandingExport, key: Key) -> None:
    if _is_scanned(standing.path.parent, plan):
        raise wrong_setting(plan.config, (*key, "path"), "lies in an incoming folder, so it would be loaded again")
    checks: dict[str, Callable[[], object]] = {
        "format": lambda: choose_format(standing.path, standing.format),
        "start": lambda: standing.start is None or parse_time(standing.start),
        "end": lambda: selection_of(standing),
    }
    _check_each(plan, key, checks)


def load_plan(config: str | Path | None = None, db: str | None = None) -> Plan:
    path = settings_path(config)
    if path is None:
        raise UsageError(
            f"there is no {SETTINGS_FILE} here to say what to serve. Give --config, or begin one with "
            f"`ionodb serve --example > {SETTINGS_FILE}`"
        )
    settings = load_settings(path, db)
    plan, serve = Plan(path.absolute(), settings, Database(settings.db)), settings.serve
    if not serve.incoming and not serve.exports and not serve.mirrors:
        raise wrong_setting(
            path, ("serve", "incoming"), 'name the folders to scan, as in incoming = ["/data/incoming"]'
        )
    for number, mirror in enumerate(serve.mirrors):
        _check_mirror(plan, mirror, ("serve", "mirrors", number))
    if _is_scanned(plan.state_folder, plan):
        raise wrong_setting(path, ("serve", "state_folder"), "must not lie in an incoming folder")
    for number, standing in enumerate(serve.exports):
        _check_export(plan, standing, ("serve", "exports", number))
    check_cluster(plan.database, settings)
    return plan
