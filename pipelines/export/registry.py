"""The writers, by name."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module

from .job import Writer

_FOLDERS = ("cedar", "madrigal", "tables", "ssies")


@cache
def writers() -> Mapping[str, Writer]:
    return {writer.name: writer for name in _FOLDERS for writer in import_module(f"{__package__}.{name}").WRITERS}
