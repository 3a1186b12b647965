"""CEDAR files packed and unpacked word by word from the format's document, with none of the product's code."""

import struct
from dataclasses import dataclass, field
from functools import reduce
from operator import xor

import numpy as np

from ionodb.parsers.core.content import Content
from ionodb.pipelines.export.run import export
from ionodb.pipelines.formats.cedar.reader import FORMAT
from ionodb.pipelines.formats.contract import Header, Note, ReadOptions, Records
from ionodb.pipelines.selection.terms import Selection

FLAVOURS = ("cbf", "blocked", "unblocked", "madrigal", "character")
SUFFIXES = dict(zip(FLAVOURS, ("cbf", "blk", "unb", "mad", "asc"), strict=True))
MISSING = -32767
NOON = (1990, 102, 1200, 0, 1990, 102, 1201, 0)
ALL_DAY = (1990, 102, 0, 0, 1990, 102, 2359, 5999)


def at(hour, day=2):
    return (1990, 100 + day, 100 * hour, 0, 1990, 100 + day, 100 * hour + 1, 0)


def whole_day(day):
    return (1990, 100 + day, 0, 0, 1990, 100 + day, 2359, 5999)


def pack(words):
    return struct.pack(f">{len(words)}h", *words)


def unpack(data):
    return list(struct.unpack(f">{len(data) // 2}h", data))


def i6(numbers):
    return [b"".join(b"%6d" % n for n in numbers[first : first + 20]) for first in range(0, len(numbers), 20)]


@dataclass
class Data:
    """`one` and `two` are dicts, or lists of pairs: a code and its word, or its column of words."""

    one: object = ()
    two: object = ()
    times: tuple = NOON
    kinst: int = 72
    kindat: int = 6000
    extra: tuple = ()
    dummy: tuple = ()

    def _parts(self, inserted=()):
        one, two = (list(part.items() if isinstance(part, dict) else part) for part in (self.one, self.two))
        rows = [list(row) for row in zip(*(column for _, column in two), strict=True)]
        counts = [16 + len(inserted) + len(self.extra), len(one), len(two), len(rows)]
        prologue = [self.kinst, self.kindat, *self.times, *counts, *inserted, *self.extra]
        return prologue, [[code for code, _ in one], [word for _, word in one], [code for code, _ in two], *rows]

    def words(self, madrigal=False):
        prologue, lists = self._parts((0, 1, 2, 3, 4) if madrigal else ())
        words = [1002, *prologue, *(word for listed in lists for word in listed), *self.dummy]
        return [len(words) + 1, *words]

    def lines(self):
        prologue, lists = self._parts()
        body = [line for listed in lists for line in i6(listed)]
        return i6([len(i6([0, 0, *prologue])) + len(body), 1101, *prologue]) + body


@dataclass
class Text:
    cards: list = field(default_factory=list)
    header: bool = True
    times: tuple = ALL_DAY
    kinst: int = 72
    kindat: int = 6000
    dummy: tuple = ()

    def _cards(self):
        return [card if isinstance(card, bytes) else card.encode() for card in self.cards]

    def words(self, madrigal=False):
        counts = [21, 0, 0, 0, 0, 1, 2, 3, 4] if madrigal else [16 * self.header]
        prologue = [3002 if self.header else 2001, self.kinst, self.kindat, *self.times, *counts]
        text = unpack(b"".join(card.ljust(80) for card in self._cards()))
        words = [*prologue, *[0] * (39 - len(prologue)), *text, *self.dummy]
        return [len(words) + 1, *words]

    def lines(self):
        prologue = [len(self.cards) + 1, 3101 if self.header else 2101, self.kinst, self.kindat, *self.times]
        return i6(prologue + [16, 0, 0] * self.header) + self._cards()


def catalogue(*cards, **options):
    return Text(list(cards), header=False, **options)


def kod(code, description, scale, unit="", letter="M"):
    return f"KOD{letter}(1) {17:8}{code:8} {description:39}{scale:8}{unit}"


def with_checksum(words):
    return [*words, reduce(xor, words)]


def block(records):
    words = [word for record in records for word in record.words()]
    return pack(with_checksum([len(words) + 2, *words]))


