"""A first look at a whole dataset. Catalogues and headers may follow their data, so meaning must wait for it."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ...config.codes import instruments
from ..core.records import Integers, Times
from .cards import NAME_KEYWORD, Description, after_keyword, card_text, keyword_of, read_description
from .layout import Kind, Members, alike, kinds_of
from .meaning import TABLES, Meaning, evidence, resolve
from .records import CATALOGUE, MOST_CARDS, Chunk, TextRecord

# Radars whose catalogue or header may name the site while the data name an antenna.
_SITES = (range(30, 34), range(40, 44), range(70, 77))
_ALWAYS = (datetime.min, datetime.max)
_SLACK = np.timedelta64(1, "h")
_NAME_LENGTH = 100


def same_site(kinst: int, other: int) -> bool:
    return kinst == other or any(kinst in site and other in site for site in _SITES)


@dataclass(frozen=True)
class Experiment:
    kinst: int
    span: tuple[datetime, datetime] | None
    """None where it is that of its records."""
    name: str


@dataclass(frozen=True)
class _Entry:
    """A catalogue or header, and the experiment or description that it gives."""

    number: int
    kinst: int
    span: tuple[datetime, datetime] | None
    target: int


class _Periods:
    """Catalogues or headers that may apply to some records."""

    def __init__(self, entries: Sequence[_Entry], data_numbers: tuple[int, int]) -> None:
        self.numbers = np.array([entry.number for entry in entries])
        self.targets = np.array([entry.target for entry in entries])
        self.starts, self.ends = np.array([entry.span or _ALWAYS for entry in entries], "datetime64[us]").T
        self.trailing = data_numbers[0] < self.numbers[0] and data_numbers[1] < self.numbers[-1]
        """Each comes after its data."""

    def nearest(self, numbers: Integers) -> Members:
        after = np.searchsorted(self.numbers, numbers, side="left" if self.trailing else "right")
        return np.clip(after - (not self.trailing), 0, len(self.numbers) - 1)

    def covering(self, numbers: Integers, times: Times, slack: np.timedelta64 | int = 0) -> Integers:
        """For each record the target of the nearest whose period holds it, or -1."""
        starts, ends, chosen = self.starts - slack, self.ends + slack, self.nearest(numbers)
        found: Integers = self.targets[chosen]
        rest = np.flatnonzero((times < starts[chosen]) | (times > ends[chosen]))
        if len(rest):
            found[rest], times, best = -1, times[rest], np.full(len(rest), np.inf)
            for index in np.flatnonzero((starts <= times.max()) & (ends >= times.min())):
                distance = (numbers[rest] - self.numbers[index]) * (-1 if self.trailing else 1)
                cost = np.where(distance < 0, 2**40 - distance, distance)
                better = (times >= starts[index]) & (times <= ends[index]) & (cost < best)
                found[rest[better]], best[better] = self.targets[index], cost[better]
        return found


def _short_name(kinst: int) -> str:
    instrument = instruments().get(kinst)
    return instrument.name if instrument else f"Instrument {kinst}"


def _catalogue_name(text: TextRecord, cards: Sequence[str]) -> str:
    own, purpose = ([after_keyword(c) for c in cards if keyword_of(c) == key] for key in (NAME_KEYWORD, "CPURP"))
    if name := " ".join(" ".join(own).split()):
        return name
    name = _short_name(text.kinst) + (f" {text.span[0]:%Y-%m-%d}" if text.span else "")
    said = next(filter(None, (" ".join(line.split()) for line in purpose)), None)
    return f"{name}: {said}"[:_NAME_LENGTH] if said else name


def middles(starts: Times, ends: Times) -> Times:
    found: Times = starts + np.maximum(ends - starts, np.timedelta64(0)) // 2
    return found


class Survey:
    """Give it every chunk, and then ask it about records. It holds no data, and of the cards only what they define."""

    def __init__(self, forced_table: str | None = None) -> None:
        self.forced_table = forced_table
        self.experiments: list[Experiment] = []
        self.kinds: Counter[Kind] = Counter()
        """How many records there are of each."""
        self._experiment_numbers: dict[Experiment, int] = {}
        self._descriptions: list[Description] = []
        self._description_numbers: dict[str, int] = {}
        self._catalogues: list[_Entry] = []
        self._headers: dict[int, list[_Entry]] = defaultdict(list)
        self._extents: dict[tuple[int, int], tuple[int, int]] = {}
        """The first and last record of each KINST and KINDAT."""
        self._first_times: dict[int, np.datetime64] = {}
        self._last_text: TextRecord | None = None
        self._header_periods: dict[Kind, _Periods | None] = {}
        self._catalogue_periods: dict[int, list[_Periods]] = {}
        self._instrument_evidence: dict[int, Counter[str]] = {}
        self._meanings: dict[tuple[Kind, int], Meaning] = {}

    def add(self, chunk: Chunk) -> None:
        for text in chunk.texts:
            self.add_text(text)
        for kind, members in kinds_of(chunk):
            self.add_data(kind, chunk.numbers[members], chunk.times[0][members])

    def add_data(self, kind: Kind, numbers: Integers, starts: Times) -> None:
        self.kinds[kind] += len(numbers)
        first, last = self._extents.get((kind.kinst, kind.kindat), (int(numbers[0]), 0))
        self._extents[kind.kinst, kind.kindat] = (min(first, int(numbers[0])), max(last, int(numbers[-1])))
        self._first_times[kind.kinst] = min(self._first_times.get(kind.kinst, starts[0]), starts.min())

    def add_text(self, text: TextRecord) -> None:
        last, self._last_text = self._last_text, text
        if last and last.cards and not len(last.cards) % MOST_CARDS and last.number + 1 == text.number:  # noqa: SIM102
            if last.prologue[1:] == text.prologue[1:]:  # the rest of a record that was too long for one
                text = self._last_text = replace(text, cards=[*last.cards[-8 * MOST_CARDS :], *text.cards])
                for entries in (self._catalogues, self._headers[text.kindat]):
                    if entries and entries[-1].number == last.number:
                        entries.pop()
        cards = [card_text(card) for card in text.cards]
        if text.kind == CATALOGUE:
            target = self._experiment_number(Experiment(text.kinst, text.span, _catalogue_name(text, cards)))
            self._catalogues.append(_Entry(text.number, text.kinst, text.span, target))
        description = read_description(cards)
        if description.codes or description.table:
            target = self._description_numbers.setdefault(repr(description), len(self._descriptions))
            if target == len(self._descriptions):
                self._descriptions.append(description)
            self._headers[text.kindat].append(_Entry(text.number, text.kinst, text.span, target))

    def _experiment_number(self, experiment: Experiment) -> int:
        number = self._experiment_numbers.setdefault(experiment, len(self.experiments))
        if number == len(self.experiments):
            self.experiments.append(experiment)
        return number

    def _headers_for(self, kind: Kind) -> _Periods | None:
        """Those of its KINDAT and instrument, or else site; and of them, those that list its very codes, if any do."""
        if kind not in self._header_periods:
            listed = [entry for entry in self._headers[kind.kindat] if same_site(entry.kinst, kind.kinst)]
            listed = [entry for entry in listed if entry.kinst == kind.kinst] or listed
            listed = [entry for entry in listed if self._descriptions[entry.target].layout == kind.codes] or listed
            self._header_periods[kind] = _Periods(listed, self._extents[kind.kinst, kind.kindat]) if listed else None
        return self._header_periods[kind]

    def _evidence_of(self, kinst: int) -> Counter[str]:
        if kinst not in self._instrument_evidence:
            scores = self._instrument_evidence[kinst] = Counter()
            for kind in (kind for kind in self.kinds if same_site(kind.kinst, kinst)):
                headers = self._headers_for(kind)
                for target in set(headers.targets.tolist()) if headers else {-1}:
                    scores.update(evidence(kind.codes, self._descriptions[target].codes if headers else {}))
        return self._instrument_evidence[kinst]

    def _meaning(self, kind: Kind, description: Description) -> Meaning:
        if self.forced_table or description.table in TABLES:
            table = self.forced_table or str(description.table)
            return resolve(kind.codes, description.codes, table, forced=bool(self.forced_table))
        own, wider = evidence(kind.codes, description.codes), self._evidence_of(kind.kinst)
        table = max(TABLES, key=lambda name: (own[name], wider[name]))
        rivals = [
            name for name in TABLES[:2] if name != table and (own[name], wider[name]) == (own[table], wider[table])
        ]
        return resolve(kind.codes, description.codes, table, rivals=rivals)

    def meanings(self, kind: Kind, numbers: Integers, times: Times) -> Iterator[tuple[Meaning, Members]]:
        """What some records of one kind mean, and which of them mean it. Headers of one kind may differ."""
        targets = np.full(len(numbers), -1)
        if headers := self._headers_for(kind):
            targets = headers.covering(numbers, times)
            targets = np.where(targets < 0, headers.targets[headers.nearest(numbers)], targets)
        for members in alike(targets):
            key = (kind, int(targets[members[0]]))
            if key not in self._meanings:
                description = self._descriptions[key[1]] if key[1] >= 0 else Description()
                by_product = description.by_product and description.layout == kind.codes
                self._meanings[key] = replace(self._meaning(kind, description), by_product=by_product)
            yield self._meanings[key], members

    def _catalogues_for(self, kinst: int) -> list[_Periods]:
        """Its own, and then its site's."""
        if kinst not in self._catalogue_periods:
            extents = [extent for (other, _), extent in self._extents.items() if other == kinst] or [(2**62, 2**62)]
            extent = (min(first for first, _ in extents), max(last for _, last in extents))
            site = [entry for entry in self._catalogues if same_site(entry.kinst, kinst)]
            own = [entry for entry in site if entry.kinst == kinst]
            self._catalogue_periods[kinst] = [_Periods(entries, extent) for entries in (own, site) if entries]
        return self._catalogue_periods[kinst]

    def _catalogued(self, kinst: int, numbers: Integers, times: Times) -> Integers:
        found = np.full(len(numbers), -1)
        for slack in (0, _SLACK):
            for periods in self._catalogues_for(kinst):
                if len(rest := np.flatnonzero(found < 0)):
                    found[rest] = periods.covering(numbers[rest], times[rest], slack)
        return found

    def _uncatalogued(self, kinst: int) -> int:
        day = self._first_times[kinst].astype("datetime64[D]")
        return self._experiment_number(Experiment(kinst, None, f"{_short_name(kinst)} {day}"))

    def experiments_of(self, kinst: int, numbers: Integers, times: Times) -> Integers:
        """Each record's place in `experiments`, which gains one for each instrument that lacks a catalogue."""
        found = self._catalogued(kinst, numbers, times)
        if (found < 0).any():
            found[found < 0] = self._uncatalogued(kinst)
        return found

    def experiment_of_text(self, text: TextRecord) -> int | None:
        if text.kind == CATALOGUE:
            return self._catalogues[self._catalogue_index(text.number)].target
        start, end = np.array([text.span or _ALWAYS], "datetime64[us]").T
        for time in (middles(start, end), start):
            if (found := int(self._catalogued(text.kinst, np.array([text.number]), time)[0])) >= 0:
                return found
        if periods := self._catalogues_for(text.kinst):
            nearest = periods[0].nearest(np.array([text.number]))[0]
            if periods[0].starts[nearest] <= end[0] and periods[0].ends[nearest] >= start[0]:
                return int(periods[0].targets[nearest])
        near = sorted((kinst != text.kinst, kinst) for kinst in self._first_times if same_site(kinst, text.kinst))
        return self._uncatalogued(near[0][1]) if near else None

    def _catalogue_index(self, number: int) -> int:
        return bisect_left(self._catalogues, number, key=lambda entry: entry.number)
