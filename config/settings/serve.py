"""The `[serve]` section, with its `[[serve.exports]]` and `[[serve.mirrors]]`."""

import os
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from .download import Mirror

DEFAULT_INTERVAL_SECONDS = 300.0
_YEAR_SECONDS = 366 * 86400
_CRON_NAMES = ("@hourly", "@daily", "@weekly", "@monthly", "@yearly")


@dataclass(frozen=True)
class StandingExport:
    """An export that is kept up to date. The fields are the options of `ionodb export`."""

    path: Path
    format: str | None = None
    sources: tuple[str, ...] = ()
    experiments: tuple[int | str, ...] = ()
    instruments: tuple[int | str, ...] = ()
    kindats: tuple[int, ...] = ()
    start: str | None = None
    end: str | None = None
    parameters: tuple[int | str, ...] = ()
    filters: tuple[str, ...] = ()
    headers: bool = True
    preferred: bool = False
    clean: bool = False
    by_sample: bool = False
    for_madrigal: bool = False


def _check_cron(cron: str) -> None:
    from cronsim import CronSim, CronSimError

    form = 'cron must be five fields (minute, hour, day, month, weekday), such as "*/10 * * * *"'
    if len(cron.split()) != 5:
        raise ValueError(form)
    try:
        next(CronSim(cron, datetime(2000, 1, 1)))
    except (CronSimError, StopIteration) as error:
        raise ValueError(f"{form}: {str(error).lower() or 'this time never comes'}") from None


def _check_timezone(name: str) -> None:
    from zoneinfo import ZoneInfo

    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('timezone must be a name such as "UTC" or "Europe/Oslo"') from None


@dataclass(frozen=True)
class ServeSettings:
    incoming: tuple[Path, ...] = ()
    """The folders to scan."""
    patterns: tuple[str, ...] = ()
    """Only files whose names match one of these. With none, all files."""
    interval_seconds: float | None = None
    cron: str | None = None
    timezone: str = "UTC"
    """Of `cron`."""
    settle_seconds: float = 30.0
    """A file is taken once it has not changed for this long."""
    salvage: bool = False
    workers: int | None = None
    exports: tuple[StandingExport, ...] = ()
    name: str | None = None
    """Of the Prefect deployments."""
    port: int = 0
    """Of our own Prefect server. With 0, any free one."""
    state_folder: Path | None = None
    """Holds our own Prefect server's database, and the log. Else `.ionodb` beside the settings file."""
    history_days: int = 30
    """How long our own Prefect server keeps a run."""
    mirrors: tuple[Mirror, ...] = ()

    def __post_init__(self) -> None:
        self._check_schedule()
        if not 0 <= self.settle_seconds <= _YEAR_SECONDS:
            raise ValueError("settle_seconds must be from 0 to a year")
        if any("/" in pattern or not pattern for pattern in self.patterns):
            raise ValueError('patterns are matched with the names of files, not their folders: "*.cbf", for one')
        if self.workers is not None and self.workers < 1:
            raise ValueError("workers must be at least 1")
        if self.name is not None and not re.fullmatch(r"[\w-]{1,100}", self.name):
            raise ValueError("name may have only letters, digits, - and _")
        if not 0 <= self.port < 2**16:
            raise ValueError("port must be from 0 (any free one) to 65535")
        if not 1 <= self.history_days <= 36600:
            raise ValueError("history_days must be from 1 to 36600")
        outputs = [os.path.normpath(export.path) for export in self.exports]
        if twice := [path for path in outputs if outputs.count(path) > 1]:
            raise ValueError(f"exports must each have their own path, but two write {twice[0]}")

    def _check_schedule(self) -> None:
        if self.interval_seconds is not None and not 1 <= self.interval_seconds <= _YEAR_SECONDS:
            raise ValueError("interval_seconds must be from 1 to a year")
        if self.cron is not None and self.interval_seconds is not None:
            raise ValueError("cron cannot be given together with interval_seconds; keep one of them")
        if self.cron is not None and self.cron not in _CRON_NAMES:
            _check_cron(self.cron)
        if self.timezone != "UTC":
            _check_timezone(self.timezone)
