"""What a download is asked for, and what became of each file."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Any

from ....config.errors import UsageError


@dataclass(frozen=True)
class Request:
    url: str = field(repr=False)  # it may hold a password
    folder: Path
    instruments: tuple[int | str, ...] = ()
    kindats: tuple[int, ...] = ()
    start: datetime | None = None
    end: datetime | None = None
    dry_run: bool = False

    def __post_init__(self) -> None:
        if self.start and self.end and self.end <= self.start:
            raise UsageError(f"the end, {self.end}, must be after the start, {self.start}: it is not included")

    def overlaps(self, start: datetime, end: datetime) -> bool:
        """Neither period includes its end."""
        begins_in_time = self.end is None or start < self.end
        return begins_in_time and (self.start is None or end > self.start or start >= self.start)


class Result(StrEnum):
    NEW = "new"
    CHANGED = "changed"
    UNCHANGED = "unchanged"
    WITHDRAWN = "withdrawn"
    """Fetched before, and no longer a default file at the site."""
    SKIPPED = "skipped"
    FAILED = "failed"


@dataclass(frozen=True)
class Item:
    result: Result
    source: str
    """A file's path at the site, or words for an experiment."""
    path: Path | None = None
    message: str = ""
    n_bytes: int = 0
    """That were fetched."""
    known: bool = False
    """It is no news."""

    def __str__(self) -> str:
        size = f" ({self.n_bytes:,} bytes)" if self.n_bytes else ""
        return f"{self.result}: {self.path or self.source[:300]}{size}{': ' if self.message else ''}{self.message}"


@dataclass
class DownloadReport:
    site: str
    folder: Path
    dry_run: bool = False
    items: list[Item] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fault: str | None = None
    """Why it stopped before the end."""

    def having(self, *results: Result) -> list[Item]:
        return [item for item in self.items if item.result in results]

    @property
    def fetched(self) -> list[Item]:
        return self.having(Result.NEW, Result.CHANGED)

    @property
    def failed(self) -> bool:
        return bool(self.fault or self.having(Result.FAILED))

    def counts(self) -> dict[str, int]:
        results = {str(result): len(self.having(result)) for result in Result}
        return results | {"bytes": sum(item.n_bytes for item in self.items)}

    def summary(self) -> str:
        return ", ".join(f"{count:,} {what}" for what, count in self.counts().items() if what != "bytes")

    def as_json(self) -> dict[str, Any]:
        files = [
            {"result": i.result, "source": i.source, "path": i.path, "bytes": i.n_bytes, "message": i.message}
            for i in self.items
        ]
        about = {"site": self.site, "folder": self.folder, "dry_run": self.dry_run, "error": self.fault}
        return about | self.counts() | {"files": files, "notes": self.notes}
