"""A block seen as samples: its quantities by name, in common units, one value a sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...parsers.core.records import Floats, Integers, RecordBlock
from .codes import Source, plan, stock_code
from .flags import is_guisdap_fit

Quality = NDArray[np.int8]


@dataclass(frozen=True, slots=True)
class Estimate:
    """Linear values with their errors. Where the value is NaN, the error is NaN and the quality is OK."""

    value: Floats
    error: Floats
    quality: Quality

    @classmethod
    def of(cls, value: Floats, error: Floats, quality: Quality) -> "Estimate":
        """From raw results, in which an overflow counts as missing."""
        known = np.isfinite(value)
        if not known.all():
            value, quality = np.where(known, value, np.nan), quality * known
        return cls(value, np.where(known & np.isfinite(error), error, np.nan), quality)

    def otherwise(self, other: "Estimate | None") -> "Estimate":
        """With the gaps filled from another source."""
        if other is None:
            return self
        gap = np.isnan(self.value)
        return Estimate(
            np.where(gap, other.value, self.value),
            np.where(gap, other.error, self.error),
            np.where(gap, other.quality, self.quality),
        )


def first_of(*estimates: Estimate | None) -> Estimate | None:
    """For each sample, the first of the estimates that has a value."""
    found = None
    for estimate in estimates:
        found = estimate if found is None else found.otherwise(estimate)
    return found


def filled(values: Floats | None, others: Floats | None) -> Floats | None:
    """The values, with their gaps filled from others."""
    if values is None or others is None:
        return others if values is None else values
    return np.where(np.isnan(values), others, values)


class Samples:
    """The rows of a block, over which its 1-D values repeat; or else its records, with their 1-D values alone."""

    def __init__(self, block: RecordBlock, by_row: bool) -> None:
        self.block, self.by_row = block, by_row
        self._quantities = (*block.scalars, *block.vectors)
        visible = self._quantities if by_row else block.scalars
        self._plan = plan(tuple(stock_code(q.parameter) for q in visible))
        self.count = int(block.n_rows.sum()) if by_row else len(block)

    @classmethod
    def of(cls, block: RecordBlock, *names: str) -> "Samples":
        """By row if any of these has a value a row, and else by record."""
        rows = cls(block, by_row=True)
        return rows if rows.varies(*names) else cls(block, by_row=False)

    def has(self, *names: str) -> bool:
        """Whether the layout holds any of these."""
        return not self._plan.keys().isdisjoint(names)

    def varies(self, *names: str) -> bool:
        """Whether any of these has a value a row."""
        return any(s.position >= len(self.block.scalars) for n in self._plan.keys() & names for s in self._plan[n])

    def spread(self, per_record: NDArray[Any]) -> NDArray[Any]:
        """One value a record, as one a sample."""
        return per_record.repeat(self.block.n_rows) if self.by_row else per_record

    def row_no(self) -> Integers:
        return self.block.row_no() if self.by_row else np.full(self.count, -1)

    def _read(self, source: Source, array: NDArray[Any]) -> NDArray[Any]:
        return self.spread(array) if source.position < len(self.block.scalars) else array

    def _linear(self, source: Source, array: Floats) -> Floats:
        values: Floats = self._read(source, array)
        if source.is_log:
            return 10.0**values
        return values if source.factor == 1 else values * source.factor

    def values(self, name: str) -> Floats | None:
        """None if the layout lacks it."""
        found = None
        for source in self._plan.get(name, ()):
            quantity = self._quantities[source.position]
            found = filled(found, self._linear(source, quantity.values))
            if quantity.frames is not None:
                found = filled(found, self._read(source, quantity.frames))
        return found

    def estimates(self, name: str) -> Iterator[tuple[int, Estimate]]:
        """From each code that holds it, with that code's place. The error of a logarithm is stored as a logarithm."""
        for source in self._plan.get(name, ()):
            quantity = self._quantities[source.position]
            error = np.full(self.count, np.nan) if quantity.errors is None else self._linear(source, quantity.errors)
            quality = quantity.judged
            quality = np.zeros(self.count, np.int8) if quality is None else self._read(source, quality)
            if quantity.flagged is not None and is_guisdap_fit(self.block):
                error = np.where(error == 0, np.nan, error)  # it marks a value that was held fixed
            yield source.position, Estimate.of(self._linear(source, quantity.values), error, quality)

    def estimate(self, name: str) -> Estimate | None:
        """None if the layout lacks it."""
        return first_of(*(estimate for _, estimate in self.estimates(name)))

    def places(self, *names: str) -> list[int]:
        """Of the codes that hold any of these, among the block's scalars followed by its vectors."""
        return [source.position for name in names for source in self._plan.get(name, ())]
