"""What a user selects."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from ...config.errors import IonodbError, UsageError


@dataclass(frozen=True)
class Selection:
    """Records that meet every condition given. Within one condition, any of its values will do."""

    sources: Sequence[str] = ()
    """Names or paths of source files."""
    experiments: Sequence[int | str] = ()
    """Ids or names."""
    instruments: Sequence[int | str] = ()
    """Codes or mnemonics."""
    kindats: Sequence[int] = ()
    start: datetime | None = None
    """Records that start at or after this time, in naive UTC."""
    end: datetime | None = None
    """Records that start before this time."""
    parameters: Sequence[str] = ()
    """Mnemonics or codes. Errors come with their parameters."""
    filters: Sequence[str] = ()
    """Ranges such as `gdalt=200:400`, all of which a row must meet."""
    preferred: bool = False
    """Of records that are versions of one another, only the preferred one."""
    clean: bool = False
    """Only preferred records, and only the values that the clean views would show."""
    by_sample: bool = False
    """`start` and `end` apply to each sample's own time, and not to its record's start."""
    layouts: Sequence[int] = ()
    """As in `records.layout_id`."""

    def __post_init__(self) -> None:
        if self.start and self.end and self.end <= self.start:
            raise UsageError(f"the end ({self.end}) must come after the start ({self.start}); the end is not included")


class EmptySelection(IonodbError):
    """Nothing matches. The message names the nearest data that there are."""
