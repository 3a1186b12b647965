"""Composing catalogue and header records that are true of some data records."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from ...config import VERSION
from ...config.codes import Parameter, instruments
from ..core.records import BY_PRODUCT
from .cards import (
    BY_PRODUCT_KEYWORD,
    CODE_KEYWORDS,
    DESCRIPTION_KEYWORD,
    MNEMONIC_KEYWORD,
    NAME_KEYWORD,
    TABLE_KEYWORD,
    UNIT_KEYWORD,
    CodeCard,
    after_keyword,
    card_text,
    keyword_of,
    read_description,
)
from .layout import Kind
from .meaning import TABLES, described, is_site_code, means_as_in, merged_ratios, resolve
from .records import BINARY_KREC, CARD_BYTES, CARD_WORDS, CATALOGUE, HEADER, TextRecord, encode_times

Span = tuple[np.datetime64, np.datetime64]

_TIME_CARDS = [
    (f"I{edge}{part}", f"{when} {what}")
    for edge, when in (("B", "Beginning"), ("E", "Ending"))
    for part, what in (("YR", "year"), ("DT", "month and day"), ("HM", "UT hour and minute"), ("CS", "centisecond"))
]
# What a source says of its own records' layout and times, which need not hold for a part of them.
_STRUCTURAL = re.compile(
    r"KREC[CH]?|KINSTE?|MODEXP|KINDAT|I[BE](YR|DT|HM|CS)[ET]?|LPROL|JPAR|MPAR|NROW|KOD[SM]\b.*", re.I
)
_EXTENTS = re.compile(r"(ALT|GGLAT|GGLON|GMLAT|GMLON|PL)[12]")
_KEPT_KEYWORD = re.compile(r"C.*|TIMCY|PRODTYP|VERNO|REVNO")
_OWN_KEYWORDS = (TABLE_KEYWORD, NAME_KEYWORD, BY_PRODUCT_KEYWORD, *CODE_KEYWORDS)
_ORIGIN = "Written by ionodb"
_SPECIAL_WORDS = "-32767 is missing. An error of -32766 means assumed, 32767 known bad."
_QUOTING = "The cards below are those of"
_OWN_COMMENTS = (_ORIGIN, _SPECIAL_WORDS, _QUOTING)
_LETTERS = str.maketrans({"ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "ß": "ss", "°": " deg", "µ": "u", "\u2013": "-"})
EXTENT_CARDS = {110: ("ALT", "km", "altitude"), 160: ("GGLAT", "degrees", "geographic latitude")}


@dataclass(frozen=True)
class Quoted:
    """The cards of a source's own catalogue or header."""

    source: str
    cards: Sequence[bytes] = ()


@dataclass
class Contents:
    """What a header describes."""

    kind: Kind
    parameters: Mapping[int, Parameter]
    span: Span
    by_product: bool = False
    lprol: int = 16
    comments: dict[str, None] = field(default_factory=dict)
    extents: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The least and greatest value of those of EXTENT_CARDS that it has."""


def plain(text: str) -> str:
    """Printable ASCII, as the format asks."""
    if text.isascii() and text.isprintable():
        return text
    letters = (c for c in unicodedata.normalize("NFKD", text.translate(_LETTERS)) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else " " if c.isspace() or c < " " else "?" for c in letters)


def _wrapped(lead: str, text: str) -> list[str]:
    lines = textwrap.wrap(plain(text), CARD_BYTES - len(lead), break_on_hyphens=False)
    return [lead + line for line in lines]


def _comment(text: str, keyword: str = "C") -> list[str]:
    return _wrapped(f"{keyword:<9}", text)


def _card(keyword: str, numbers: Sequence[object], text: str) -> str:
    return (f"{keyword:<8}" + "".join(f"{number:>8}" for number in numbers) + f" {plain(text)}")[:CARD_BYTES]


def _quoted(quoted: Quoted | None) -> Iterator[str | bytes]:
    """A source's descriptive cards. Its extents, and text that has no keyword, become comments."""
    kept: list[str | bytes] = []
    ours = bool(quoted and any(_ORIGIN.encode() in card for card in quoted.cards))
    for card in quoted.cards if quoted else ():
        text = card_text(card)
        keyword = keyword_of(text)
        if _STRUCTURAL.fullmatch(keyword) or keyword in _OWN_KEYWORDS or any(said in text for said in _OWN_COMMENTS):
            continue
        if _EXTENTS.fullmatch(keyword):
            kept += [] if ours else _comment(f"Of the whole source: {' '.join(text.split())}")
        elif _KEPT_KEYWORD.fullmatch(keyword) and len(card) <= CARD_BYTES and text.isprintable():
            kept.append(card if text.isascii() else plain(text)[:CARD_BYTES])
        else:
            kept += _comment(text, keyword if len(keyword) > 1 and keyword[0] == "C" and keyword.isupper() else "C")
    if kept and quoted:
        yield from _comment(f"{_QUOTING} {quoted.source}.")
        yield from kept


