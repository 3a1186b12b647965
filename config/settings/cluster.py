"""The `[cluster]` section."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterSettings:
    address: str | None = None
    """A Dask scheduler. When it is set, files are loaded by that scheduler's workers."""
    batch_files: int = 200
    """The most files in one task."""
    batch_bytes: int = 64 * 2**20
    """The most bytes on disk in one task. A larger file is a task of its own."""
    wait_seconds: float = 60.0
    """How long to wait for a scheduler that does not answer, or that has no workers."""

    def __post_init__(self) -> None:
        form = r"((tcp|tls|ws|wss)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})"
        if self.address is not None and not ((found := re.fullmatch(form, self.address)) and int(found[4]) < 2**16):
            raise ValueError('address must be that of a Dask scheduler, such as "tcp://scheduler:8786"')
        for name in ("batch_files", "batch_bytes", "wait_seconds"):
            if not 1 <= getattr(self, name) < float("inf"):
                raise ValueError(f"{name} must be at least 1")
