"""What became of each file of an ingestion."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    LOADED = "loaded"
    UNCHANGED = "unchanged"
    SKIPPED = "skipped"
    WAITING = "waiting"
    REJECTED = "rejected"


@dataclass(frozen=True, slots=True)
class Outcome:
    path: str
    status: Status
    message: str = ""
    format: str | None = None
    n_records: int = 0
    n_values: int = 0
    warn: bool = False
    """The message is worth showing although the file was not rejected."""
    known: bool = False
    """An earlier run found this, and the file was not read again."""


@dataclass(frozen=True)
class Holding:
    """What one file put into the database."""

    file_id: int
    instruments: Mapping[int, str | None]
    """Their names, by KINST."""
    start_time: datetime | None
    end_time: datetime | None
    records: int

    def __str__(self) -> str:
        if not self.start_time:
            return "no data records"
        named = " and ".join(
            f"{name or 'an unlisted instrument'} ({kinst})" for kinst, name in self.instruments.items()
        )
        period = f"{self.start_time:%Y-%m-%d %H:%M} to {self.end_time:%Y-%m-%d %H:%M}"
        return f"{self.records:,} record{'s' * (self.records != 1)} of {named}, {period}"


@dataclass(frozen=True)
class Replacement:
    """Rows that left the database because their path has other content now."""

    path: str
    went: Holding
    came: Holding | None
    """None where nothing is loaded from that path now, as when an archive has lost the member."""

    def __str__(self) -> str:
        return f"{self.path}: went: {self.went}; came: {self.came or 'nothing'}"


@dataclass
class IngestReport:
    outcomes: list[Outcome] = field(default_factory=list)
    dry_run: bool = False
    replacements: list[Replacement] = field(default_factory=list)
    duplicates: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `ionodb list duplicates` that the loaded files are a part of."""

    @property
    def rejected(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status is Status.REJECTED]

    @property
    def skipped(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status is Status.SKIPPED]

    def counts(self) -> dict[str, int]:
        """Files by status, and the records and values loaded."""
        statuses = Counter(outcome.status for outcome in self.outcomes)
        return {status.value: statuses[status] for status in Status} | {
            "records": sum(outcome.n_records for outcome in self.outcomes),
            "values": sum(outcome.n_values for outcome in self.outcomes),
        }

    def as_json(self) -> dict[str, Any]:
        """The counts, the replacements, and every file but those that were simply known already."""
        files = [
            {"path": o.path, "status": o.status.value, "format": o.format, "message": o.message or None}
            | {"records": o.n_records, "values": o.n_values}
            for o in self.outcomes
            if o.status is not Status.UNCHANGED
        ]
        replacements = [asdict(replacement) for replacement in self.replacements]
        listed = {"files": files, "replacements": replacements, "duplicates": self.duplicates}
        return {**self.counts(), "dry_run": self.dry_run, **listed}
