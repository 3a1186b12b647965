"""Filling `file_credits`: from a file's rows as they pass, or from the same rows once they are stored."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from ...models.base import RECORDS_PER_FILE
from ...models.bulk import insert_rows
from ...models.columns import Columns, storable_text
from ...models.reading import in_pieces
from ...models.schema import metadata
from ...models.tables.core import files
from ...models.tables.versions import file_credits
from ..formats.credit import Credit, CreditSource, Pairs
from ..formats.registry import readers
from .retire import delete_rows, of_file


class Statements:
    """Gathers the rows in which one file gives credit. A header that is repeated is kept once."""

    def __init__(self, source: CreditSource | None) -> None:
        self._source = source
        self.columns = source.columns if source else {}
        self._found: dict[str, dict[Pairs, None]] = defaultdict(dict)

    def add(self, table: str, pairs: Iterable[Sequence[Any]]) -> None:
        self._found[table][tuple((name or "", text or "") for name, text in pairs)] = None

    def watch(self, table: str, columns: Columns) -> None:
        if table in self.columns:
            self.add(table, zip(*(columns[name].tolist() for name in self.columns[table]), strict=True))

    def credit(self) -> Credit:
        stated = {table: list(pieces) for table, pieces in self._found.items()}
        return self._source.read(stated) if self._source and stated else Credit()


def store_credits(connection: sa.Connection, by_file: Mapping[int, Credit]) -> None:
    rows = [
        {"file_id": file_id} | {name: text and storable_text(text) for name, text in vars(credit).items()}
        for file_id, credit in by_file.items()
    ]
    insert_rows(connection, file_credits, rows)


def rebuild_credits(connection: sa.Connection, file_ids: Sequence[int]) -> None:
    delete_rows(connection, [file_credits], file_ids)
    for ids in in_pieces(file_ids):
        listed = connection.execute(sa.select(files.c.id, files.c.reader).where(files.c.id.in_(ids)))
        gathered = {file_id: Statements(readers()[reader].credit) for file_id, reader in listed}
        owners = defaultdict(list)
        for file_id, statements in gathered.items():
            for name, wanted in statements.columns.items():
                owners[name, wanted].append(file_id)
        for (name, wanted), owned in owners.items():
            table = metadata.tables[name]
            key = list(table.primary_key)
            statement = sa.select(key[0], *(table.c[column] for column in wanted)).order_by(*key)
            found = connection.execute(statement.where(sa.or_(*(of_file(table, file_id) for file_id in owned))))
            for owner, rows in groupby(found, lambda row: row[0]):
                file_id = owner if key[0].name == "file_id" else owner // RECORDS_PER_FILE
                gathered[file_id].add(name, (row[1:] for row in rows))
        store_credits(connection, {file_id: statements.credit() for file_id, statements in gathered.items()})
