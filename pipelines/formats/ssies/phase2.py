"""The DMSP SSIES Phase II database: plasma parameters, as the public archive serves them."""

from collections.abc import Iterator

from ....parsers.core.content import Content
from ....parsers.core.errors import FormatError
from ....parsers.ssies.minutes import Phase2Minutes
from ....parsers.ssies.phase2 import is_phase2, read_phase2
from ..contract import Exactness, Item, ReadOptions
from .items import ARCHIVE, DERIVED, Normaliser, ssies_format

PHASE2, REDUCED = "ssies-phase2", "ssies-reduced"
"""The second is never detected: it is the same layout, given as the format when ionodb made the file."""


def _detect(content: Content) -> str | None:
    return PHASE2 if is_phase2(content.head) else None


def _normalise(content: Content, format_name: str, options: ReadOptions) -> Iterator[Item]:
    normaliser = Normaliser(DERIVED if format_name == REDUCED else ARCHIVE)
    before: list[Phase2Minutes] = []
    held: list[Phase2Minutes] = []  # until the next piece tells where its last minute leads
    damage = None
    try:
        for piece in read_phase2(content.rewind(), normaliser.oddities):
            yield from normaliser.phase2(held, [*before, *piece])
            before, held = held, piece
    except FormatError as error:
        damage = error
    yield from normaliser.phase2(held, before)
    yield from normaliser.notes()
    if damage:
        raise damage


def _exactness(format_name: str) -> Exactness:
    return Exactness.REDUCED if format_name == REDUCED else Exactness.ORIGINAL


FORMAT = ssies_format(PHASE2, 2, (PHASE2, REDUCED), "the document and another reader", _detect, _normalise, _exactness)
