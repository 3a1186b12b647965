"""The DMSP SSIES Phase I database: raw telemetry with its ephemeris."""

from collections.abc import Iterator

from ....parsers.core.content import Content
from ....parsers.core.errors import FormatError
from ....parsers.ssies.phase1 import find_form, read_phase1
from ....parsers.ssies.words import Form, first_wide_byte
from ..contract import Item, ReadOptions
from .items import Normaliser, ssies_format

NAME = "ssies-phase1"


def _detect(content: Content) -> str | None:
    return NAME if find_form(content.head, content.size) else None


def _normalise(content: Content, format_name: str, options: ReadOptions) -> Iterator[Item]:
    unrecognised = Form.CHARACTERS if first_wide_byte(content.head) is None else Form.PACKED  # under --format
    form = find_form(content.head, content.size) or unrecognised
    normaliser = Normaliser(word_form=form.value)
    try:
        for minutes in read_phase1(content.rewind(), form, normaliser.oddities):
            yield from normaliser.phase1(minutes)
    except FormatError:
        yield from normaliser.notes()
        raise
    yield from normaliser.notes()


FORMAT = ssies_format(NAME, 2, (NAME,), "the document alone", _detect, _normalise)
