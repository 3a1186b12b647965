"""Holding what is unpacked, and refusing it early if it is not data or grows beyond all reason."""

import io
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from ...config.settings.limits import Limits
from ...parsers.core.content import Content
from ...parsers.core.errors import FormatError, unexpected

IN_MEMORY_BYTES = 8 * 2**20
"""Content up to this size is held in memory, parsed by a worker, and may share a transaction."""
PIECE_BYTES = 2**20

# Small content may be nearly all zeros and still be sound, so no ratio applies below these sizes.
_FREE_FOR_A_STREAM = 32 * 2**20
_FREE_FOR_A_FILE = 128 * 2**20

Screen = Callable[[Content], None]
"""Raises if the beginning of some content shows that the rest is not worth unpacking."""


class TooLargeForMemory(Exception):
    """A worker met content that the writer must stream."""


def _too_expanded(place: str, size: int, packed: int, limits: Limits) -> FormatError:
    expected = f"at most {limits.expansion_ratio:,} bytes for each packed byte (limits.expansion_ratio)"
    return unexpected(place, expected, f"{size:,} from {packed:,}")


def check_expansion(place: str, size: int, packed: int, limits: Limits, free: int = _FREE_FOR_A_STREAM) -> None:
    """For one stream or member."""
    if size > limits.decompressed_bytes:
        raise unexpected(place, f"at most {limits.decompressed_bytes:,} bytes (limits.decompressed_bytes)", "more")
    if size > max(free, limits.expansion_ratio * packed):
        raise _too_expanded(place, size, packed, limits)


@dataclass
class Budget:
    """What all the layers and members of one file on disk may come to, since nesting multiplies their ratios."""

    limits: Limits
    disk_bytes: int
    spent: int = 0

    def check(self, place: str, n_bytes: int) -> None:
        if (total := self.spent + n_bytes) > _FREE_FOR_A_FILE + self.limits.expansion_ratio * self.disk_bytes:
            raise _too_expanded(f"{place}, with all unpacked before it", total, self.disk_bytes, self.limits)


class Spool:
    """Unpacked content: in memory while it is small, and then in an unnamed file."""

    def __init__(self, name: str, place: str, limits: Limits, screen: Screen | None, small_only: bool = False) -> None:
        self._name, self._place, self._limits, self._screen, self._small_only = name, place, limits, screen, small_only
        self.stream: IO[bytes] = io.BytesIO()
        self.size = 0
        self.is_large = False

    def write(self, piece: bytes, packed: int) -> None:
        """`packed` is the number of bytes that all the content so far was unpacked from."""
        self.size += len(piece)
        check_expansion(self._place, self.size, packed, self._limits)
        if self.size > IN_MEMORY_BYTES and isinstance(self.stream, io.BytesIO):
            self._spill(self.stream.getvalue(), packed)
        self.stream.write(piece)
        self.stream.flush()

    def _spill(self, beginning: bytes, packed: int) -> None:
        if self._small_only:
            raise TooLargeForMemory
        self.is_large = True
        try:
            if self._screen:
                self._screen(Content.of(beginning, self._name))
        except FormatError:
            check_expansion(self._place, self.size, packed, self._limits, free=0)  # the more telling cause
            raise
        self.stream = tempfile.TemporaryFile()  # noqa: SIM115
        self.stream.write(beginning)

    def close(self) -> None:
        with suppress(OSError):  # on a full disk, it tries again to write what is no longer wanted
            self.stream.close()
