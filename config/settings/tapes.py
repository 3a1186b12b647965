"""The `[tapes]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TapeSettings:
    sync_word: int | None = None
