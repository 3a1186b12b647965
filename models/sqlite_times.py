"""Times in a user's SQL that SQLite, which compares them as text, would take otherwise than the other engines.

They are not rewritten, since only the user knows whether a string is meant as a time or as text.
"""

import re
from collections.abc import Iterator

from .sql_text import significant

TIME_NAME = re.compile(r"(.*_)?time|.*_at")
_STORED_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.(?!0{6})\d{6})?")
_ANY_TIME = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?([T ]+\d[\d:.]* ?(Z|UTC|[-+]\d[\d:]*)?)?|[\d-]{10}T.*%|\d{8}T\d{4,6}Z?", re.IGNORECASE
)
_SHORTENED = re.compile(r"\d{4}-\d\d-\d\d( \d\d(:\d\d(:\d\d\.(?!0+$)\d{1,5})?)?)?")
# A shortened time sorts before the stored form of the same instant, which does no harm to >= and <.
_NEEDS_THE_INSTANT = re.compile(r"(\w+) (==?|<=|>|<>|!=|(not )?between \? and|(not )?in \(( \? ,)*)$")
_READS_ANY_FORM = re.compile(r"\b((date|time|datetime|julianday|unixepoch) \(|strftime \( \? ,)$")


def misread_times(sql: str) -> Iterator[str]:
    """The literals, as they are written."""
    before = ""
    for kind, text in significant(sql, "sqlite"):
        time = text[1:-1]
        if kind == "string" and _ANY_TIME.fullmatch(time) and not _STORED_TIME.fullmatch(time):
            if _SHORTENED.fullmatch(time):
                compared = _NEEDS_THE_INSTANT.search(before)
                if compared and TIME_NAME.fullmatch(compared[1]):
                    yield text
            elif not _READS_ANY_FORM.search(before):
                yield text
        before = before[-200:] + " " + ("?" if kind == "string" else text.strip('"`[]').lower())
