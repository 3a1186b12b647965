"""Rotation angles that name a frame. They have no stored value, so the turning of winds needs their words."""

from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from ....models.reading import read_numbers, record_ranges
from ....models.tables.cedar import cedar_words
from ....parsers.cedar.words import ROTATION_CODES, named_frames
from ....parsers.core.records import Quantity, RecordBlock


def _with_words(connection: sa.Connection, block: RecordBlock, quantity: Quantity, by_row: bool) -> Quantity:
    code = quantity.parameter.code
    if code not in ROTATION_CODES or not np.isnan(quantity.values).any():
        return quantity
    frames, by_id = np.full(len(quantity.values), np.nan), np.argsort(block.record_id)
    for condition in record_ranges(connection, block.record_id):
        source = f"{cedar_words.name} WHERE code = {code} AND row_no {'>=' if by_row else '<'} 0 AND {condition}"
        ids, rows, words = (
            a.astype(np.int64) for a in read_numbers(connection, ("record_id", "row_no", "word"), source)
        )
        own = np.isin(ids, block.record_id)
        record = by_id[np.searchsorted(block.record_id, ids[own], sorter=by_id)]
        cells = (np.cumsum(block.n_rows) - block.n_rows)[record] + rows[own] if by_row else record
        frames[cells] = named_frames(words[own].astype(np.int16))
    return replace(quantity, frames=frames)


def with_frames(connection: sa.Connection, block: RecordBlock) -> RecordBlock:
    scalars = [_with_words(connection, block, quantity, by_row=False) for quantity in block.scalars]
    return block.with_quantities(scalars + [_with_words(connection, block, q, by_row=True) for q in block.vectors])
