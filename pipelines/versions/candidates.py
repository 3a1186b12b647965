"""The records of one product and period, with what is known of their files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ...models.base import RECORDS_PER_FILE
from ...models.columns import Columns, take
from ...models.reading import in_pieces
from ...models.tables.core import files
from ...models.tables.versions import chosen_contents, file_credits, numbered_contents
from ...parsers.core.records import Integers
from ..formats.registry import readers
from ..store.layouts import Layout, read_layouts
from .traits import measured

_FILES = (
    sa.select(files.c.id, files.c.sha256, files.c.reader, files.c.format, file_credits.c.status)
    .add_columns(sa.func.coalesce(chosen_contents.c.choice_no, 0).label("choice_no"))
    .add_columns(sa.func.coalesce(numbered_contents.c.version, -1).label("version"))
    .outerjoin_from(files, file_credits, file_credits.c.file_id == files.c.id)
    .outerjoin(chosen_contents, chosen_contents.c.sha256 == files.c.sha256)
    .outerjoin(numbered_contents, numbered_contents.c.sha256 == files.c.sha256)
)


@dataclass(frozen=True)
class Candidates:
    records: Columns
    """Rows of `record_entries`, by start."""
    files: list[sa.Row[Any]]
    """By hash, so that a place in the list does not depend on the order of arrival."""
    file_no: Integers
    layouts: dict[int, Layout]
    layout_no: Integers
    measures: list[frozenset[str]]
    """Of each layout."""

    @classmethod
    def of(cls, connection: sa.Connection, records: Columns) -> "Candidates":
        """Without the records of files that are still being written, which have no row in `files` yet."""
        owners = records["record_id"] // RECORDS_PER_FILE
        pieces = in_pieces(np.unique(owners).tolist())
        listed = [row for ids in pieces for row in connection.execute(_FILES.where(files.c.id.in_(ids)))]
        listed.sort(key=lambda row: row.sha256)
        ids = np.array([row.id for row in listed], np.int64)
        entered = np.flatnonzero(np.isin(owners, ids))
        order = entered[np.argsort(records["start_time"][entered], kind="stable")]
        by_id = np.argsort(ids)
        file_no = by_id[np.searchsorted(ids, owners[order], sorter=by_id)]
        layout_ids, layout_no = np.unique(records["layout_id"][order], return_inverse=True)
        layouts = read_layouts(connection, layout_ids.tolist())
        measures = [measured(layouts[key]) for key in layout_ids.tolist()]
        return cls(take(records, order), listed, file_no, layouts, layout_no, measures)

    def of_file(self, name: str) -> NDArray[Any]:
        """For each record, a fact of its file."""
        return np.array([getattr(row, name) for row in self.files])[self.file_no]

    def exactness(self) -> Integers:
        return np.array([readers()[row.reader].exactness(row.format) for row in self.files], np.int64)[self.file_no]
