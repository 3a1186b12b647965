"""`Experiment Notes`: the cards of catalogue and header records, each record behind a line that announces it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

CARD_BYTES = 80
_TITLES = {"catalogue": "Catalog", "header": "Header"}
_TITLE = re.compile(rb"(Catalog|Header) information from record \d+:")


@dataclass(frozen=True)
class Section:
    kind: str
    """`catalogue` or `header`."""
    lines: Sequence[bytes]


def is_title(line: bytes) -> bool:
    return _TITLE.match(line) is not None


def split_notes(lines: Iterable[bytes]) -> list[Section]:
    """The records, each with its title line. Text before any title is a record too, unless it is blank."""
    groups: list[list[bytes]] = []
    for line in lines:
        if not groups or is_title(line):
            groups.append([])
        groups[-1].append(line)
    return [
        Section("catalogue" if _is_catalogue(group) else "header", group)
        for group in groups
        if any(line.strip() for line in group)
    ]


def _is_catalogue(lines: Sequence[bytes]) -> bool:
    return lines[0].startswith(b"Catalog") if is_title(lines[0]) else any(line.startswith(b"KRECC") for line in lines)


def titled(section: Section, number: int) -> list[bytes]:
    """A record's lines as Madrigal writes them: behind a title, and padded to a card's width unless blank."""
    lines = [line.ljust(CARD_BYTES) if line and not is_title(line) else line for line in section.lines]
    if lines and is_title(lines[0]):
        return lines
    return [f"{_TITLES[section.kind]} information from record {number}:".encode(), b"", *lines, b""]


def cards_of_texts(catalogue: str, header: str) -> list[bytes]:
    """The lines of netCDF's two attributes. Madrigal joins cards with nothing between them, and we with line ends."""
    lines: list[str] = []
    for kind, text in (("catalogue", catalogue), ("header", header)):
        parts = re.split(f"({_TITLE.pattern.decode().replace('(', '(?:')})", text)
        if parts[0].strip() and (lines or kind == "catalogue"):
            lines.append(f"{_TITLES[kind]} information from record {int(bool(lines))}:")
        for part in filter(str.strip, parts):
            lines += part.split("\n") if "\n" in part else re.findall(f".{{1,{CARD_BYTES}}}", part)
    return [line.encode() for line in lines]


def card_number(lines: Iterable[bytes], keyword: str) -> int | None:
    """The code on the first card with a keyword such as KINST. It may follow the number of its word."""
    pattern = re.compile(keyword.encode() + rb" +(?:[234] +(?=\d+(?: |$)))?(\d{1,9})(?: |$)")
    return next((int(found[1]) for line in lines if (found := pattern.match(line))), None)
