"""The `[download]` section, and one of `[[serve.mirrors]]`."""

from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

USER_KEYS = ("user_name", "user_email", "user_affiliation")
_DAY_SECONDS = 86400


def check_url(url: str) -> None:
    """The message never quotes the address, which may hold a password."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or not url.isprintable() or any(mark in url for mark in " ?#\\"):
        raise ValueError(
            'url must be the address of a Madrigal site\'s front page, such as "https://example.org/madrigal"'
        )


def _check_user(holder: object) -> None:
    for key in USER_KEYS:
        text = getattr(holder, key)
        if text is not None and not (text.strip() and text.isprintable() and len(text) <= 200):
            raise ValueError(f"{key} must be one line of text, of at most 200 characters")
        if text is not None and key == "user_email" and "@" not in text.strip()[1:-1]:
            raise ValueError(f"{key} must be an e-mail address")


@dataclass(frozen=True)
class DownloadSettings:
    user_name: str | None = field(default=None, repr=False)  # so that Prefect does not store them
    user_email: str | None = field(default=None, repr=False)
    user_affiliation: str | None = field(default=None, repr=False)
    timeout_seconds: float = 300.0
    """How long a site may be silent, or nearly so."""
    retries: int = 3
    retry_seconds: float = 1.0
    """The wait before the first retry. Each later one is twice as long."""

    def __post_init__(self) -> None:
        _check_user(self)
        if not 0 < self.timeout_seconds <= _DAY_SECONDS:
            raise ValueError("timeout_seconds must be above 0, and at most a day")
        if not 0 <= self.retries <= 20:
            raise ValueError("retries must be from 0 to 20")
        if not 0 <= self.retry_seconds <= 300:
            raise ValueError("retry_seconds must be from 0 to 300")

    @property
    def missing_user_keys(self) -> list[str]:
        return [key for key in USER_KEYS if getattr(self, key) is None]


@dataclass(frozen=True)
class Mirror:
    """A Madrigal site that is asked for news before each scan. The fields are the options of `ionodb download`."""

    url: str = field(repr=False)  # it may hold a password
    to: Path | None = None
    """Else the first incoming folder."""
    instruments: tuple[int | str, ...] = ()
    kindats: tuple[int, ...] = ()
    start: str | None = None
    end: str | None = None
    last_days: float | None = None
    """In place of `start`: so long before each scan."""
    interval_seconds: float = 0.0
    """After a success, the site is left alone for this long."""
    user_name: str | None = field(default=None, repr=False)
    user_email: str | None = field(default=None, repr=False)
    user_affiliation: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_url(self.url)
        _check_user(self)
        if self.last_days is not None and not 0 < self.last_days <= 36600:
            raise ValueError("last_days must be above 0, and at most 36600")
        if self.last_days is not None and (self.start is not None or self.end is not None):
            raise ValueError("last_days cannot be given together with start or end; keep one kind of period")
        if not 0 <= self.interval_seconds <= 366 * _DAY_SECONDS:
            raise ValueError("interval_seconds must be from 0 to a year")
