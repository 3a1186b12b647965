"""The `[web]` section."""

from dataclasses import dataclass
from urllib.parse import urlsplit


@dataclass(frozen=True)
class WebSettings:
    title: str = "Ionospheric archive"
    contact: str = ""
    """Whom visitors may ask."""
    url: str | None = None
    """The address by which visitors come, where a reverse proxy stands before the server."""
    show_status: bool = False
    """Whether visitors see the last runs and the rejected files."""
    max_rows: int = 10_000_000
    """That one request may read, before its filters."""
    max_seconds: float = 600.0
    """For making a download, a plot or any other reply of data, with its wait for a turn."""
    page_seconds: float = 10.0
    """For the queries of a page or a list."""
    max_exports: int = 2
    """Replies of data that are made at one time."""
    max_waiting: int = 30
    """Further ones, which wait for their turn or are being sent."""

    def __post_init__(self) -> None:
        for name in ("max_rows", "max_exports"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1")
        for name in ("max_seconds", "page_seconds"):
            if not 0 < getattr(self, name) <= 86400:
                raise ValueError(f"{name} must be above 0, and at most a day")
        if self.max_waiting < 0:
            raise ValueError("max_waiting must be at least 0")
        if self.url is not None:
            parts = urlsplit(self.url)
            if parts.scheme not in ("http", "https") or not parts.hostname or set(self.url) & set("?#@, "):
                raise ValueError('url must be an address such as "https://example.org/ionodb"')
