"""Turning SSIES minutes into the pipeline's items, for every reader that has such minutes."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....models.tables.ssies import tables
from ....models.tables.ssies.codes import KINDAT_BASES, KINST, ROWS
from ....models.tables.ssies.tables import ARCHIVE, DERIVED
from ....models.tables.ssies.views import SOURCES
from ....parsers.core.content import Content
from ....parsers.core.records import Floats, Integers, Mask, RecordBlock, Times
from ....parsers.ssies.channels import WORD_OF
from ....parsers.ssies.minutes import EPHEMERIS, MINUTE, SECOND, Minutes, Phase1Minutes, Phase2Minutes, Source
from ....parsers.ssies.oddities import Oddities
from ....parsers.ssies.phase1 import stored_ephemeris
from ....parsers.ssies.phase2 import as_stored
from ....parsers.ssies.phase2_layout import OWN_RPA_ID, PRODUCTS, h_plus
from ..contract import Exactness, Format, Item, Note, ReadOptions, Records, Rows, Segment
from .blocks import for_export, minute_codes, native, parameter, quantities, to_words
from .positions import set_positions

__all__ = ["ARCHIVE", "DERIVED", "PHASE1", "Normaliser", "ssies_format"]

PHASE1 = "PHASE1"
LETTER_COLUMNS = ("set_type", "mode")

_MAX_GAP_S = 86_400.0
_H_PLUS_SPAN = 4 * SECOND
_NEVER = np.datetime64("1900", "us")

Arrays = Mapping[str, NDArray[Any]]


def _own_names(product: str, beside: str) -> frozenset[str]:
    ours, theirs = ({parameter(code).mnemonic for code in ROWS[name]} for name in (product, beside))
    return frozenset(ours - theirs)


_SENSORS = {
    (KINST, KINDAT_BASES[product] + flight): own
    for product, beside in combinations(KINDAT_BASES, 2)
    if KINDAT_BASES[product] == KINDAT_BASES[beside]
    for own in [(_own_names(product, beside), _own_names(beside, product))]
    for flight in range(30)  # the bases lie this far apart
}


def ssies_format(
    name: str,
    version: int,
    formats: Sequence[str],
    maturity: str,
    detect: Callable[[Content], str | None],
    normalise: Callable[[Content, str, ReadOptions], Iterator[Item]],
    exactness: Callable[[str], Exactness] = lambda _: Exactness.ORIGINAL,
) -> Format:
    """A reader whose records are stored in the SSIES tables."""
    return Format(
        name,
        version,
        formats,
        maturity,
        detect,
        normalise,
        sources=SOURCES,
        to_words=to_words,
        for_export=for_export,
        exactness=exactness,
        sensors=_SENSORS,
    )


def _precedence(minutes: Minutes, rank: int) -> Integers:
    """The rank of its source, then the more complete, then a hash of the values: never the order of arrival."""
    values = np.column_stack([minutes.ephemeris[name] for name in sorted(minutes.ephemeris)])
    missing = np.isnan(values)
    rows = np.where(missing, np.inf, values + 0.0).astype(">f8")
    hashes = [int.from_bytes(hashlib.blake2b(row.tobytes(), digest_size=5).digest()) for row in rows]
    unplaced = np.isnan([minutes.ephemeris[name] for name in EPHEMERIS[:2]]).any(axis=0)
    ordered: Integers = rank << 48 | unplaced << 46 | missing.sum(axis=1) << 40 | np.array(hashes, np.int64)
    return ordered


def _set_times(minutes: Phase2Minutes) -> Times:
    second = minutes.set_field("second")
    times = np.repeat(minutes.time, minutes.n_sets) + np.nan_to_num(second).astype(np.int64) * SECOND
    return np.where(np.isnan(second), np.datetime64("NaT", "us"), times)


def _after_h_plus(minutes: Phase2Minutes, around: Sequence[Phase2Minutes]) -> Mask:
    """The document says that H+ mode lasts 4 s, but not whether each of those seconds is marked."""
    marked = [_set_times(other)[h_plus(other.sets)] for other in around if other.data_id == minutes.data_id]
    starts = np.sort(np.concatenate([[_NEVER], *marked]))
    times = _set_times(minutes)
    latest = starts[np.searchsorted(starts, times, "right") - 1]
    found: Mask = (times - latest < _H_PLUS_SPAN) & ~h_plus(minutes.sets)
    return found


def _drift_samples(sets: Arrays) -> dict[str, NDArray[Any]]:
    """One row a sample, from one a second."""
    count = len(sets["second_of_day"])
    shared = ("second_of_day", "latitude", "longitude", "altitude_km", "housekeeping", "aperture_potential")
    rows = {name: np.repeat(sets[name], 6) for name in shared}
    rows["sample"] = np.tile(np.arange(6), count)
    rows["mode_no"] = np.repeat(h_plus(sets) + 2 * sets["after_h_plus"], 6)
    for name in ("vertical", "horizontal", "vertical_raw", "horizontal_raw"):
        rows[name] = np.column_stack([sets.get(f"{name}_{n}", np.full(count, np.nan)) for n in range(6)]).ravel()
    return rows


def _letters(codes: Floats) -> NDArray[np.object_]:
    return np.array([None, *map(chr, range(1, 128))], object)[np.nan_to_num(codes).astype(np.int64)]


class Normaliser:
    """The items of one file. Minutes that have no `source` are numbered in turn, and rounded as a file would."""

    def __init__(self, origin: str = ARCHIVE, word_form: str | None = None) -> None:
        self.origin, self._word_form = origin, word_form
        self.oddities = Oddities()
        self._segments: dict[tuple[int, int], int] = {}
        self._n_records = 0

    def _fresh_source(self, count: int) -> Source:
        self._n_records += count
        return Source(np.arange(self._n_records - count, self._n_records), [None] * count, [None] * count)

    def notes(self) -> Iterator[Note]:
        return map(Note, self.oddities.warnings())

    def phase1(self, minutes: Phase1Minutes) -> Iterator[Item]:
        if not len(minutes):
            return
        source = minutes.source or self._fresh_source(len(minutes))
        if not minutes.source:
            minutes = replace(minutes, ephemeris=stored_ephemeris(minutes))
        counts = np.ascontiguousarray(minutes.counts.T, np.int16)
        sets = {"time": minutes.frame_times(), **{name: counts[word] for name, word in WORD_OF.items()}}
        yield from self._items(minutes, source, "telemetry", PHASE1, minutes.present.sum(axis=1), sets)

    def phase2(self, piece: Sequence[Phase2Minutes], nearby: Sequence[Phase2Minutes] = ()) -> Iterator[Item]:
        """`nearby` holds the minutes before and after the piece, for interpolating positions at its ends."""
        piece = [minutes if minutes.source else as_stored(minutes) for minutes in piece if len(minutes)]
        for minutes in piece:
            source = minutes.source or self._fresh_source(len(minutes))
            around = [other for other in (*piece, *nearby) if other.flight == minutes.flight]
            owner = np.repeat(np.arange(len(minutes)), minutes.n_sets)
            sets: dict[str, NDArray[Any]] = {**minutes.sets, "time": _set_times(minutes)}
            positions = set_positions(minutes, around, owner, sets.pop("second"))
            what = "minutes with no neighbour to interpolate to, whose sets have the position at the minute's start"
            self.oddities.count(what, positions.held, source.number)
            product = PRODUCTS[minutes.data_id].name
            if product == "drift":
                sets["after_h_plus"] = _after_h_plus(minutes, around)
                what = "seconds that follow H+ mode within 4 s and may hold raw words (mode 'after H+' in ssies_drift)"
                self.oddities.count(what, sets["after_h_plus"], source.number[owner])
            yield from self._items(minutes, source, product, minutes.data_id, minutes.n_sets, sets | positions.columns)

    def _segment_numbers(self, minutes: Minutes, title: str) -> tuple[list[Segment], Integers]:
        days, day_of = np.unique(minutes.time.astype("datetime64[D]"), return_inverse=True)
        new, numbers = [], []
        for day in days:
            key = (minutes.flight, int(day.astype(np.int64)))
            if key not in self._segments:
                self._segments[key] = len(self._segments)
                name = f"DMSP F{minutes.flight} {title} {day}"
                new.append(Segment(self._segments[key], KINST, name, f"F{minutes.flight} {title}", _MAX_GAP_S))
            numbers.append(self._segments[key])
        return new, np.array(numbers)[day_of]

    def _items(
        self, minutes: Minutes, source: Source, product: str, data_id: str, n_sets: Integers, given: Arrays
    ) -> Iterator[Item]:
        count, origin = len(minutes), DERIVED if data_id == OWN_RPA_ID else self.origin
        midnight = np.repeat(minutes.time.astype("datetime64[D]"), n_sets)
        sets = {**given, "second_of_day": (given["time"] - midnight) / SECOND}
        title = "SSIES" + " telemetry" * (data_id == PHASE1) + " (ionodb)" * (self.origin == DERIVED)
        new_segments, segment = self._segment_numbers(minutes, title)
        yield from new_segments
        block = RecordBlock(
            KINST,
            KINDAT_BASES[product] + minutes.flight,
            source.number,
            minutes.time,
            minutes.time + MINUTE,
            n_sets * 6 if product == "drift" else n_sets,
            quantities(minute_codes(product), {**minutes.ephemeris, "flight": np.full(count, minutes.flight)}),
            quantities(ROWS[product], _drift_samples(sets) if product == "drift" else sets),
            native(product, data_id, origin),
        )
        yield Records(block, segment)

        # Phase II has the fuller ephemeris; but ionodb's own Phase II is only a coarser copy of its Phase I.
        rank = (data_id == PHASE1) if origin == ARCHIVE else 2 + (data_id != PHASE1)
        labels = {"satellite": f"F{minutes.flight}", "product": data_id, "origin": origin, "word_form": self._word_form}
        yield Rows(
            tables.minutes.name,
            {"record_id": source.number, "time": minutes.time, "precedence": _precedence(minutes, int(rank))}
            | {"spare": source.spare, "trailer": source.trailer, **minutes.ephemeris}
            | {name: np.full(count, label) for name, label in labels.items() if label},
        )
        stored = {
            name: _letters(values) if name in LETTER_COLUMNS else values
            for name, values in sets.items()
            if values.dtype.kind != "f" or not np.isnan(values).all()
        }
        keys = {"record_id": np.repeat(source.number, n_sets), "set_no": replace(block, n_rows=n_sets).row_no()}
        yield Rows(tables.SET_TABLES[product].name, keys | stored)
