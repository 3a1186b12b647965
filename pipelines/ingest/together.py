"""Examining small files together. Deriving rows costs by the block, and a GUISDAP result's block is one record."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.base import RECORDS_PER_FILE
from ...models.columns import Columns, as_columns, held_bytes, take
from ...models.schema import metadata, stored_rows
from ...parsers.core.records import RecordBlock
from ..derive.rows import derived_rows
from ..formats.contract import ReadOptions
from ..sources.discover import Candidate
from ..sources.outcomes import Status
from ..store.layouts import Layout
from .examine import Examined, examine

_ARRAYS = ("values", "errors", "quality", "texts", "flagged", "frames")


def _kind(block: RecordBlock) -> Hashable:
    """Equal for blocks that can be joined."""
    absent = tuple(getattr(q, name) is None for q in (*block.scalars, *block.vectors) for name in _ARRAYS)
    return block.kinst, block.kindat, block.site, Layout.of(block).id, absent


def _end_to_end(parts: Sequence[object], names: Sequence[str]) -> dict[str, Any]:
    held = (name for name in names if getattr(parts[0], name) is not None)
    return {name: np.concatenate([getattr(part, name) for part in parts]) for name in held}


def _joined(blocks: Sequence[RecordBlock]) -> RecordBlock:
    block = replace(blocks[0], **_end_to_end(blocks, ("record_id", "start", "end", "n_rows")))
    alike = zip(*((*b.scalars, *b.vectors) for b in blocks), strict=True)
    return block.with_quantities([replace(parts[0], **_end_to_end(parts, _ARRAYS)) for parts in alike])


def _by_file(columns: Columns) -> Iterator[tuple[int, Columns]]:
    owner, number = np.divmod(columns["record_id"], RECORDS_PER_FILE)
    order = np.argsort(owner, kind="stable")
    columns = take(columns | {"record_id": number}, order)
    owners, firsts, counts = (a.tolist() for a in np.unique(owner[order], return_index=True, return_counts=True))
    for place, first, count in zip(owners, firsts, counts, strict=True):
        yield place, take(columns, slice(first, first + count))


def _add_derived_rows(entries: Sequence[Examined], engine: str) -> None:
    kinds, counts = defaultdict(list), [Counter[str]() for _ in entries]
    for place, entry in enumerate(entries):
        for block in entry.postponed or () if entry.status is Status.LOADED else ():
            kinds[_kind(block)].append(replace(block, record_id=block.record_id + place * RECORDS_PER_FILE))
        entry.postponed = None
    for block in map(_joined, kinds.values()):
        for name, given in derived_rows(block, Layout.of(block).places):
            columns = as_columns(metadata.tables[name], given)
            for place, count in enumerate(np.bincount(columns["record_id"] // RECORDS_PER_FILE).tolist()):
                counts[place][name] += count
            for table, stored in stored_rows(engine, metadata.tables[name], columns):
                for place, own in _by_file(stored):
                    entries[place].rows.append((table.name, own))
                    entries[place].held_bytes += held_bytes(own)
    for entry, counted in zip(entries, counts, strict=True):
        if entry.summary:
            entry.summary.row_counts += counted


def examine_together(candidates: Sequence[Candidate], options: ReadOptions, engine: str) -> list[Examined | None]:
    """What `examine` gives for each."""
    if len(candidates) > 1:
        entries = [examine(candidate, options, engine, postpone=True) for candidate in candidates]
        try:
            _add_derived_rows([entry for entry in entries if entry], engine)
        except Exception:  # one by one, to find the file at fault
            pass
        else:
            return entries
    return [examine(candidate, options, engine) for candidate in candidates]
