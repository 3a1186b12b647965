"""What a visitor is told of a failure. The server's own paths and addresses stay in its log."""

import logging

from ..config.errors import IonodbError, TransientError, UsageError
from ..models.engines import Database
from ..pipelines.selection.terms import EmptySelection

log = logging.getLogger("uvicorn.error")


class Refusal(Exception):
    """A reply with an error status."""

    def __init__(self, status: int, message: str, hapi_code: int | None = None) -> None:
        super().__init__(status, message, hapi_code)
        self.status, self.message, self.hapi_code = status, message, hapi_code


def too_large(most_rows: int) -> Refusal:
    return Refusal(413, f"this would read more than {most_rows:,} rows. Ask for a shorter period", 1408)


def too_slow(seconds: float) -> Refusal:
    return Refusal(503, f"this took more than {seconds:g} seconds, and was stopped. Ask for less, or try again later")


def as_refusal(error: Exception, database: Database) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if not isinstance(error, IonodbError):
        log.error("a request failed", exc_info=error)
        return Refusal(500, "the server failed. Its log has the cause")
    if isinstance(error, TransientError) or (database.path.name if database.path else str(database)) in str(error):
        log.warning("%s", error)
        return Refusal(503, "the archive cannot be read just now. Try again later")
    return Refusal(
        404 if isinstance(error, EmptySelection) else 400 if isinstance(error, UsageError) else 422, str(error)
    )
