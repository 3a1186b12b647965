"""The `[serve]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ServeSettings:
    settle_seconds: float = 30.0
