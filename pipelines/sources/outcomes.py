"""What became of each file of an ingestion."""

from collections import Counter
from dataclasses import dataclass, field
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


@dataclass
class IngestReport:
    outcomes: list[Outcome] = field(default_factory=list)
    dry_run: bool = False

    @property
    def rejected(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status is Status.REJECTED]

    def counts(self) -> dict[str, int]:
        """Files by status, and the records and values loaded."""
        statuses = Counter(outcome.status for outcome in self.outcomes)
        return {status.value: statuses[status] for status in Status} | {
            "records": sum(outcome.n_records for outcome in self.outcomes),
            "values": sum(outcome.n_values for outcome in self.outcomes),
        }

    def as_json(self) -> dict[str, Any]:
        """The counts, and every file but those that were simply known already."""
        files = [
            {"path": o.path, "status": o.status.value, "format": o.format, "message": o.message or None}
            | {"records": o.n_records, "values": o.n_values}
            for o in self.outcomes
            if o.status is not Status.UNCHANGED
        ]
        return {**self.counts(), "dry_run": self.dry_run, "files": files}
