"""Settings: one frozen dataclass a section of ionodb.toml."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from .cluster import ClusterSettings
from .download import DownloadSettings
from .eiscat import EiscatSettings
from .isis import IonogramSettings
from .limits import Limits
from .serve import ServeSettings
from .ssies import SsiesSettings
from .ssies_tapes import TapeSettings
from .web import WebSettings

DEFAULT_DATABASE = "ionodb.sqlite"
SETTINGS_FILE = "ionodb.toml"


@dataclass(frozen=True)
class Settings:
    db: str = field(default=DEFAULT_DATABASE, repr=False)  # a URL may hold a password
    limits: Limits = field(default_factory=Limits)
    eiscat: EiscatSettings = field(default_factory=EiscatSettings)
    ssies: SsiesSettings = field(default_factory=SsiesSettings)
    ionograms: IonogramSettings = field(default_factory=IonogramSettings)
    tapes: TapeSettings = field(default_factory=TapeSettings)
    serve: ServeSettings = field(default_factory=ServeSettings)
    cluster: ClusterSettings = field(default_factory=ClusterSettings)
    download: DownloadSettings = field(default_factory=DownloadSettings)
    web: WebSettings = field(default_factory=WebSettings)


def settings_path(path: str | Path | None = None) -> Path | None:
    """The settings file in force: the one given, else IONODB_CONFIG, else ./ionodb.toml if it exists."""
    named = path or os.environ.get("IONODB_CONFIG")
    if named:
        return Path(named).expanduser()
    return Path(SETTINGS_FILE) if Path(SETTINGS_FILE).is_file() else None


def _read(path: Path) -> Settings:
    from .reader import is_set, read_settings, wrong_setting  # pydantic is slow to import, and a file is optional

    settings = read_settings(path, Settings)
    if not settings.db.strip() or "\0" in settings.db:
        raise wrong_setting(path, ("db",), "must be a path or a URL")
    if "://" in settings.db or "password=" in settings.db or not is_set(path, ("db",)):
        return settings
    return replace(settings, db=str(path.absolute().parent / os.path.expanduser(settings.db)))  # noqa: PTH111


def load_settings(path: str | Path | None = None, db: str | Path | None = None) -> Settings:
    """Read the settings. The database is `db`, else IONODB_DB, else the file's, else ./ionodb.sqlite."""
    settings = Settings()
    if found := settings_path(path):
        settings = _read(found)
    chosen = db or os.environ.get("IONODB_DB")
    return replace(settings, db=str(chosen)) if chosen else settings
