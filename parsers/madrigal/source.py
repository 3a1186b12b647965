"""What Madrigal's three forms have in common: one table of rows, and what the file says of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .layout import ColumnInfo

TableRows = NDArray[np.void]


@dataclass(frozen=True)
class Metadata:
    columns: Sequence[ColumnInfo]
    """In the table's order, named in lower case."""
    is_error: Mapping[str, bool] = field(default_factory=dict)
    """For the columns that the file describes."""
    two_d: frozenset[str] | None = None
    """The columns declared 2-D. None where the file does not say."""
    independent: Sequence[str] = ()
    split: Sequence[str] = ()
    notes: Sequence[bytes] = ()
    experiment: Sequence[tuple[str, str]] = ()
    is_ours: bool = False
    qualities: Mapping[str, str] = field(default_factory=dict)
    """For a column, the further field of the rows that holds its quality. Its errors then have no marks."""
    is_grid: bool = False
    """A row without its independent parameters only stands for a record that has no rows."""
    warnings: Sequence[str] = ()


class Table(Protocol):
    name: str
    """What a message calls it."""
    metadata: Metadata

    def slices(self, n_bytes: int) -> Iterator[TableRows]:
        """All rows, about `n_bytes` at a time. At damage, all that can be read before it comes first."""

    def place(self, row: int) -> str:
        """Where a user finds a row. No slices are read after this."""
