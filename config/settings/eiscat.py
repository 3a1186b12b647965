"""The `[eiscat]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EiscatSettings:
    store_arrays: bool = False
