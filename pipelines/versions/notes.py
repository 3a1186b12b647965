"""What a user should know of the versions in a selection."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from ...models.columns import Columns, take
from ...models.reading import read_columns, record_ranges
from ...models.tables.versions import outranked_records
from ..selection.selected import Selected
from ..store.holdings import has_duplicates


def outranked_among(selected: Selected) -> Iterator[Columns]:
    """The rows of `outranked_records` within a selection's sources, instruments and times."""
    connection = selected.connection
    if not has_duplicates(connection):
        return
    every = Selected(connection, replace(selected.selection, preferred=False, clean=False), selected.settings)
    for page in every.pages(every.files):
        for condition in record_ranges(connection, page["record_id"]):
            statement = sa.select(outranked_records).where(sa.text(condition))
            rows = read_columns(connection, statement.order_by(outranked_records.c.record_id))
            yield take(rows, np.isin(rows["record_id"], page["record_id"]))


def version_notes(selected: Selected, are_merged: bool = False) -> list[str]:
    ids = [source.id for source in selected.files]
    inside = outside = 0
    for rows in outranked_among(selected):
        is_inside = np.isin(rows["preferred_file_id"], ids)
        inside, outside = inside + int(is_inside.sum()), outside + int((~is_inside).sum())
    leaves_out = selected.selection.preferred or selected.selection.clean
    notes = {
        "are versions of other selected records, so samples count more than once; --preferred keeps one of each": (
            0 if leaves_out or are_merged else inside
        ),
        f"{'were left out, since they ' * leaves_out}have a preferred version in a file that is not selected": outside,
    }
    return [f"{n:,} of the records {said}. See `ionodb list duplicates`" for said, n in notes.items() if n]
