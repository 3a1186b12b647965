"""The `[cluster]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterSettings:
    address: str | None = None
