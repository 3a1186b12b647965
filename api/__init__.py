"""Ionospheric radar, optical and satellite files into SQL, and back out. Start with `ionodb.open`."""

from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any

from .config import VERSION
from .config.errors import IonodbError, TransientError, UsageError
from .notices import FileWarning, IonodbWarning, NoteWarning, QueryWarning, RejectedFileWarning, UnfitValuesWarning

if TYPE_CHECKING:
    from .archive import Archive, Where
    from .datasets import to_xarray
    from .parsers.core.errors import FormatError
    from .pipelines.selection.terms import EmptySelection

__version__ = VERSION
__all__ = [
    "Archive",
    "EmptySelection",
    "FileWarning",
    "FormatError",
    "IonodbError",
    "IonodbWarning",
    "NoteWarning",
    "QueryWarning",
    "RejectedFileWarning",
    "TransientError",
    "UnfitValuesWarning",
    "UsageError",
    "Where",
    "open",
    "to_xarray",
]

# Every command imports this module, so whatever needs NumPy or SQLAlchemy is loaded when it is first used.
_LAZY = {
    "Archive": ".archive",
    "EmptySelection": ".pipelines.selection",
    "FormatError": ".parsers.core.errors",
    "Where": ".archive",
    "to_xarray": ".datasets",
}


def open(db: str | PathLike[str] | None = None, *, config: str | PathLike[str] | None = None) -> "Archive":
    """The database at a path or URL; else that of IONODB_DB, else that of the settings, else ./ionodb.sqlite.

    `config` is the settings file; else IONODB_CONFIG, else ./ionodb.toml if there is one. Nothing is created until
    files are ingested.
    """
    from .archive import Archive

    return Archive(db, config=config)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
