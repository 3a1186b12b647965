"""What a file says in words of how its instrument was set up."""

import re
from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from ...models.reading import in_pieces
from ...models.tables.core import header_cards, header_entries

Setups = Mapping[int, Mapping[str, str]]
"""By file id. Files that give different words for one thing are no versions of one another."""

_MODE = re.compile(r"(\S+) pulse code (\S+)")


def radar_setup(antenna: str | None, pulse_code: str | None) -> dict[str, str]:
    """A letter after an antenna's three names a set of codes, not another antenna."""
    said = {"antenna": (antenna or "")[:3], "pulse code": pulse_code or ""}
    return {name: text.lower() for name, text in said.items() if text}


def setups_in_cards(connection: sa.Connection, file_ids: Sequence[int]) -> Setups:
    """From a card such as `CMODEXP EISCAT 42m pulse code tau7`, where a file has just one such mode."""
    cards = sa.select(header_entries.c.file_id, header_cards.c.text).where(header_cards.c.keyword == "CMODEXP")
    cards = cards.join_from(header_entries, header_cards, header_cards.c.header_id == header_entries.c.record_id)
    modes: dict[int, set[tuple[str, str]]] = {}
    for ids in in_pieces(file_ids):
        for file_id, text in connection.execute(cards.where(header_entries.c.file_id.in_(ids))):
            modes.setdefault(file_id, set()).update(_MODE.findall(text or ""))
    return {file_id: radar_setup(*found.pop()) for file_id, found in modes.items() if len(found) == 1}
