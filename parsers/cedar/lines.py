"""A character file's bytes as lines that end in LF, however the file was saved."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from ..core.errors import unexpected

LINE_BYTES = 120

_READ_BYTES = 2**21
_LONGEST_LINE = 2**21
_BOM = "\ufeff"
_UTF8_BOM = codecs.BOM_UTF8.decode("latin-1")
_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# A file begins with blanks, digits or line ends, which tell these apart. Latin-1 stands for any ASCII-based bytes.
_UNMARKED = (
    (re.compile(rb"[ \d\r\n]\0[ \d\r\n]\0"), "utf-16-le"),
    (re.compile(rb"\0[ \d\r\n]\0[ \d\r\n]"), "utf-16-be"),
    (re.compile(rb"[\x40\xf0-\xf9\x0d\x15\x25]{6}"), "cp037"),
)
_FIRST_LINE = re.compile(r"^.*\S.*$", re.MULTILINE)


@dataclass(frozen=True)
class Dress:
    """How a character file was saved."""

    encoding: str
    bare_returns: bool
    """CR alone ends a line."""
    folded: bool
    """Lines are 120 characters long, and nothing ends them."""

    @classmethod
    def of(cls, head: bytes) -> "Dress":
        marked = (name for mark, name in _MARKED if head.startswith(mark))
        encoding = next(marked, None) or next((name for start, name in _UNMARKED if start.match(head)), "latin-1")
        text = cls(encoding, False, False)._unmarked(head.decode(encoding, "replace"))
        first = _FIRST_LINE.search(text.replace("\r", "\n")[: 100 * LINE_BYTES])
        return cls(encoding, "\n" not in text, bool(first and first[0][LINE_BYTES:].strip(" \x1a")))

    def _unmarked(self, text: str) -> str:
        """Without byte-order marks, which files joined by `cat` also have further in."""
        if self.encoding == "cp037":
            return text.replace("\x85", "\n")
        return text.replace(_UTF8_BOM if self.encoding == "latin-1" else _BOM, "")

    def lines(self, text: str, at_end: bool) -> tuple[str, str]:
        """The whole lines of some text, and what is left over."""
        text = self._unmarked(text)
        if self.folded:
            text = text.replace("\r", "").replace("\n", "")
            whole = len(text) if at_end else len(text) - len(text) % LINE_BYTES
            return "".join(text[n : n + LINE_BYTES] + "\n" for n in range(0, whole, LINE_BYTES)), text[whole:]
        if at_end and text.strip("\x1a"):
            text = text.rstrip("\x1a")
            text += "" if text.endswith("\n") else "\n"
        if self.bare_returns and "\n" not in text[:-1]:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\r" in text:  # twice over where a file was converted twice
            text = text.replace("\r\n", "\n").replace("\r\n", "\n")
        whole = text.rfind("\n") + 1
        return text[:whole], text[whole:]


def read_lines(stream: IO[bytes], dress: Dress) -> Iterator[bytes]:
    """Runs of whole lines. Text in UTF-16 or UTF-32 comes as UTF-8, EBCDIC as Latin-1, and any other as it is."""
    decoder = codecs.getincrementaldecoder(dress.encoding)("replace")
    output = "utf-8" if dress.encoding.startswith("utf") else "latin-1"
    left, count, at_end = "", 0, False
    while not at_end:
        data = stream.read(_READ_BYTES)
        at_end = not data
        whole, left = dress.lines(left + decoder.decode(data, at_end), at_end)
        if whole:
            yield whole.encode(output)
        count += len(data)
        if len(left) > _LONGEST_LINE:
            raise unexpected(f"byte {count}", f"lines of about {LINE_BYTES} characters", "one of millions")
