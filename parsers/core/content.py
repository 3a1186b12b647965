"""The decompressed bytes of one file, as every reader receives them."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

HEAD_BYTES = 65536


@dataclass
class Content:
    name: str
    """The file's name without its folder or compression suffix. Never a guide to the format."""
    stream: IO[bytes]
    """Seekable. Readers call `rewind()` and never close it."""
    size: int

    @classmethod
    def of(cls, data: bytes, name: str = "memory") -> "Content":
        return cls(name, io.BytesIO(data), len(data))

    @cached_property
    def head(self) -> bytes:
        """The first 64 KiB, for telling the format."""
        return self.rewind().read(HEAD_BYTES)

    def rewind(self) -> IO[bytes]:
        self.stream.seek(0)
        return self.stream

    def read(self) -> bytes:
        """All of it: only for formats whose files are small by nature."""
        return self.rewind().read()

    @contextmanager
    def as_path(self, suffix: str = "") -> Iterator[Path]:
        """A temporary copy on disk, for libraries that take only paths."""
        with tempfile.TemporaryDirectory(prefix="ionodb-") as folder:
            path = Path(folder) / f"content{suffix}"
            with path.open("wb") as copy:
                shutil.copyfileobj(self.rewind(), copy)
            yield path