def cos(*files):
    """Each file is a list of blocks. Unused bits are given as none and padding is not zero, as in real files."""
    stream = []
    for blocks in files:
        for data in blocks:
            data += b"\x55" * (-len(data) % 8)
            stream += [*(data[n : n + 8] for n in range(0, len(data), 8)), 8]
        stream.append(14)
    stream.append(15)
    out = b""
    for number, first in enumerate(range(0, len(stream), 511)):
        page, following, packed = [0, *stream[first : first + 511]], 0, b""
        for item in reversed(page):
            if isinstance(item, bytes):
                packed, following = item + packed, following + 1
            else:
                packed, following = (item << 60 | (0 if item else number << 9) | following).to_bytes(8) + packed, 0
        out += packed.ljust(4096, b"\x77")
    return out


def madrigal(records):
    words, starts, out = [], [], b""
    for record in records:
        starts.append(len(words))
        words += record.words(madrigal=True)
    words.append(0)
    for first in range(0, len(words), 6716):
        here = [start - first + 3 for start in starts if first <= start < first + 6716] or [0]
        payload = words[first : first + 6716]
        out += pack(with_checksum([len(payload) + 4, here[0], here[-1], *payload])).ljust(13440, b"\0")
    return out


def character(records):
    return b"".join(line + b"\n" for record in records for line in record.lines())


def dataset(records, flavour="unblocked", per_block=2):
    if flavour in ("cbf", "blocked"):
        blocks = [block(records[n : n + per_block]) for n in range(0, len(records), per_block)]
        return cos(blocks) if flavour == "cbf" else b"".join(blocks)
    if flavour == "unblocked":
        return b"".join(pack(record.words()) for record in records)
    return madrigal(records) if flavour == "madrigal" else character(records)


def records_of(data):
    """The records of an unblocked file, as lists of words."""
    words, found, position = np.frombuffer(data, ">i2").tolist(), [], 0
    while position < len(words):
        found.append(words[position : position + words[position]])
        position += words[position]
    return found


def cards_of(record):
    text = pack(record[40:]).decode("latin-1")
    return [text[n : n + 80].rstrip() for n in range(0, len(text), 80)]


def arrays_of(record):
    """A data record's 1-D words and 2-D columns, by code."""
    lprol, jpar, mpar, nrow = record[12:16]
    one, two = record[lprol : lprol + 2 * jpar], record[lprol + 2 * jpar :][: mpar * (nrow + 1)]
    return dict(zip(one[:jpar], one[jpar:], strict=True)), {two[n]: two[mpar + n :: mpar] for n in range(mpar)}


def items(data, flavour=None, **options):
    content = Content.of(data)
    return FORMAT.normalise(content, flavour or FORMAT.detect(content), ReadOptions(**options))


@dataclass
class Read:
    """What the reader makes of some bytes."""

    cells: dict
    """By record, row and signed code: a number, `assumed` or `bad`."""
    parameters: dict
    times: dict
    headers: list
    notes: list


def gather(read_items):
    found = Read({}, {}, {}, [], [])
    for item in read_items:
        if isinstance(item, Header):
            found.headers.append(item)
        elif isinstance(item, Note):
            found.notes.append(item.text)
        elif isinstance(item, Records):
            _gather_block(item.block, found)
    return found


def _gather_block(block, found):
    numbers = block.record_id.tolist()
    found.times |= {n: (str(start), str(end)) for n, start, end in zip(numbers, block.start, block.end, strict=True)}
    rows = list(zip(block.record_id[block.row_record()].tolist(), block.row_no().tolist(), strict=True))
    for quantities, places in ((block.scalars, [(n, -1) for n in numbers]), (block.vectors, rows)):
        for q in quantities:
            code = q.parameter.code
            found.parameters[code] = q.parameter
            for signed, values in ((code, q.values), (-code, q.errors)):
                if values is not None:
                    found.cells |= {(*p, signed): v for p, v in zip(places, values.tolist(), strict=True) if v == v}
            for index in np.flatnonzero(q.quality) if q.quality is not None else ():
                found.cells[(*places[index], -code)] = ("assumed", "bad")[q.quality[index] - 1]


def read(data, flavour=None, **options):
    return gather(items(data if isinstance(data, bytes) else dataset(data), flavour, **options))


def exported(database, folder, flavour="unblocked", headers=True, **selection):
    """The bytes of an export, and its report."""
    out = folder / "exported"
    report = export(database, out, Selection(**selection), format=flavour, headers=headers, overwrite=True)
    return out.read_bytes(), report
