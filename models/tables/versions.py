"""Which records are versions of others, and so are not preferred."""

from ..base import View, WideSource, record_id, table

outranked_records = table(
    "outranked_records",
    "The records of which another file has the preferred version.",
    record_id(),
)

VIEWS: list[View] = []
SOURCES: list[WideSource] = []
