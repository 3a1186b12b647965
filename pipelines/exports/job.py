"""What a writer is given, and what it reports."""

from dataclasses import dataclass, field
from pathlib import Path

from ..outputs import Outputs
from ..selection import Selected


@dataclass
class ExportReport:
    format: str
    paths: list[Path] = field(default_factory=list)
    n_records: int = 0
    """Data records written."""
    n_headers: int = 0
    """Catalogue and header records written."""
    unfit: int = 0
    """Values written as missing because the format cannot hold them."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ExportJob:
    """A writer is a function `write(job) -> None`: it writes to `outputs.create(...)` and fills in `report`."""

    selected: Selected
    out: Path
    format: str
    headers: bool
    outputs: Outputs
    report: ExportReport
