"""The user's choice among versions."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from ...config.errors import UsageError
from ...models.bulk import insert_rows
from ...models.engines import Database, lock_writers, transaction
from ...models.reading import in_pieces
from ...models.tables.core import files
from ...models.tables.versions import chosen_contents
from ..ingest.ledger import FileRow, current_files
from ..selection.indices import settle_indices
from ..selection.terms import EmptySelection
from ..store.database import reading, writing
from ..store.holdings import Listing, duplicates
from ..versions.spans import shared_periods
from ..versions.upkeep import renew_outranked
from .remove import named_files


@dataclass(frozen=True)
class Preference:
    files: list[str]
    """The paths of those whose choice was made or undone."""
    duplicates: Listing
    """The rows of `ionodb list duplicates` that the files named are now a part of."""


def _loaded(connection: sa.Connection, names: Sequence[str | int]) -> list[FileRow]:
    ids: set[int] = set()
    for name in names:
        if not (loaded := [entry.id for entry in named_files(connection, name) if not entry.was_rejected]):
            raise EmptySelection(f"'{name}' was rejected, so it has no records to prefer")
        ids.update(loaded)
    return current_files(connection, files.c.id, ids)


def prefer(database: Database, names: Sequence[str | int], *, undo: bool = False) -> Preference:
    """Let these files win over all their versions, those of earlier choices included; or take that back."""
    if not names:
        raise UsageError("name at least one file, by its name, path or id")
    with reading(database) as connection:  # unlike writing, it creates no database where there is none
        _loaded(connection, names)
    with writing(database) as connection, transaction(connection):
        lock_writers(connection)
        named, key = _loaded(connection, names), chosen_contents.c.sha256
        chosen = dict(connection.execute(sa.select(key, chosen_contents.c.choice_no)).all())
        for hashes in in_pieces([row.sha256 for row in named]):
            connection.execute(chosen_contents.delete().where(key.in_(hashes)))
        if not undo:
            number = max(chosen.values(), default=0) + 1
            insert_rows(connection, chosen_contents, [{"sha256": row.sha256, "choice_no": number} for row in named])
        ids = [row.id for row in named]
        renew_outranked(connection, shared_periods(connection, ids))
        settle_indices(connection, ids)
        changed = sorted(row.path for row in named if not undo or row.sha256 in chosen)
        return Preference(changed, duplicates(connection, ids))
