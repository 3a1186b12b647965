"""A request's arguments, from its query or its form."""

import math
import re
from collections.abc import Iterable
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, Request

from .errors import Refusal

_MOST_BYTES, _MOST_ARGUMENTS = 8 * 2**20, 2000
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def whole_number(name: str, text: str) -> int:
    """Of a size that any engine's integer column takes."""
    if not re.fullmatch(r"\s*-?[0-9]{1,9}\s*", text):
        raise Refusal(400, f"{name} must be a whole number")
    return int(text)


def numbers_in(name: str, text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise Refusal(400, f"{name} must be numbers, with commas between them")
    return numbers


class Arguments:
    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.pairs = list(pairs)

    def every(self, name: str) -> list[str]:
        """Those of a name that are not blank."""
        return [value.strip() for key, value in self.pairs if key == name and value.strip()]

    def text(self, name: str, default: str | None = None) -> str:
        if given := self.every(name):
            return given[-1]
        if default is None:
            raise Refusal(400, f"the argument {name} is missing")
        return default

    def listed(self, name: str) -> list[str]:
        """Of an argument that may be repeated, or given once with commas."""
        return [part.strip() for value in self.every(name) for part in value.split(",") if part.strip()]

    def whole(self, name: str, default: int | None = None) -> int:
        return whole_number(name, self.text(name, None if default is None else str(default)))

    def numbers(self, name: str) -> list[float]:
        return numbers_in(name, self.text(name))

    def number(self, name: str) -> float:
        if len(numbers := self.numbers(name)) > 1:
            raise Refusal(400, f"{name} must be one number")
        return numbers[0]


async def _arguments(request: Request) -> Arguments:
    encoded = request.scope["query_string"] + b"&"
    async for piece in request.stream():
        encoded += piece
        if len(encoded) > _MOST_BYTES:
            raise Refusal(413, f"a request may have at most {_MOST_BYTES:,} bytes")
    try:
        pairs = parse_qsl(encoded.decode(errors="replace"), keep_blank_values=True, max_num_fields=_MOST_ARGUMENTS)
    except ValueError:
        raise Refusal(400, f"a request may have at most {_MOST_ARGUMENTS:,} arguments") from None
    if any(_CONTROL.search(value) for _, value in pairs):
        raise Refusal(400, "an argument holds a control character")
    return Arguments(pairs)


Given = Annotated[Arguments, Depends(_arguments)]
