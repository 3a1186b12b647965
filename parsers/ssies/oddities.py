"""Counting what is odd but readable, so that a file gets one warning of each kind."""

from collections import Counter

import numpy as np

from ..core.records import Integers, Mask


class Oddities:
    def __init__(self) -> None:
        self._said: list[str] = []
        self._counts: Counter[str] = Counter()
        self._first: dict[str, tuple[int, str]] = {}

    def say(self, text: str) -> None:
        self._said.append(text)

    def count(self, what: str, odd: Mask, records: Integers, detail: str = "") -> None:
        """`records` holds the record number of each cell of `odd`."""
        if found := int(np.count_nonzero(odd)):
            self._counts[what] += found
            first = (int(records[odd.argmax()]), detail)
            self._first[what] = min(self._first.get(what, first), first)

    def warnings(self) -> list[str]:
        counted = [
            f"{what}: {self._counts[what]:,}, the first in record {record}" + (f" ({detail})" if detail else "")
            for what, (record, detail) in self._first.items()
        ]
        return counted + self._said[:100]


OUT_OF_RANGE = "values outside the document's range (kept, but NULL where impossible)"
ZERO_EPHEMERIS = "minutes whose ephemeris is all zeros, which is read as NULL"
