"""What tells EISCAT's products apart, and whom its files credit."""

from collections.abc import Sequence

import sqlalchemy as sa

from ....models.base import RECORDS_PER_FILE
from ....models.reading import in_pieces
from ....models.tables.eiscat.dumps import dumps
from ....models.tables.eiscat.results import results
from ....models.tables.eiscat.shared import eiscat_variables
from ..credit import Credit, CreditSource, Stated, joined
from ..setups import Setups, radar_setup
from .codes import FIT_KINDAT, PROFILE_KINDAT, REMOTES

_DATACITE = {"citation": "Identifier", "title": "Title", "publisher": "Publisher", "year": "PublicationYear"}

SAME_PRODUCTS = {
    (kinst, in_madrigal): kindat
    for kinst in (70, 72, 74, 95, *REMOTES)
    for in_madrigal, kindat in ((6400, FIT_KINDAT), (6300, PROFILE_KINDAT))
}


def setups(connection: sa.Connection, file_ids: Sequence[int]) -> Setups:
    """Svalbard's dishes share a KINST, and may point the same way. A file has one antenna and one pulse code."""
    return {
        record_id // RECORDS_PER_FILE: radar_setup(antenna, code)
        for table, pulse_code in ((results, results.c.experiment_name), (dumps, dumps.c.pulse_code))
        for firsts in in_pieces([file_id * RECORDS_PER_FILE for file_id in file_ids])
        for record_id, antenna, code in connection.execute(
            sa.select(table.c.record_id, table.c.antenna, pulse_code).where(table.c.record_id.in_(firsts))
        )
    }


def _datacite(stated: Stated) -> Credit:
    """Its Creator is the antenna, and so is no investigator."""
    given = dict(pair for pairs in stated.get(eiscat_variables.name, ()) for pair in pairs)
    texts = {field: joined([given.get(f"metadata/schemes/DataCite/{name}")]) for field, name in _DATACITE.items()}
    return Credit(status=Credit.status, **texts)


DATACITE = CreditSource({eiscat_variables.name: ("name", "text")}, _datacite)
