"""Records as arrays: what every format is read into, and every export is written from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.codes import Parameter

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]
"""UTC, in microseconds: datetime64[us]."""

OK, ASSUMED, BAD = 0, 1, 2
BY_PRODUCT = "These records are a rawer form of others of the same times"
"""What an export says of records that are a `by_product`."""


class Site(NamedTuple):
    latitude: float
    longitude: float
    altitude_km: float

    @classmethod
    def of(cls, latitude: float | None, longitude: float | None, altitude_km: float | None) -> "Site | None":
        """None for what is no place. Madrigal gives satellites, networks and indices the place 0, 0."""
        if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
            return None
        height = altitude_km if altitude_km and math.isfinite(altitude_km) else 0.0
        return cls(latitude, longitude, height) if latitude or longitude else None


NOWHERE = Site(math.nan, math.nan, 0.0)


@dataclass(frozen=True)
class Quantity:
    """One parameter's values, in its own unit. NaN is missing."""

    parameter: Parameter
    values: Floats
    errors: Floats | None = None
    """None where the layout has no error for this parameter."""
    quality: NDArray[np.int8] | None = None
    """OK, ASSUMED or BAD. None means all OK."""
    texts: NDArray[np.object_] | None = None
    """For strings, and for integers that a double cannot hold. None in a cell is missing."""
    flagged: NDArray[np.int8] | None = None
    """The quality that other parameters, its flags, give it. Formats that keep marks in the error never write this."""
    frames: Floats | None = None
    """Where a rotation angle is missing because its word names a frame: that word in degrees, such as -327.02."""

    @property
    def judged(self) -> NDArray[np.int8] | None:
        """Its quality as users are told it: its own mark, and where that is OK, what the flags say."""
        if self.flagged is None or self.quality is None:
            return self.quality if self.flagged is None else self.flagged
        return np.where(self.quality == OK, self.flagged, self.quality)

    def take(self, index: NDArray[Any] | slice) -> "Quantity":
        return Quantity(
            self.parameter,
            self.values[index],
            None if self.errors is None else self.errors[index],
            None if self.quality is None else self.quality[index],
            None if self.texts is None else self.texts[index],
            None if self.flagged is None else self.flagged[index],
            None if self.frames is None else self.frames[index],
        )


@dataclass(frozen=True)
class RecordBlock:
    """Records of one instrument, kind of data and layout. They need not be neighbours in their file."""

    kinst: int
    kindat: int
    record_id: Integers
    """While a file is read, the record's number in it. From a database, `records.id`."""
    start: Times
    end: Times
    n_rows: Integers
    scalars: Sequence[Quantity]
    """The 1-D parameters: one value a record."""
    vectors: Sequence[Quantity] = ()
    """The 2-D parameters: one value a row, record after record. A code stands once in a block."""
    native: str = ""
    """What the format needs to write this layout again, such as the order of its words. Stored once a layout."""
    source_rows: Integers | None = None
    """Each row's number in its stored record, after a filter has dropped some. None means 0, 1, 2..."""
    by_product: bool = False
    """A rawer form of what other records of the file hold, so it gives no samples of its own to `plasma`."""
    row_times: Times | None = None
    """Each row's own time, where it was worked out before rows or parameters were dropped."""
    is_screened: bool = False
    """Values that fail the rules of the clean views are flagged as bad, and what is derived from it must be too."""
    site: Site | None = None
    """Where its instrument stands, for records that do not say. With None, where the shipped table has it."""

    def __len__(self) -> int:
        return len(self.record_id)

    def count_values(self) -> int:
        """The numbers that are not missing."""
        return sum(int(np.count_nonzero(q.values == q.values)) for q in (*self.scalars, *self.vectors))

    def with_quantities(self, quantities: Sequence[Quantity]) -> "RecordBlock":
        """In place of its scalars followed by its vectors."""
        return replace(self, scalars=quantities[: len(self.scalars)], vectors=quantities[len(self.scalars) :])

    def row_record(self) -> Integers:
        """For each row, the index of its record in this block."""
        return np.repeat(np.arange(len(self)), self.n_rows)

    def row_no(self) -> Integers:
        """For each row, its number in its record."""
        if self.source_rows is not None:
            return self.source_rows
        first = np.cumsum(self.n_rows) - self.n_rows
        return np.arange(int(self.n_rows.sum())) - np.repeat(first, self.n_rows)

    def emptied(self) -> "RecordBlock":
        """Its layout, with no records."""
        return self.keep(np.zeros(len(self), bool))

    def keep(self, records: Mask, rows: Mask | None = None) -> "RecordBlock":
        """The records, and of them the rows, that the masks mark."""
        owner = self.row_record()
        kept = records[owner] if rows is None else rows & records[owner]
        return replace(
            self,
            record_id=self.record_id[records],
            start=self.start[records],
            end=self.end[records],
            n_rows=np.bincount(owner[kept], minlength=len(self))[records],
            scalars=[quantity.take(records) for quantity in self.scalars],
            vectors=[quantity.take(kept) for quantity in self.vectors],
            source_rows=self.row_no()[kept],
            row_times=None if self.row_times is None else self.row_times[kept],
        )


@dataclass(frozen=True)
class WordBlock:
    """Records of one layout as 16-bit CEDAR words, ready to be written in any flavour."""

    kinst: int
    kindat: int
    record_id: Integers
    start: Times
    """Written truncated to the centisecond."""
    end: Times
    n_rows: Integers
    codes_1d: Sequence[int]
    """Signed: a negative code is an error. Increments are codes of their own."""
    words_1d: NDArray[np.int16]
    """(records, codes_1d)"""
    codes_2d: Sequence[int]
    words_2d: NDArray[np.int16]
    """(rows of all records, codes_2d)"""
    parameters: Sequence[Parameter]
    """The meaning and scale of each positive code, increments included, for the header's KOD cards."""
    comments: Sequence[str] = ()
    """What a generated header must say of these records, such as a sign convention. Wrapped into cards."""
    unfit: int = 0
    """How many values were written as missing because no word could hold them."""
