"""How a writer is declared, what it is given, and what it reports."""

from dataclasses import dataclass, field
from pathlib import Path

from ..selection.selected import Selected
from ..store.outputs import Outputs
from .for_madrigal import MadrigalAccount


@dataclass(frozen=True)
class Writer:
    """A kind of output. The `__init__` of its folder lists it in WRITERS."""

    name: str
    suffixes: tuple[str, ...]
    module: str
    """Holds its `write(job)`. It is imported only when used, since h5py and pyarrow are slow to import."""
    sixteen_bit: bool = False
    """It writes the words that readers' `to_words` give."""
    madrigal_reads: bool = False
    """It takes `--for-madrigal`."""
    merges_versions: bool = False
    """It writes each sample once, whichever files hold it."""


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
    """A writer's `write(job)` writes to `outputs.create(...)` and fills in `report`."""

    selected: Selected
    out: Path
    format: str
    headers: bool
    outputs: Outputs
    report: ExportReport
    madrigal: MadrigalAccount
