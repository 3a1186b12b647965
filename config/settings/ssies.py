"""The `[ssies]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SsiesSettings:
    flip_drift_sign: bool = False
