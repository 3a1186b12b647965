"""Finding experiments, and what each holds. Only summary tables and headers are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from ..models.base import RECORDS_PER_FILE
from ..models.tables.core import (
    experiments,
    files,
    header_cards,
    header_entries,
    instruments,
    record_entries,
    record_groups,
    segments,
)
from ..models.tables.madrigal import experiment_parameters
from ..models.tables.versions import file_credits, outranked_records
from .errors import Refusal

Row = sa.Row[*tuple[Any, ...]]


def of_segment(table: sa.Table) -> sa.ColumnElement[bool]:
    return (segments.c.file_id == table.c.file_id) & (segments.c.segment_no == table.c.segment_no)


GROUPS = segments.join(record_groups, of_segment(record_groups))
NAMED = sa.select(
    *(experiments.c[name] for name in ("id", "kinst", "name", "start_time", "end_time")),
    instruments.c.name.label("instrument"),
    instruments.c.mnemonic,
).select_from(experiments.outerjoin(instruments, instruments.c.kinst == experiments.c.kinst))


def _mentions(word: str) -> sa.ColumnElement[bool]:
    """In its name, its files' names, or their header text."""

    def within(column: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
        return column.icontains(word, autoescape=True)

    headed = sa.select(header_cards.c.header_id).where(within(header_cards.c.text))
    owner, entry = sa.select(segments.c.experiment_id), header_entries.c
    own_header = (entry.file_id == segments.c.file_id) & (
        sa.func.coalesce(entry.segment_no, segments.c.segment_no) == segments.c.segment_no
    )
    mentioning = sa.union_all(
        owner.join_from(header_entries, segments, own_header).where(entry.record_id.in_(headed)),
        owner.where(segments.c.file_id.in_(sa.select(files.c.id).where(within(files.c.name)))),
        owner.where(
            segments.c.file_id.in_(
                sa.select(experiment_parameters.c.file_id).where(within(experiment_parameters.c.value))
            )
        ),
    )
    return within(experiments.c.name) | experiments.c.id.in_(mentioning)


@dataclass(frozen=True)
class Search:
    kinsts: Sequence[int] = ()
    start: datetime | None = None
    """Experiments that end at or after this."""
    end: datetime | None = None
    """Experiments that start before this."""
    words: Sequence[str] = ()

    def conditions(self) -> list[sa.ColumnElement[bool]]:
        found = [_mentions(word) for word in self.words]
        if self.kinsts:
            # Millstone Hill files an experiment under the site's code, and its records under the antennas'.
            other = record_groups.c.kinst.in_(self.kinsts) & (segments.c.kinst != record_groups.c.kinst)
            holding = sa.select(segments.c.experiment_id).select_from(GROUPS).where(other)
            found.append(experiments.c.kinst.in_(self.kinsts) | experiments.c.id.in_(holding))
        if self.start:
            found.append(experiments.c.end_time >= self.start)
        if self.end:
            found.append(experiments.c.start_time < self.end)
        return found


def find_experiment(connection: sa.Connection, experiment_id: int) -> Row:
    if found := connection.execute(NAMED.where(experiments.c.id == experiment_id)).first():
        return found
    raise Refusal(404, f"there is no experiment {experiment_id}")


def file_ids(experiment_id: int) -> sa.Select[Any]:
    return sa.select(segments.c.file_id).where(segments.c.experiment_id == experiment_id)


def outranked_of(experiment_id: int, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
    """Over an experiment's records that are not preferred. It begins with those, since most files have none."""
    first = segments.c.file_id * sa.cast(sa.literal_column(str(RECORDS_PER_FILE)), sa.BigInteger)
    lost = outranked_records.c.record_id
    joined = segments.join(outranked_records, (lost >= first) & (lost < first + RECORDS_PER_FILE))
    joined = joined.join(
        record_entries, (record_entries.c.record_id == lost) & (record_entries.c.segment_no == segments.c.segment_no)
    )
    return sa.select(*columns).select_from(joined).where(segments.c.experiment_id == experiment_id)


def credits_of(connection: sa.Connection, experiment_id: int, most: int = 20) -> Sequence[Row]:
    """The different credits that its files give."""
    fields = list(file_credits.c)[1:]
    statement = sa.select(*fields).where(file_credits.c.file_id.in_(file_ids(experiment_id))).distinct()
    return sorted(connection.execute(statement.limit(most)), key=lambda row: [cell or "" for cell in row])
