"""Character files as people have them."""

import numpy as np
import pytest

from ionodb.parsers.cedar.fields import read_fields
from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError
from ionodb.pipelines.formats.cedar.reader import FORMAT
from tests.support.cedar_files import Data, Text, catalogue, character, read

CARDS = ["CPI      Åse Løkke", "", " C  shifted", "C" + "-" * 79, "     1     2", ""]
RECORDS = [
    catalogue(*CARDS),
    Text(["C        a header"]),
    Data(
        {3200 + n: -32768 + n * 2 for n in range(23)}, {110: [150, 160], 550: [-32767, 32767], -550: [-32767, -32766]}
    ),
    Data({}, {3200 + n: [n, -n] for n in range(40)}),
    Data({130: 1}),
]
TEXT = character(RECORDS).decode()
LINES = TEXT.splitlines()
BY_RECORD = [character([record]).decode() for record in RECORDS]
FOLDED = "".join(line.ljust(120) for line in LINES)


def ended(ending, width=0):
    return "".join(line.ljust(width) + ending for line in LINES)


VARIANTS = {
    "LF": TEXT.encode(),
    "CRLF": ended("\r\n").encode(),
    "CR": ended("\r").encode(),
    "CR CR LF": ended("\r\r\n").encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "marks of joined files": b"".join(part.encode("utf-8-sig") for part in BY_RECORD),
    "Latin-1": TEXT.encode("latin-1"),
    "UTF-16": ended("\r\n").encode("utf-16"),
    "UTF-16 BE": ("\ufeff" + TEXT).encode("utf-16-be"),
    "UTF-16 with no mark": TEXT.encode("utf-16-le"),
    "UTF-32": TEXT.encode("utf-32"),
    "blank lines": ("\n  \n" + "\n\t\n \n".join(BY_RECORD) + "\n\n").encode(),
    "padded to 80": ended("\n", 80).encode(),
    "padded to 120": ended("\r\n", 120).encode(),
    "padded to 133": ended("\n", 133).encode(),
    "no last newline": TEXT.rstrip("\n").encode(),
    "no last CRLF": ended("\r\n").rstrip().encode(),
    "CR and no last LF": ended("\r\n")[:-1].encode(),
    "end-of-file character": ended("\r\n").encode() + b"\x1a",
    "blocks": FOLDED.encode("latin-1"),
    "blocks in UTF-8": b"".join(line.encode().ljust(120) for line in LINES),
    "blocks and blank lines": (" " * 240 + FOLDED + " " * 600).encode("latin-1"),
    "blocks, trimmed, with a newline": (FOLDED.rstrip() + "\n").encode("latin-1"),
    "blocks with a mark": b"\xef\xbb\xbf" + FOLDED.encode("latin-1"),
    "blocks in UTF-16": FOLDED.encode("utf-16"),
    "EBCDIC blocks": FOLDED.encode("cp037"),
    "EBCDIC with NL": ended("\x85").encode("cp037"),
    "EBCDIC with LF": TEXT.encode("cp037"),
    "prologues filled with zeros": "".join(
        (line + "     0" * 20)[:120] + "\n" if line[8:12] in ("1101", "2101", "3101") else line + "\n" for line in LINES
    ).encode(),
}


@pytest.mark.parametrize("reads", [2**21, 37], ids=["at once", "in small reads"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_way_of_saving_gives_the_same(variant, reads, monkeypatch):
    monkeypatch.setattr("ionodb.parsers.cedar.lines._READ_BYTES", reads)
    assert FORMAT.detect(Content.of(VARIANTS[variant])) == "character"
    found, binary = read(VARIANTS[variant]), read(RECORDS)
    assert len(found.cells) == 23 + 4 + 80 + 1
    assert (found.cells, found.times) == (binary.cells, binary.times)
    assert [[card.text for card in header.cards] for header in found.headers] == [CARDS, ["C        a header"]]
    assert [header.prologue[2:] for header in found.headers] == [header.prologue[2:] for header in binary.headers]


def test_a_code_page_is_not_guessed_silently():
    card = "CPI      Zoë".encode() + b" \x93Z\x94"
    found = read([catalogue(card), catalogue(card)])
    assert (found.headers[0].cards[0].text, found.headers[0].cards[0].raw) == ("CPI      Zoë \u201cZ\u201d", card)
    assert [note.split(". ")[0] for note in found.notes] == ["record 0 has text that is neither ASCII nor UTF-8"]
    assert read(VARIANTS["UTF-16"]).notes == []


def test_every_word_is_read():
    lines = read_fields(b"".join(b"%6d\n" % word for word in range(-32768, 32768)))
    assert (lines.counts == 1).all()
    assert np.array_equal(lines.words[:65536], np.arange(-32768, 32768))


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("   +12000034-00005", 3),
        ("    12       ", 1),
        ("", 0),
        ("    12           7", -1),
        ("   12 ", -1),
        ("  1 23", -1),
        ("  - 23", -1),
        ("  --23", -1),
        ("     -", -1),
        ("  12.5", -1),
        (" 32768", -1),
        ("-32769", -1),
        ("655360", -1),
        ("******", -1),
        ("    12  3", -1),
    ],
)
def test_what_counts_as_numbers(line, count):
    assert read_fields(f"     1\n{line}\n     2\n".encode()).counts.tolist() == [1, count, 1]


@pytest.mark.parametrize(
    ("number", "line", "message"),
    [
        (
            16,
            "   150******-32767",
            "(line 16): expected 3 six-character numbers from -32768 to 32767, found '******' in columns 7 to 12",
        ),
        (16, "   150 40000-32767", "found ' 40000' in columns 7 to 12"),
        (16, "   150-32767", "record 2 (line 16): expected 3 six-character numbers from -32768 to 32767, found 2"),
        (16, "150 -32767 -32767", "found '150 -3' in columns 1 to 6"),
        (16, "", "found a blank line"),
        (
            10,
            "     9" + LINES[9][6:],
            "record 2 (line 10): expected LTOT 8 lines, for LPROL 16, JPAR 23, MPAR 3 and NROW 2, found 9",
        ),
        (10, "Some words", "record 2 (line 10): expected a prologue"),
        (8, "     3" + LINES[7][6:], "record 1 (line 8): expected LTOT 2, since the next record begins"),
    ],
)
def test_damage_is_named_by_line(number, line, message):
    with pytest.raises(FormatError) as raised:
        read("\n".join([*LINES[: number - 1], line, *LINES[number:]]).encode())
    assert message in str(raised.value)


def test_a_cut_anywhere_inside_a_data_record_is_rejected():
    data = character(RECORDS[2:3])
    for end in range(1, len(data) - 1):
        if data[:end].strip():
            with pytest.raises(FormatError, match=r"record 0 \(line \d+\)"):
                read(data[:end], "character")
