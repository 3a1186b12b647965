"""The readers, in the order in which they are asked: those with a magic number first."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from .contract import Format

_MODULES = (
    "eiscat_hdf5",
    "madrigal",
    "eiscat_mat",
    "ionograms",
    "ssies_phase2",
    "cedar",
    "ssies_phase1",
    "agency",
)


@cache
def readers() -> Mapping[str, Format]:
    names = [f"{__package__}.{name}" for name in _MODULES]
    found: list[Format] = [import_module(name).FORMAT for name in names if find_spec(name)]
    return {reader.name: reader for reader in found}
