"""How a parser refuses a file. The pipeline adds the file's name."""

import errno
import traceback

from ...config.errors import IonodbError
from ...config.settings.limits import Limits


class FormatError(IonodbError):
    """A file cannot be read. The message names the place and the cause."""


class NotData(IonodbError):
    """A file is sound but holds no measurements, such as a settings file. Inside a folder it is skipped."""


class EnvironmentFault(IonodbError):
    """The machine or a library failed, and the file may be sound. No FormatError, so that nothing is salvaged."""


def reraise_environment_fault(error: BaseException) -> None:
    """Call this before a library's error is blamed on the file."""
    if isinstance(error, MemoryError | EnvironmentFault):
        raise error
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # EINVAL is a seek to a wild offset
        raise error
    # A library that was built for another NumPy fails at import with any kind of error.
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    module = next((frame.f_globals.get("__name__") for frame in frames if frame.f_code.co_name == "<module>"), None)
    if module or isinstance(error, ImportError):
        raise broken_library(module or getattr(error, "name", None) or "a library", error) from error


def broken_library(name: str, error: BaseException) -> EnvironmentFault:
    return EnvironmentFault(f"{name} does not work ({type(error).__name__}: {error}). Install it again")


def unexpected(place: str, expected: str, found: object) -> FormatError:
    """The usual rejection: `raise unexpected("byte 4096", "a block control word", "type 8")`."""
    return FormatError(f"{place}: expected {expected}, found {found}")


def check_array_size(place: str, n_bytes: int, limits: Limits) -> None:
    """Refuse an array that a header declares too large, before allocating it."""
    if n_bytes > limits.array_bytes:
        raise unexpected(
            place, f"an array of at most {limits.array_bytes:,} bytes (limits.array_bytes)", f"{n_bytes:,} declared"
        )
