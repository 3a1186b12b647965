"""What a CEDAR export reads beside the values: kept words, stored catalogues and headers, and experiments."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.cedar import cedar_prologues
from ...models.core import experiments, header_cards, header_entries, segments
from ...models.reading import read_numbers, record_ranges
from ...parsers.cedar.cards import card_text
from ...parsers.cedar.compose import Contents, Quoted
from ...parsers.cedar.decode import KeptPrologue
from ...parsers.cedar.encode import StoredWords
from ...parsers.cedar.records import CATALOGUE, END, HEADER, KINDAT, KINST, START, TextRecord, encode_times
from ...parsers.cedar.survey import same_site
from ...parsers.records import Integers
from ..selection import Selected, SourceFile

_MOST_QUOTED = 4


def _whole_numbers(connection: sa.Connection, names: list[str], table: str, record_ids: Integers) -> list[Integers]:
    parts = [read_numbers(connection, names, f"{table} WHERE {c}") for c in record_ranges(connection, record_ids)]
    return [np.nan_to_num(np.concatenate(column), nan=-32767).astype(np.int64) for column in zip(*parts, strict=True)]


def stored_words(connection: sa.Connection, record_ids: Integers) -> StoredWords:
    return StoredWords(
        *_whole_numbers(connection, ["record_id", "row_no", '"position"', "word"], "cedar_words", record_ids)
    )


def stored_prologues(connection: sa.Connection, record_ids: Integers) -> dict[int, KeptPrologue]:
    return {
        row.record_id: KeptPrologue(*row)
        for condition in record_ranges(connection, record_ids)
        for row in connection.execute(sa.select(cedar_prologues).where(sa.text(condition)))
    }


def _of_file(key: sa.ColumnElement[Any], file_id: int) -> sa.ColumnElement[bool]:
    return key.between(file_id * RECORDS_PER_FILE, (file_id + 1) * RECORDS_PER_FILE - 1)


def _entries(connection: sa.Connection, file_id: int) -> list[sa.Row[Any]]:
    key = header_entries.c.record_id
    return list(connection.execute(sa.select(header_entries).where(_of_file(key, file_id)).order_by(key)))


def _cards(connection: sa.Connection, chosen: sa.ColumnElement[bool]) -> dict[int, list[bytes]]:
    """A card's own bytes are used while they give its text."""
    cards, found = header_cards.c, defaultdict(list)
    listed = sa.select(cards.header_id, cards.text, cards.raw).where(chosen).order_by(cards.header_id, cards.card_no)
    for header_id, text, raw in connection.execute(listed):
        found[header_id].append(bytes(raw) if raw and card_text(bytes(raw)) == text else (text or "").encode())
    return found


def stored_texts(connection: sa.Connection, file_id: int) -> list[TextRecord]:
    """The catalogues and headers of a CEDAR file, with any correction that was made in the tables."""
    entries = _entries(connection, file_id)
    if not entries:
        return []
    cards = _cards(connection, _of_file(header_cards.c.header_id, file_id))
    kept = stored_prologues(connection, np.array([entry.record_id for entry in entries]))
    texts = []
    for entry in entries:
        words = np.frombuffer(entry.prologue, ">i2").tolist()
        words[KINST], words[KINDAT] = entry.kinst, entry.kindat
        dummy = (kept[entry.record_id].dummy if entry.record_id in kept else None) or b""
        text = TextRecord(entry.record_no, entry.kind, tuple(words), cards[entry.record_id], bytes(dummy))
        if entry.start_time and entry.end_time and text.span != (entry.start_time, entry.end_time):
            words[START], words[END] = encode_times(np.array([entry.start_time, entry.end_time], "M8[us]")).tolist()
            text = replace(text, prologue=tuple(words))
        texts.append(text)
    return texts


class Origins:
    """The experiments of selected records, and what their sources say of them."""

    def __init__(self, selected: Selected) -> None:
        self._connection = selected.connection
        self._experiments: dict[int, dict[int, int]] = defaultdict(dict)
        """By file and segment. Records that have none share a number below zero for each file."""
        for group in selected.groups:
            self._experiments[group.file_id][group.segment_no] = group.experiment_id or -group.file_id
        self._entries = lru_cache(maxsize=8)(lambda file_id: _entries(self._connection, file_id))

    def experiments_of(self, record_ids: Integers) -> Integers:
        file_ids, file_of = np.unique(record_ids // RECORDS_PER_FILE, return_inverse=True)
        choices = [list(self._experiments[file_id].values()) for file_id in file_ids.tolist()]
        found: Integers = np.array([choice[0] for choice in choices])[file_of]
        mixed = np.flatnonzero(np.array([len(set(choice)) > 1 for choice in choices])[file_of])
        if len(mixed):
            ids, numbers = _whole_numbers(
                self._connection, ["record_id", "segment_no"], "record_entries", record_ids[mixed]
            )
            order = np.argsort(ids)
            numbers = numbers[order[np.searchsorted(ids[order], record_ids[mixed])]]
            keys, key_of = np.unique(file_ids[file_of[mixed]] * RECORDS_PER_FILE + numbers, return_inverse=True)
            pairs = (divmod(key, RECORDS_PER_FILE) for key in keys.tolist())
            found[mixed] = np.array([self._experiments[file_id][number] for file_id, number in pairs])[key_of]
        return found

    def name_of(self, experiment_id: int) -> str:
        return self._connection.scalar(sa.select(experiments.c.name).where(experiments.c.id == experiment_id)) or ""

    def _quote(self, source: SourceFile, entries: list[sa.Row[Any]]) -> Quoted | None:
        if not entries:
            return None
        cards = _cards(self._connection, header_cards.c.header_id.in_([e.record_id for e in entries[:_MOST_QUOTED]]))
        distinct = dict.fromkeys(tuple(listed) for listed in cards.values())
        return Quoted(source.name, [card for listed in distinct for card in listed])

    def _in_experiment(self, source: SourceFile, experiment_id: int) -> list[sa.Row[Any]]:
        entries = self._entries(source.id)
        if not entries:
            return []
        own = (segments.c.file_id == source.id) & (segments.c.experiment_id == experiment_id)
        numbers = set(self._connection.scalars(sa.select(segments.c.segment_no).where(own)))
        return [entry for entry in entries if entry.segment_no in numbers]

    def catalogue_of(self, source: SourceFile, experiment_id: int) -> tuple[sa.Row[Any] | None, Quoted | None]:
        entries = [entry for entry in self._in_experiment(source, experiment_id) if entry.kind == CATALOGUE]
        return next(iter(entries), None), self._quote(source, entries)

    def header_of(self, source: SourceFile, experiment_id: int, contents: Contents) -> Quoted | None:
        kind, (start, end) = contents.kind, (time.item() for time in contents.span)
        entries = [
            entry
            for entry in self._entries(source.id)
            if entry.kind == HEADER and entry.kindat == kind.kindat and same_site(entry.kinst, kind.kinst)
        ]
        entries = [entry for entry in entries if entry.kinst == kind.kinst] or entries
        if not entries and source.reader != "cedar":
            entries = [entry for entry in self._in_experiment(source, experiment_id) if entry.kind == HEADER]
        timely = [
            e for e in entries if not e.start_time or not e.end_time or (e.start_time <= end and e.end_time >= start)
        ]
        return self._quote(source, timely or entries[:1])
