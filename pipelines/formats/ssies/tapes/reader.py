"""DMSP SSIES agency tapes, which are taken through Phase I as they are read."""

from collections.abc import Iterator

from .....parsers.core.content import Content
from .....parsers.core.errors import FormatError, unexpected
from .....parsers.ssies.tapes.tape import find_form
from .....parsers.ssies.words import Form
from ...contract import Exactness, Item, Note, ReadOptions
from ..items import DERIVED, Normaliser, ssies_format
from .accounts import account_rows, count_verdicts, sum_up
from .phase1 import EditedTape

FORMS = {"ssies-agency": Form.PACKED, "ssies-agency-characters": Form.CHARACTERS}
_FORMAT_OF = {form: name for name, form in FORMS.items()}


def _detect(content: Content) -> str | None:
    form = find_form(content.head)
    return _FORMAT_OF[form] if form else None


def _normalise(content: Content, format_name: str, options: ReadOptions) -> Iterator[Item]:
    settings, form = options.settings.tapes, find_form(content.head) or FORMS[format_name]
    edited = EditedTape(content.rewind(), form, settings)
    damage, counts = edited.tape.damage, count_verdicts(edited)
    if not edited.n_minutes:
        if not edited.tape.playbacks:
            raise damage or unexpected("byte 0", "a header or information record", "none in the whole file")
        # Rejected, not loaded empty, so that it is read again when the settings change.
        nothing = unexpected(f"bytes 0 to {content.size}", "seconds to accept", f"none: {sum_up(edited, counts)}")
        raise FormatError(f"{damage}; {nothing}") if damage else nothing
    normaliser = Normaliser(DERIVED)
    for minutes in edited.minutes():
        yield from normaliser.phase1(minutes)
    yield from account_rows(edited, counts, form, settings)
    yield Note(sum_up(edited, counts))
    if damage:
        raise damage


FORMAT = ssies_format(
    "ssies-agency", 1, tuple(FORMS), "the document alone", _detect, _normalise, lambda _: Exactness.SECONDARY
)
