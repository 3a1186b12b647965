"""The SSIES Phase I and Phase II databases."""

from ..job import Writer

WRITERS = [
    Writer(f"ssies-{phase}", (), f"{__name__}.{phase}", merges_versions=phase == "phase1")
    for phase in ("phase1", "phase2")
]
