"""The cards of catalogue and header records: their keywords, numbers and descriptions of codes."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .records import CATALOGUE

# Comment cards of our own, which say what the format's cards have no room for.
TABLE_KEYWORD, NAME_KEYWORD, BY_PRODUCT_KEYWORD = "CTABLE", "CEXPNAME", "CBYPROD"
MNEMONIC_KEYWORD, UNIT_KEYWORD, DESCRIPTION_KEYWORD = "CMNEMON", "CUNIT", "CDESCR"
CODE_KEYWORDS = (MNEMONIC_KEYWORD, UNIT_KEYWORD, DESCRIPTION_KEYWORD)

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d+)?"
_FLAGS = re.ASCII | re.IGNORECASE
_KEYWORD = re.compile(r" ?(KOD[SM] ?\( *\d+ *\))|\s{0,2}(\S{1,8})")
_KOD = re.compile(r" ?KOD([SM]) ?\( *\d+ *\) *(?:\d+(?: +|(?=-)))?(-?\d{1,5})(?![\d.])", _FLAGS)
_WHOLE_NUMBER = re.compile(_NUMBER, _FLAGS)
_TOKEN = re.compile(rf"(?<= ){_NUMBER}", _FLAGS)
_LOOSE_SCALE = re.compile(r"(?<= )(\d*\.?\d*[ED][+-]?\d+|\d+\.\d*|\.\d+)(?: +(\S+(?: \S+)?)|([A-Z%]\S*))? *$", _FLAGS)
_POWER_OF_TEN = re.compile(r"1(?:\.0*(?:[ED][+-]?\d+)?|[ED][+-]?\d+)", _FLAGS)
_INCREMENT = re.compile(r"\badd(?:itiona|t?'?n)?'?l?\.? +incr", _FLAGS)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_LOOSE_COLUMN, _SCALE_COLUMN, _UNIT_COLUMN = 56, 64, 72


def card_text(card: bytes) -> str:
    """The format asks for ASCII. Other bytes are read as UTF-8 where they can be, else as Western European."""
    text = card.decode() if card.isascii() else card.decode(errors="surrogateescape").translate(_WESTERN)
    return text.replace("\0", " ").rstrip(" ")


def is_guessed(card: bytes) -> bool:
    """It has bytes that are not UTF-8, and so belong to a code page that the file does not name."""
    return card.decode(errors="ignore").encode() != card


def keyword_of(text: str) -> str:
    """Columns 1 to 8, up to the first blank. Real files shift their cards a column, and comment from column 3."""
    found = _KEYWORD.match(text)
    return (found[1] or found[2]) if found else ""


def after_keyword(text: str) -> str:
    found = _KEYWORD.match(text)
    return text[found.end() :] if found else text


def _number(text: str) -> float | None:
    if not _WHOLE_NUMBER.fullmatch(text):
        return None
    number = float(text.upper().replace("D", "E"))
    return number if math.isfinite(number) else None


def card_value(text: str, kind: str) -> float | None:
    """The number in a catalogue card's columns 9 to 16, or in a header card's 17 to 24, give or take a column."""
    keyword = keyword_of(text)
    if kod := _KOD.match(text):
        return float(kod[2])
    if not keyword or keyword[0] in "Cc":
        return None
    offset = len(text) - len(after_keyword(text))
    numbers = []
    for token in re.finditer(r"\S+", text[offset:]):
        number = _number(token[0])
        if number is None or offset + token.start() >= 24:
            break
        numbers.append((number, offset + token.start()))
    if kind == CATALOGUE:
        return numbers[0][0] if numbers else None
    if len(numbers) == 1 and keyword == "NROW" and numbers[0][1] < 17:  # only the word's position is given
        return None
    return numbers[:2][-1][0] if numbers else None


@dataclass(frozen=True)
class CodeCard:
    """What a header says of one code."""

    description: str
    scale: float | None
    unit: str
    mnemonic: str = ""

    @property
    def is_increment(self) -> bool:
        return bool(_INCREMENT.search(self.description))


def _code_card(text: str, first: int) -> CodeCard:
    """By the format's columns if the card keeps to them, give or take one; else by what ends the card."""
    shift = int(text.startswith(" "))
    scale_at, unit_at = _SCALE_COLUMN + shift, _UNIT_COLUMN + shift
    scale = _number(text[scale_at:unit_at].strip())
    # Some files begin the description a column late, so that a full one runs up to the scale, even with a digit.
    if text[scale_at : scale_at + 1] not in " .+" and _POWER_OF_TEN.fullmatch(
        late := text[scale_at + 1 : unit_at + 1].rstrip()
    ):
        scale, scale_at, unit_at = _number(late), scale_at + 1, unit_at + 1
    runs_on = any(number.start() < unit_at < number.end() for number in _TOKEN.finditer(text))
    found = _LOOSE_SCALE.search(text, first)
    if scale and not runs_on:
        description, unit = text[first:scale_at], text[unit_at:]
    elif found and (found.start() >= _LOOSE_COLUMN or found[1].strip("0123456789.")):  # not the 0.5 of "Lag 0.5"
        description, scale, unit = text[first : found.start()], _number(found[1]), found[2] or found[3] or ""
    else:
        description, scale, unit = text[first:], None, ""
    usable = scale is not None and 1e-100 < scale < 1e100
    return CodeCard(description.strip(), scale if usable else None, "" if unit.strip() == "N/A" else unit.strip())


@dataclass(frozen=True)
class Description:
    """What a header says of the data records' words."""

    codes: dict[int, CodeCard] = field(default_factory=dict)
    """By positive code. An error's card counts only where its parameter has none."""
    layout: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())
    """The signed 1-D and 2-D codes."""
    table: str | None = None
    by_product: bool = False


def read_description(texts: Sequence[str]) -> Description:
    cards: dict[int, CodeCard] = {}
    layout: dict[str, list[int]] = {"S": [], "M": []}
    more: dict[tuple[int, str], list[str]] = {}
    table = None
    for text in texts:
        keyword = keyword_of(text)
        if kod := _KOD.match(text):
            layout[kod[1].upper()].append(int(kod[2]))
            cards.setdefault(int(kod[2]), _code_card(text, kod.end()))
        elif keyword == TABLE_KEYWORD:
            table = next(iter(after_keyword(text).split()), None)
        elif keyword in CODE_KEYWORDS and (digits := text[8:16].strip()).isascii() and digits.isdigit():
            more.setdefault((int(digits), keyword), []).append(text[17:])
    codes = {-code: card for code, card in cards.items() if code < 0} | {c: card for c, card in cards.items() if c > 0}
    for (code, keyword), parts in more.items():
        if code in codes:
            mnemonic, unit, description = (" ".join(parts) if keyword == name else "" for name in CODE_KEYWORDS)
            card = codes[code]
            codes[code] = replace(
                card,
                mnemonic=mnemonic or card.mnemonic,
                unit=unit or card.unit,
                description=description or card.description,
            )
    by_product = any(text.startswith(BY_PRODUCT_KEYWORD) for text in texts)
    return Description(codes, (tuple(layout["S"]), tuple(layout["M"])), table, by_product)
