"""The rows of `plasma` and `neutrals` that a block of records gives."""

from collections.abc import Iterator

from ...parsers.records import RecordBlock
from ..formats.contract import Rows


def derived_rows(block: RecordBlock) -> Iterator[Rows]:
    yield from ()
