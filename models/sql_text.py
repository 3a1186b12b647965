"""Finding strings and `:name` marks in a user's SQL, by each engine's rules of quoting."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple


class Token(NamedTuple):
    kind: str
    """comment, string, name (a quoted one), word, mark (`:name`), numbered (`$1` or `?`) or other."""
    text: str


_COMMENT_EDGE = re.compile(r"/\*|\*/")
_LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f])"
_ESCAPED = r"'(?:[^'\\]|\\.|'')*+'?"


@cache
def _pattern(engine: str) -> re.Pattern[str]:
    """A quote that is never closed runs to the end, for the engine to refuse."""
    comment, string, name, numbered = r"--[^\n]*", r"'(?:[^']|'')*+'?", r'"(?:[^"]|"")*+"?', r"\$\d+"
    if engine == "sqlite":
        comment += r"|/\*.*?(?:\*/|\Z)"
        name += r"|`[^`]*`?|\[[^\]]*\]?"
    else:
        comment = r"--[^\n\r]*|/\*"  # these nest, so `tokens` finds the end
        string += rf"|[eE]{_ESCAPED}(?:[ \t]*[\n\r]\s*{_ESCAPED})*"  # a string may go on in the next line
        string += rf"|(?P<tag>\$(?:{_LETTER}(?:{_LETTER}|\d)*)?\$).*?(?:(?P=tag)|\Z)"
    if engine != "postgresql":  # where ? is an operator
        numbered += r"|\?\d*"
    kinds = {
        "comment": comment,
        "string": string,
        "name": name,
        "word": rf"{_LETTER}(?:{_LETTER}|[\d$])*",
        # Straight after a value, a colon belongs to a cast, a slice or a struct.
        "mark": r"""(?<![\w:'")\]\\]):\w+""",
        "numbered": numbered,
        "other": r"\s+|[<>=!]+|.",
    }
    return re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in kinds.items()), re.DOTALL)


def _comment_end(sql: str, start: int) -> int:
    depth = 0
    for edge in _COMMENT_EDGE.finditer(sql, start):
        depth += 1 if edge[0] == "/*" else -1
        if not depth:
            return edge.end()
    return len(sql)


def tokens(sql: str, engine: str) -> Iterator[Token]:
    """All of the text, in order."""
    start = 0
    while match := _pattern(engine).match(sql, start):
        end = _comment_end(sql, start) if match[0] == "/*" else match.end()
        yield Token(match.lastgroup or "other", sql[start:end])
        start = end


def significant(sql: str, engine: str) -> list[Token]:
    """Without comments and spaces."""
    return [token for token in tokens(sql, engine) if token.kind != "comment" and not token.text.isspace()]
