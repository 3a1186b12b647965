"""Reading and checking ionodb.toml."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter

T = TypeVar("T")


def read_settings(path: Path, model: type[T]) -> T:
    return TypeAdapter(model).validate_python(tomllib.loads(path.read_text(encoding="utf-8")))
