"""What a user selects, and reading it back from the tables."""

from typing import TYPE_CHECKING, Any

from .terms import EmptySelection, Selection

if TYPE_CHECKING:
    from .selected import Selected

__all__ = ["EmptySelection", "Selected", "Selection"]


def __getattr__(name: str) -> Any:
    """Every ingestion imports this package, and `Selected` is slow to import."""
    if name != "Selected":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .selected import Selected

    return Selected
