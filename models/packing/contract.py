"""What a packed form gives to the rest of ionodb."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from ..columns import Columns

StoredRows = Iterator[tuple[sa.Table, Columns]]


@dataclass(frozen=True)
class Packing:
    table: sa.Table
    """As users see it, and as the other engines store it."""
    engines: Sequence[str]
    stored: Sequence[sa.Table]
    select: str
    """The view over `stored`."""
    triggers: Mapping[str, Sequence[str]]
    """The statements that stand for an INSERT, UPDATE or DELETE of one row, which they know as OLD and NEW."""
    pack: Callable[[sa.Connection | None, Columns], StoredRows]
    """From all the rows that `table` has for some records. Only values need the connection, to find their layouts."""


def same(row: str, names: Sequence[str], alias: str = "") -> str:
    """SQL for a trigger: these columns equal those of OLD or NEW."""
    return " AND ".join(f"{alias}{name} = {row}.{name}" for name in names)