def _said_of(keyword: str, quoted: Quoted | None) -> str:
    """The words on a source's card, after its numbers."""
    texts = map(card_text, quoted.cards if quoted else ())
    said = next((after_keyword(text) for text in texts if keyword_of(text) == keyword), "")
    return re.sub(r"^(?: +-?\d+\b){0,2}", "", said).strip()


def _record(kind: str, words: Sequence[int], cards: Iterable[str | bytes]) -> TextRecord:
    prologue = (0, BINARY_KREC[kind], *words, *[0] * (CARD_WORDS - 2 - len(words)))
    return TextRecord(0, kind, prologue, [(c.encode() if isinstance(c, str) else c).rstrip(b" ") for c in cards])


def _time_words(span: Span) -> list[int]:
    words: list[int] = encode_times(np.array(span, "datetime64[us]")).ravel().tolist()
    return words


def _instrument_name(kinst: int) -> str:
    return instruments()[kinst].name if kinst in instruments() else "An instrument that is in no list"


def _extent_cards(contents: Sequence[Contents]) -> Iterator[str]:
    for code, (keyword, unit, what) in EXTENT_CARDS.items():
        if extents := [part.extents[code] for part in contents if code in part.extents]:
            least, most = min(low for low, _ in extents), max(high for _, high in extents)
            yield _card(
                f"{keyword}1", [f"{np.floor(least * 10 + 1e-6) / 10:.1f}"], f"{unit}, lowest {what} in these records"
            )
            yield _card(
                f"{keyword}2", [f"{np.ceil(most * 10 - 1e-6) / 10:.1f}"], f"{unit}, highest {what} in these records"
            )


def catalogue(kinst: int, modexp: int, name: str, contents: Sequence[Contents], quoted: Quoted | None) -> TextRecord:
    times = _time_words((min(part.span[0] for part in contents), max(part.span[1] for part in contents)))
    cards = [
        _card("KRECC", [BINARY_KREC[CATALOGUE]], "Catalogue record, version 1"),
        _card("KINSTE", [kinst], _instrument_name(kinst)),
        _card("MODEXP", [modexp], _said_of("MODEXP", quoted)),
        *_comment(name, NAME_KEYWORD),
        *_extent_cards(contents),
        *(_card(f"{keyword}E", [word], what) for (keyword, what), word in zip(_TIME_CARDS, times, strict=True)),
        *_comment(f"{_ORIGIN} {VERSION}, for the data records in this file."),
        *_quoted(quoted),
    ]
    return _record(CATALOGUE, [kinst, modexp, *times], cards)


def _scale_text(scale: float | None) -> str:
    if scale is None:
        return ""
    _, digits, exponent = Decimal(repr(float(scale))).normalize().as_tuple()
    first, *rest = map(str, digits)
    return f"{first}.{''.join(rest)}E{int(exponent) + len(rest):+03d}"


def _description(parameter: Parameter) -> str:
    """Readers tell an increment by its description."""
    said = plain(described(parameter))
    if parameter.is_increment and not CodeCard(said, None, "").is_increment:
        return f"Additional increment to code {parameter.code - 1}"
    return said


