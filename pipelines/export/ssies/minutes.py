"""What the two SSIES exports share: finding the selected records that they can write."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from ....config.errors import UsageError
from ....models.base import RECORDS_PER_FILE
from ....models.columns import Columns, take
from ....models.reading import read_columns
from ....models.tables.ssies.tables import ARCHIVE, minutes
from ....models.tables.ssies.views import SOURCES
from ...formats.registry import readers
from ...formats.ssies.items import PHASE1
from ...selection.selected import SourceFile
from ...selection.terms import EmptySelection
from ...store.holdings import describe_holdings
from ..job import ExportJob


@dataclass(frozen=True)
class Listed:
    """One file's selected minutes, in its order."""

    file: SourceFile
    rows: Columns
    """record_id, satellite, time, product, origin and word_form."""

    @property
    def whole(self) -> bool:
        return len(self.rows["record_id"]) == self.file.n_records


def _selected_minutes(job: ExportJob, source: SourceFile) -> Columns:
    first, key = source.id * RECORDS_PER_FILE, minutes.c.record_id
    statement = sa.select(key, *(minutes.c[name] for name in ("satellite", "time", "product", "origin", "word_form")))
    statement = statement.where(key.between(first, first + RECORDS_PER_FILE - 1)).order_by(key)
    rows = read_columns(job.selected.connection, statement)
    return take(rows, np.flatnonzero(np.isin(rows["record_id"], job.selected.record_ids(source))))


def list_minutes(job: ExportJob, phase1: bool) -> list[Listed]:
    """The selected minutes of one phase. The report's notes say what is left out."""
    selection, phase = job.selected.selection, "Phase I" if phase1 else "Phase II"
    if selection.parameters or selection.filters or selection.clean or selection.by_sample:
        raise UsageError(
            f"{job.format} has a fixed layout, so --parameters and --filter do not apply to it, "
            "nor do --clean and --by-sample"
        )
    listed = []
    for source in job.selected.files:
        if readers()[source.reader].sources is SOURCES:
            rows = _selected_minutes(job, source)
            if len(kept := np.flatnonzero((rows["product"] == PHASE1) == phase1)):
                listed.append(Listed(source, take(rows, kept)))
    if not listed:
        raise EmptySelection(
            f"the selection has no SSIES {phase} records. {describe_holdings(job.selected.connection)}"
        )
    if others := len(job.selected.files) - len(listed):
        job.report.notes.append(f"{others:,} of the selected files gave no SSIES {phase} records and were left out")
    if any((entry.rows["origin"] != ARCHIVE).any() for entry in listed):
        job.report.notes.append(f"some of the values were derived by ionodb, and a {phase} file has no place to say so")
    return listed
