"""Which words of a data record make which values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ..core.records import Integers
from .records import JPAR, KINDAT, KINST, LARGEST_WORD, MPAR, Chunk, windows

Codes = tuple[tuple[int, ...], tuple[int, ...]]
"""The signed 1-D codes, and the 2-D ones."""
Members = NDArray[np.intp]


@dataclass(frozen=True)
class Field:
    """The words of one value, or of one error."""

    code: int
    array: int
    """0 for the 1-D array, 1 for the 2-D one."""
    column: int
    increment: int | None = None
    """The increment's column."""
    ratio: int = 1


@dataclass(frozen=True)
class WordLayout:
    codes: Codes
    ratios: Mapping[int, int]
    """For each positive code whose increment is added to it, how many increments make one count."""

    @cached_property
    def fields(self) -> dict[int, Field]:
        """By signed code, in the order of the words. Of a repeated code the first counts, and 2-D before 1-D."""
        places: dict[int, tuple[int, int]] = {}
        for array in (1, 0):
            for column, code in enumerate(self.codes[array]):
                if 0 < abs(code) <= LARGEST_WORD:
                    places.setdefault(code, (array, column))
        for code in [code for code in places if code < 0 and -code in places and places[code][0] > places[-code][0]]:
            del places[code]  # one value cannot have an error for each row
        fields = {}
        for code in sorted(places, key=abs):
            if code in places:
                (array, column), follower = places[code], code + (1 if code > 0 else -1)
                if abs(code) in self.ratios and follower in places and places[follower][0] == array:
                    fields[code] = Field(code, array, column, places.pop(follower)[1], self.ratios[abs(code)])
                else:
                    fields[code] = Field(code, array, column)
        return dict(sorted(fields.items(), key=lambda entry: (entry[1].array, entry[1].column)))

    @cached_property
    def spare(self) -> list[tuple[int, int]]:
        """The array and column of each word that belongs to no field."""
        used = {(f.array, column) for f in self.fields.values() for column in (f.column, f.increment)}
        return [(a, column) for a in (0, 1) for column in range(len(self.codes[a])) if (a, column) not in used]

    @cached_property
    def native(self) -> str:
        """As in `130 140|120 121 550 -550|120:10000`."""
        ratios = [f"{code}:{ratio}" for code, ratio in sorted(self.ratios.items())]
        return "|".join(" ".join(map(str, part)) for part in (*self.codes, ratios))


@lru_cache(maxsize=256)
def layout_from_native(native: str) -> WordLayout:
    one, two, ratios = (part.split() for part in native.split("|"))
    pairs = (entry.split(":") for entry in ratios)
    return WordLayout((tuple(map(int, one)), tuple(map(int, two))), {int(code): int(ratio) for code, ratio in pairs})


@dataclass(frozen=True)
class Kind:
    """What the records of one block have in common."""

    kinst: int
    kindat: int
    codes: Codes


def alike(labels: NDArray[np.generic]) -> list[Members]:
    """The places of each distinct label, or row of labels, in the order of their first."""
    if (labels == labels[0]).all():
        return [np.arange(len(labels))]
    if labels.ndim > 1:
        labels = np.ascontiguousarray(labels).view(f"V{labels.itemsize * labels.shape[1]}").ravel()
    _, inverse, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return sorted(np.split(np.argsort(inverse, kind="stable"), np.cumsum(counts)[:-1]), key=lambda found: found[0])


def kinds_of(chunk: Chunk) -> Iterator[tuple[Kind, Members]]:
    """A chunk's data records, those of one instrument, kind of data and list of codes together."""
    if not len(chunk):
        return
    shapes = np.ascontiguousarray(chunk.prologues[:, [KINST, KINDAT, JPAR, MPAR]], np.int16)
    for shaped in alike(shapes.view(np.int64).ravel()):
        kinst, kindat, jpar, mpar = shapes[shaped[0]].tolist()
        bodies: Integers = chunk.bodies[shaped]
        codes = np.hstack([windows(chunk.words, jpar)[bodies], windows(chunk.words, mpar)[bodies + 2 * jpar]])
        for same in alike(codes):
            listed = tuple(codes[same[0]].tolist())
            yield Kind(kinst, kindat, (listed[:jpar], listed[jpar:])), shaped[same]
