"""The `[ionograms]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IonogramSettings:
    export_scan_lines: bool = False
