"""How a parser refuses a file. The pipeline adds the file's name."""

from ...config.errors import IonodbError
from ...config.settings.limits import Limits


class FormatError(IonodbError):
    """A file cannot be read. The message names the place and the cause."""


class NotData(IonodbError):
    """A file is sound but holds no measurements, such as a settings file. Inside a folder it is skipped."""


def unexpected(place: str, expected: str, found: object) -> FormatError:
    """The usual rejection: `raise unexpected("byte 4096", "a block control word", "type 8")`."""
    return FormatError(f"{place}: expected {expected}, found {found}")


def check_array_size(place: str, n_bytes: int, limits: Limits) -> None:
    """Refuse an array that a header declares too large, before allocating it."""
    if n_bytes > limits.array_bytes:
        raise unexpected(
            place, f"an array of at most {limits.array_bytes:,} bytes (limits.array_bytes)", f"{n_bytes:,} declared"
        )
