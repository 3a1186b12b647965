"""What a user selects, and reading it back from the tables."""

from .selected import EmptySelection, Selected, Selection

__all__ = ["EmptySelection", "Selected", "Selection"]
