"""What `serve` is to do, checked before anything is started."""

import hashlib
import os
import re
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...config.errors import UsageError
from ...config.settings import SETTINGS_FILE, Settings, load_settings, settings_path
from ...config.settings.reader import Key, wrong_setting
from ...config.settings.serve import DEFAULT_INTERVAL_SECONDS, StandingExport
from ...models.engines import Database
from ..export.run import choose_format
from ..export.standing import selection_of
from ..formats.contract import ReadOptions
from ..ingest.run import IngestOptions, default_workers
from ..selection.dates import parse_time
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

    def environment(self) -> dict[str, str]:
        """How a run's process learns of this plan. Unlike arguments and parameters, it is shown to nobody."""
        return {"IONODB_CONFIG": str(self.config), "IONODB_DB": self.settings.db}

    def check_folders(self) -> None:
        for number, folder in enumerate(self.settings.serve.incoming):
            if not os.path.isdir(folder):  # noqa: PTH112 - pathlib's raises where permission is denied
                raise wrong_setting(self.config, ("serve", "incoming", number), f"there is no folder {folder}")


def _is_scanned(path: Path, plan: Plan) -> bool:
    """A scan does not enter hidden folders."""
    real = Path(os.path.realpath(path))
    folders = (Path(os.path.realpath(folder)) for folder in plan.settings.serve.incoming)
    return any(
        real.is_relative_to(folder) and not any(part.startswith(".") for part in real.relative_to(folder).parts)
        for folder in folders
    )


def _check_export(plan: Plan, standing: StandingExport, key: Key) -> None:
    if _is_scanned(standing.path.parent, plan):
        raise wrong_setting(plan.config, (*key, "path"), "lies in an incoming folder, so it would be loaded again")
    checks: dict[str, Callable[[], object]] = {
        "format": lambda: choose_format(standing.path, standing.format),
        "start": lambda: standing.start is None or parse_time(standing.start),
        "end": lambda: selection_of(standing),
    }
    for name, check in checks.items():
        try:
            check()
        except UsageError as error:
            raise wrong_setting(plan.config, (*key, name), str(error)) from None


def load_plan(config: str | Path | None = None, db: str | None = None) -> Plan:
    path = settings_path(config)
    if path is None:
        raise UsageError(
            f"there is no {SETTINGS_FILE} here to say what to serve. Give --config, or begin one with "
            f"`ionodb serve --example > {SETTINGS_FILE}`"
        )
    settings = load_settings(path, db)
    plan, serve = Plan(path.absolute(), settings, Database(settings.db)), settings.serve
    if not serve.incoming and not serve.exports:
        raise wrong_setting(
            path, ("serve", "incoming"), 'name the folders to scan, as in incoming = ["/data/incoming"]'
        )
    if _is_scanned(plan.state_folder, plan):
        raise wrong_setting(path, ("serve", "state_folder"), "must not lie in an incoming folder")
    for number, standing in enumerate(serve.exports):
        _check_export(plan, standing, ("serve", "exports", number))
    check_cluster(plan.database, settings)
    return plan
