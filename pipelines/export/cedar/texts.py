"""The second half of a CEDAR export: which catalogue and header records stand before which data record."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ....models.base import RECORDS_PER_FILE
from ....parsers.cedar import compose
from ....parsers.cedar.layout import Kind
from ....parsers.cedar.records import LARGEST_WORD, TextRecord
from ...selection.selected import Selected
from .spool import HeaderScope, Piece
from .stored import Origins, stored_texts

Placed = list[tuple[int, TextRecord]]
"""Each with the place in a piece of the data record that follows it."""


class StoredTexts:
    """The catalogues and headers of whole CEDAR files, in their places."""

    def __init__(self, selected: Selected, file_ids: Collection[int]) -> None:
        self._ranks = {source.id: rank for rank, source in enumerate(selected.files)}
        self._queue = (
            (rank * RECORDS_PER_FILE + text.number, text)
            for file_id, rank in self._ranks.items()
            if file_id in file_ids
            for text in stored_texts(selected.connection, file_id)
        )
        self._next = next(self._queue, None)

    def within(self, piece: Piece) -> Placed:
        file_ids, file_of = np.unique(piece.record_ids // RECORDS_PER_FILE, return_inverse=True)
        ranks = np.array([self._ranks[file_id] for file_id in file_ids.tolist()])
        keys, placed = ranks[file_of] * RECORDS_PER_FILE + piece.record_ids % RECORDS_PER_FILE, []
        while self._next and self._next[0] < keys[-1]:
            placed.append((int(np.searchsorted(keys, self._next[0])), self._next[1]))
            self._next = next(self._queue, None)
        return placed

    def rest(self) -> list[TextRecord]:
        return [text for _, text in (self._next, *self._queue)] if self._next else []


class ComposedTexts:
    """A catalogue and its headers before each experiment; and a header again wherever another would be taken for it."""

    def __init__(self, origins: Origins, groups: dict[int, HeaderScope]) -> None:
        self._origins, self._groups = origins, groups
        self._unopened: dict[int, list[HeaderScope]] = defaultdict(list)
        for group in groups.values():
            self._unopened[group.experiment_id].append(group)
        contents = [group.contents for group in groups.values()]
        meanings = Counter(kind for kind, *_ in {(c.kind, c.by_product, *c.parameters.values()) for c in contents})
        self._contested = {number for number, group in groups.items() if meanings[group.contents.kind] > 1}
        self._in_force: dict[Kind, HeaderScope] = {}

    def _header(self, group: HeaderScope) -> TextRecord:
        self._in_force[group.contents.kind] = group
        return compose.header(
            group.contents, self._origins.header_of(group.source, group.experiment_id, group.contents)
        )

    def _opening(self, groups: list[HeaderScope]) -> Iterator[TextRecord]:
        first, contents = groups[0], [group.contents for group in groups]
        entry, quoted = self._origins.catalogue_of(first.source, first.experiment_id)
        kinsts = {part.kind.kinst for part in contents}
        kinst = (
            entry.kinst if entry and len(kinsts) > 1 and abs(entry.kinst) <= LARGEST_WORD else contents[0].kind.kinst
        )
        modes = (entry.kindat if entry else 0, contents[0].kind.kindat, 1)
        modexp = next(mode for mode in modes if 1 <= mode <= LARGEST_WORD)
        catalogue = compose.catalogue(kinst, modexp, self._origins.name_of(first.experiment_id), contents, quoted)
        headers = {}
        for group in groups:
            if group.contents.kind not in headers:
                headers[group.contents.kind] = self._header(group)
        credit = self._origins.credit_cards(first.experiment_id, [catalogue, *headers.values()])
        yield replace(catalogue, cards=[*catalogue.cards, *credit])
        yield from headers.values()

    def within(self, piece: Piece) -> Placed:
        placed = []
        changes = np.flatnonzero(np.diff(piece.groups, prepend=-1))
        for place, number in zip(changes.tolist(), piece.groups[changes].tolist(), strict=True):
            if group := self._groups.get(number):
                if group.experiment_id in self._unopened:
                    placed += [(place, text) for text in self._opening(self._unopened.pop(group.experiment_id))]
                if number in self._contested and self._in_force[group.contents.kind] is not group:
                    placed.append((place, self._header(group)))
        return placed
