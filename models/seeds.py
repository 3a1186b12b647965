"""The rows that a schema holds from the start."""

from typing import Any

import sqlalchemy as sa

from ..config.codes import CODE_TABLES, code_table, instruments
from .bulk import insert_rows
from .tables import core


def as_row(entry: Any) -> dict[str, Any]:
    return {name: getattr(entry, name) for name in entry.__dataclass_fields__}


def seed_code_tables(connection: sa.Connection) -> None:
    """Add the shipped rows that are missing. Those that are there stay, since a site may have corrected them."""
    shipped = {
        core.parameters: [as_row(parameter) for name in CODE_TABLES for parameter in code_table(name).values()],
        core.instruments: [as_row(instrument) for instrument in instruments().values()],
        core.counters: [{"name": name, "value": 0} for name in ("files", "experiments", "runs")],
    }
    for table, rows in shipped.items():
        key = table.primary_key.columns.keys()
        present = set(map(tuple, connection.execute(sa.select(*table.primary_key))))
        insert_rows(connection, table, [row for row in rows if tuple(row[name] for name in key) not in present])
