"""The `[ionograms]` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IonogramSettings:
    export_scan_lines: bool = False
    """Write each ionogram's frequency markers and scan lines after its header, in 16-bit CEDAR exports."""
