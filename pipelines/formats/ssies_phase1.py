"""The DMSP SSIES Phase I database: raw telemetry with its ephemeris."""

from collections.abc import Iterator

from ...parsers.content import Content
from ...parsers.errors import FormatError
from ...parsers.ssies.phase1 import find_form, read_phase1
from ...parsers.ssies.words import Form
from .contract import Item, ReadOptions
from .ssies_items import Normaliser, ssies_format

FORMS = {"ssies-phase1": Form.PACKED, "ssies-phase1-characters": Form.CHARACTERS}


def _detect(content: Content) -> str | None:
    found = find_form(content.head, content.size)
    return next((name for name, form in FORMS.items() if form is found), None)


def _normalise(content: Content, format_name: str, options: ReadOptions) -> Iterator[Item]:
    normaliser = Normaliser()
    form = find_form(content.head, content.size) or FORMS[format_name]  # --format ssies-phase1 means either form
    try:
        for minutes in read_phase1(content.rewind(), form, normaliser.oddities):
            yield from normaliser.phase1(minutes)
    except FormatError:
        yield from normaliser.notes()
        raise
    yield from normaliser.notes()


FORMAT = ssies_format("ssies_phase1", 1, tuple(FORMS), "checked against the document alone", _detect, _normalise)
