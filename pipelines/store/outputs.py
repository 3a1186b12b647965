"""Writing files under a temporary name, and renaming them when they are whole."""

import os
import secrets
from collections.abc import Collection
from pathlib import Path
from typing import Self

from ...config.errors import IonodbError, UsageError


class Outputs:
    """Files that appear under their names only when all of them are whole."""

    def __init__(self, overwrite: bool, database_files: Collection[str] = ()) -> None:
        self._overwrite, self._database_files = overwrite, database_files
        self._temporary: dict[Path, Path] = {}

    def check(self, path: Path) -> None:
        if os.path.realpath(path) in self._database_files:
            raise UsageError(f"{path} is the database itself; write to another name")
        if path.is_dir():
            raise IonodbError(f"{path} is a folder; give the name of a file to write")
        if not path.parent.is_dir():
            raise IonodbError(f"cannot write {path}: the folder {path.parent} does not exist")
        if os.path.lexists(path) and not self._overwrite:
            raise IonodbError(f"{path} exists. Give --overwrite to replace it")
        if path.exists() and not path.is_file():
            raise IonodbError(f"{path} is not a regular file, and is not replaced")

    def create(self, path: Path) -> Path:
        """The temporary path to write in place of `path`."""
        self.check(path)
        self._temporary[path] = path.with_name(f".{path.name[:200]}.{secrets.token_hex(4)}.part")
        return self._temporary[path]

    def publish(self) -> list[Path]:
        for path, temporary in self._temporary.items():
            self.check(path)
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        for path, temporary in self._temporary.items():
            temporary.replace(path)
        return list(self._temporary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for temporary in self._temporary.values():
            temporary.unlink(missing_ok=True)
