"""Whom a file credits, and how catalogue and header cards say it in any format that has them."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from itertools import takewhile

from ...models.tables.core import header_cards
from ...parsers.cedar.cards import after_keyword

FINAL, PRELIMINARY, UNKNOWN = "final", "preliminary", "unknown"
SEPARATOR = "; "
OWN_KEYWORD = "CCREDIT"

Pairs = Sequence[tuple[str, str]]
Stated = Mapping[str, Sequence[Pairs]]
"""By table, the names and texts of each distinct header, or of the whole file."""

_OWN_WIDTH = 70
_IDENTIFIER = re.compile(r"\b(?:(?:doi|handle|hdl):\s*|https?://|(?=10\.\d{4,9}/))[^\s;,]+", re.I)
_NO_ONE = re.compile(r"unknown|none|n/?a|\W*", re.I)
_EARLY = re.compile(r"prelim|real[- ]?time|quick[- ]?look|provisional|\b(not|non|pre)[- ]?(yet )?final", re.I)
_FINAL = re.compile(r"final\b(?!.*\b(pending|await|not yet|to come|to follow))", re.I)
_HEADINGS = {
    "contact": re.compile(r"for (?:more|further) information,? contact:?(.*)", re.I),
    "acknowledgement": re.compile(r"acknowledge?ments?:(.*)", re.I),
    "analyst": re.compile(r"analyst:(.*)", re.I),
}
_LONGEST_BLOCK = 12


@dataclass(frozen=True)
class Credit:
    """A row of `file_credits`."""

    pi: str | None = None
    status: str = UNKNOWN
    status_text: str | None = None
    citation: str | None = None
    contact: str | None = None
    analyst: str | None = None
    title: str | None = None
    publisher: str | None = None
    year: str | None = None
    acknowledgement: str | None = None

    def beyond(self, other: "Credit") -> dict[str, str]:
        """What it says that the other does not say alike."""
        return {name: text for name, text in asdict(self).items() if text and text != getattr(other, name)}


FIELDS = [field.name for field in fields(Credit)]


@dataclass(frozen=True)
class CreditSource:
    """Where a format's files give credit. It reads rows alone, so that a database needs no source file for it."""

    columns: Mapping[str, tuple[str, str]]
    """By table, the column of names and that of texts."""
    read: Callable[[Stated], Credit]


def joined(texts: Iterable[str | None]) -> str | None:
    """Each entry once, without those that only say that there is none."""
    entries = (" ".join(entry.split()) for text in texts for entry in (text or "").split(SEPARATOR))
    return SEPARATOR.join(dict.fromkeys(entry for entry in entries if not _NO_ONE.fullmatch(entry))) or None


def common_status(statuses: Iterable[str]) -> str:
    """Of data from several sources: final only if all are."""
    found = set(statuses)
    return PRELIMINARY if PRELIMINARY in found else FINAL if found == {FINAL} else UNKNOWN


def merged(parts: Sequence[Credit]) -> Credit:
    texts = {name: joined(getattr(part, name) for part in parts) for name in FIELDS if not name.startswith("status")}
    said = SEPARATOR.join(dict.fromkeys(part.status_text for part in parts if part.status_text))
    return Credit(**texts, status=common_status(part.status for part in parts), status_text=said or None)


def status_of(text: str) -> str:
    return FINAL if _FINAL.match(text.strip()) else PRELIMINARY if _EARLY.search(text) else UNKNOWN


def restated(stated: Mapping[str, object]) -> Credit:
    """What an export of ours says of its sources."""
    texts = {name: text for name, text in stated.items() if name in FIELDS and isinstance(text, str)}
    status = texts.pop("status", UNKNOWN)
    return Credit(**texts, status=status if status in (FINAL, PRELIMINARY) else UNKNOWN)


def own_cards(stated: Mapping[str, str]) -> list[bytes]:
    """As JSON, whose escapes bring any name through cards that hold only ASCII."""
    text = json.dumps(stated) if stated else ""
    return [f"{OWN_KEYWORD:<9}{text[n : n + _OWN_WIDTH]}".encode() for n in range(0, len(text), _OWN_WIDTH)]


def _from_own_cards(cards: Pairs) -> list[Credit]:
    text = "".join(card[9:].ljust(_OWN_WIDTH) for keyword, card in cards if keyword == OWN_KEYWORD)
    found = []
    with suppress(ValueError, RecursionError):  # another program may use the keyword for anything
        while (text := text.lstrip()).startswith("{"):
            stated, end = json.JSONDecoder().raw_decode(text)
            found.append(restated(stated))
            text = text[end:]
    return found


def _blocks(cards: Pairs) -> Iterator[tuple[str, str]]:
    """The comments under a heading, down to a blank line or a card that has a keyword."""
    lines = [(card.lstrip()[1:] if keyword == "C" else card).strip() for keyword, card in cards]
    for place, line in enumerate(lines):
        for name, heading in _HEADINGS.items():
            if found := heading.fullmatch(line):
                first = place + 1 + (not found[1] and lines[place + 1 : place + 2] == [""])
                following = takewhile(
                    lambda n: re.search(r"[^\W_]", lines[n]) and cards[n][0] in ("C", "") and "ANDATE" not in lines[n],
                    range(first, min(first + _LONGEST_BLOCK, len(lines))),
                )
                block = filter(None, [found[1].strip(), *(lines[n] for n in following)])
                yield name, (" " if name == "acknowledgement" else ", ").join(block)


def _from_cards(cards: Pairs) -> Credit:
    said: dict[str, list[str]] = {name: [] for name in ("pi", "citation", *_HEADINGS)}
    for name, wanted in (("pi", "CPI"), ("analyst", "CANALYST")):
        for text in (after_keyword(card) for keyword, card in cards if keyword == wanted):
            if _IDENTIFIER.fullmatch(text.strip()):  # EISCAT has its handle in place of a person
                said["citation"].append(text)
            else:
                said[name].append(text)
    for name, text in _blocks(cards):
        said[name].append(text)
    return Credit(status=UNKNOWN, **{name: joined(texts) for name, texts in said.items()})


def credit_in_cards(stated: Stated) -> Credit:
    headers = stated.get(header_cards.name, ())
    own = [_from_own_cards(cards) for cards in headers]
    credit = merged([*(part for parts in own for part in parts), *map(_from_cards, headers)])
    # An export has a catalogue for each source, and one that states no status leaves that of the whole open.
    is_catalogue = (any(keyword == "KRECC" for keyword, _ in cards) for cards in headers)
    statuses = (common_status(p.status for p in parts) for parts, asked in zip(own, is_catalogue, strict=True) if asked)
    return replace(credit, status=common_status(statuses))


CARDS = CreditSource({header_cards.name: ("keyword", "text")}, credit_in_cards)
