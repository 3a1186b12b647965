"""What the readers of tar and zip have in common."""

from collections.abc import Callable, Iterator
from typing import NamedTuple


class Member(NamedTuple):
    name: str
    size: int
    """As the archive declares it. No more is ever unpacked."""
    packed: int
    """The bytes that it takes in the archive."""
    pieces: Callable[[], Iterator[bytes]]
