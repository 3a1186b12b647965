"""The readers, in the order in which they are asked: those with a magic number first."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module

from .contract import Format

_MODULES = (
    "eiscat.hdf5",
    "madrigal.reader",
    "eiscat.mat",
    "isis.reader",
    "ssies.phase2",
    "indices.reader",
    "cedar.reader",
    "ssies.phase1",
    "ssies.tapes.reader",
)


@cache
def readers() -> Mapping[str, Format]:
    found: list[Format] = [import_module(f"{__package__}.{name}").FORMAT for name in _MODULES]
    return {reader.name: reader for reader in found}