def _shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3].rsplit(" ", 1)[0].rstrip(",") + "..."


def _kod_cards(contents: Contents) -> Iterator[str]:
    position = contents.lprol + 1
    for letter, codes in zip("SM", contents.kind.codes, strict=True):
        for number, code in enumerate(codes):
            keyword, parameter = f"KOD{letter}({number + 1})", contents.parameters.get(abs(code))
            lead = f"{keyword}{position + number:>{16 - len(keyword)}}{code:>8} "
            if parameter is None:
                yield lead
                continue
            said = _description(parameter) if code > 0 else f"Error: {_description(parameter)}"
            scale, unit = _scale_text(parameter.scale), plain(parameter.unit)[:8] if parameter.scale else ""
            width = 39 - max(len(scale) - 7, 0)  # a long scale takes room from the description
            yield f"{lead}{_shortened(said, width - 1):<{width}}{scale:<7} {unit}"
        position += 2 * len(codes)


def _table_of(parameters: Collection[Parameter]) -> str:
    """One in which every standard code means what is meant, if there is one; else the one that most came from."""
    counts = Counter(parameter.code_table for parameter in parameters)
    standard = [parameter for parameter in parameters if not is_site_code(parameter.code)]
    fitting = {table: sum(means_as_in(parameter, table) for parameter in standard) for table in TABLES}
    return max(TABLES, key=lambda table: (fitting[table] == len(standard), counts[table], fitting[table]))


def _code_cards(contents: Contents) -> list[str]:
    """The table, the KOD cards, and the whole name, unit and description of each code that those do not pin down."""
    table = _table_of(contents.parameters.values())
    cards = [f"{TABLE_KEYWORD:<9}{table} is the table of parameter codes that applies", *_kod_cards(contents)]
    briefly = read_description(cards).codes
    understood, ratios = resolve(contents.kind.codes, briefly, table).parameters, merged_ratios(contents.parameters)
    for code, parameter in contents.parameters.items():
        read = understood.get(code, parameter)
        if not parameter.scale or (read.code_table, read.scale) == (parameter.code_table, parameter.scale):
            continue
        facts = {UNIT_KEYWORD: parameter.unit} if parameter.unit != briefly[code].unit else {}
        if code - 1 not in ratios or not is_site_code(code):  # an increment that is added in needs no name
            facts[MNEMONIC_KEYWORD] = parameter.mnemonic
            if _description(parameter) != briefly[code].description:
                facts[DESCRIPTION_KEYWORD] = _description(parameter)
        for keyword, fact in facts.items():
            cards += _wrapped(f"{keyword:<8}{code:>8} ", fact)
    return cards


def header(contents: Contents, quoted: Quoted | None) -> TextRecord:
    kind, times = contents.kind, _time_words(contents.span)
    jpar, mpar = map(len, kind.codes)
    cards = [
        _card("KRECH", ["", BINARY_KREC[HEADER]], "Header record, version 2"),
        _card("KINST", [3, kind.kinst], _instrument_name(kind.kinst)),
        _card("KINDAT", [4, kind.kindat], _said_of("KINDAT", quoted)),
        *(_card(f"{keyword}T", ["", word], what) for (keyword, what), word in zip(_TIME_CARDS, times, strict=True)),
        _card("LPROL", [13, contents.lprol], "Length of the prologue of data records"),
        _card("JPAR", [14, jpar], "Number of single-valued parameters"),
        _card("MPAR", [15, mpar], "Number of multiple-valued parameters"),
        *_code_cards(contents),
        *(_comment(BY_PRODUCT, BY_PRODUCT_KEYWORD) if contents.by_product else ()),
        *_comment(f"{_ORIGIN} {VERSION}, for the data records in this file."),
        *_comment(_SPECIAL_WORDS),
        *(card for comment in contents.comments for card in _comment(comment)),
        *_quoted(quoted),
    ]
    return _record(HEADER, [kind.kinst, kind.kindat, *times, contents.lprol, jpar, mpar], cards)
