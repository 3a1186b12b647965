"""The `[limits]` section: sizes past which a file is refused before anything is allocated for it."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Limits:
    decompressed_bytes: int = 32 * 2**30
    """One file or archive member, after decompression."""
    expansion_ratio: int = 500
    """Bytes of content for each packed byte, where the content is large."""
    archive_members: int = 1_000_000
    archive_depth: int = 4
    """Archives and compression layers inside each other."""
    array_bytes: int = 2**30
    """One array, as a header declares it."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) < 1:
                raise ValueError(f"{field.name} must be at least 1")
