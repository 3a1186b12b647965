"""Dates as people type them."""

from datetime import datetime

from ..config.errors import UsageError


def parse_time(text: str) -> datetime:
    """A naive UTC time."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(f"cannot read '{text}' as a time") from None
