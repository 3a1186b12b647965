"""What a CEDAR export reads beside the values: kept words, stored catalogues and headers, and experiments."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sqlalchemy as sa

from ....models.base import RECORDS_PER_FILE
from ....models.reading import read_numbers, record_ranges
from ....models.tables.cedar import cedar_prologues
from ....models.tables.core import experiments, header_cards, header_entries
from ....parsers.cedar.cards import card_text, keyword_of
from ....parsers.cedar.compose import Contents, Quoted
from ....parsers.cedar.decode import KeptPrologue
from ....parsers.cedar.encode import StoredWords
from ....parsers.cedar.records import CATALOGUE, END, HEADER, KINDAT, KINST, START, TextRecord, encode_times
from ....parsers.cedar.survey import same_site
from ....parsers.core.records import Integers, Times
from ...formats.cedar.reader import FORMAT as CEDAR
from ...formats.credit import credit_in_cards, merged, own_cards
from ...selection.selected import Selected, SourceFile
from ..citations import read_credits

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


class _Entries:
    """A file's catalogues and headers, sorted so that finding one does not take longer the more there are."""

    def __init__(self, connection: sa.Connection, file_id: int) -> None:
        self.by_segment: dict[tuple[str, int], list[sa.Row[Any]]] = defaultdict(list)
        self._headers: dict[int, list[sa.Row[Any]]] = defaultdict(list)
        self._of_kind: dict[tuple[int, int], tuple[list[sa.Row[Any]], Times, Times]] = {}
        for entry in _entries(connection, file_id):
            self.by_segment[entry.kind, entry.segment_no].append(entry)
            if entry.kind == HEADER:
                self._headers[entry.kindat].append(entry)

    def headers_of(self, contents: Contents) -> list[sa.Row[Any]]:
        """Those of its KINDAT and instrument, or else site; and of them, those of its period, if there are any."""
        kinst, kindat = contents.kind.kinst, contents.kind.kindat
        if (kinst, kindat) not in self._of_kind:
            entries = [entry for entry in self._headers[kindat] if same_site(entry.kinst, kinst)]
            entries = [entry for entry in entries if entry.kinst == kinst] or entries
            spans = np.array([(entry.start_time, entry.end_time) for entry in entries], "M8[us]").reshape(-1, 2)
            self._of_kind[kinst, kindat] = (entries, spans[:, 0], spans[:, 1])
        entries, starts, ends = self._of_kind[kinst, kindat]
        apart = (starts > contents.span[1]) | (ends < contents.span[0])
        return [entries[index] for index in np.flatnonzero(~apart)[:_MOST_QUOTED]] or entries[:1]


class Origins:
    """The experiments of selected records, and what their sources say of them."""

    def __init__(self, selected: Selected) -> None:
        self._connection = selected.connection
        self._experiments: dict[int, dict[int, int]] = defaultdict(dict)
        """By file and segment. Records that have none share a number below zero for each file."""
        self._segments: dict[tuple[int, int], set[int]] = defaultdict(set)
        self._files: dict[int, set[int]] = defaultdict(set)
        self._order = {source.id: place for place, source in enumerate(selected.files)}
        for group in selected.groups:
            experiment_id = group.experiment_id or -group.file_id
            self._experiments[group.file_id][group.segment_no] = experiment_id
            self._files[experiment_id].add(group.file_id)
            self._segments[group.file_id, experiment_id].add(group.segment_no)
        self._entries = lru_cache(maxsize=8)(lambda file_id: _Entries(self._connection, file_id))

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

    def credit_cards(self, experiment_id: int, texts: list[TextRecord]) -> list[bytes]:
        """For what a reader of an experiment's catalogue and headers would miss of its files' credits."""
        file_ids = sorted(self._files[experiment_id], key=self._order.__getitem__)
        credit = merged(list(dict.fromkeys(read_credits(self._connection, file_ids).values())))
        cards = [[(keyword_of(card), card) for card in map(card_text, text.cards)] for text in texts]
        return own_cards(credit.beyond(credit_in_cards({header_cards.name: cards})))

    def _quote(self, source: SourceFile, entries: list[sa.Row[Any]]) -> Quoted | None:
        if not entries:
            return None
        cards = _cards(self._connection, header_cards.c.header_id.in_([e.record_id for e in entries[:_MOST_QUOTED]]))
        distinct = dict.fromkeys(tuple(listed) for listed in cards.values())
        return Quoted(source.name, [card for listed in distinct for card in listed])

    def _in_experiment(self, source: SourceFile, experiment_id: int, kind: str) -> list[sa.Row[Any]]:
        by_segment = self._entries(source.id).by_segment
        return [entry for n in sorted(self._segments[source.id, experiment_id]) for entry in by_segment[kind, n]]

    def catalogue_of(self, source: SourceFile, experiment_id: int) -> tuple[sa.Row[Any] | None, Quoted | None]:
        entries = self._in_experiment(source, experiment_id, CATALOGUE)
        return next(iter(entries), None), self._quote(source, entries)

    def header_of(self, source: SourceFile, experiment_id: int, contents: Contents) -> Quoted | None:
        entries = self._entries(source.id).headers_of(contents)
        if not entries and source.reader != CEDAR.name:
            entries = self._in_experiment(source, experiment_id, HEADER)
        return self._quote(source, entries)
