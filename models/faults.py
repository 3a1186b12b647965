"""Errors of the database drivers, put into our words and sorted into transient and lasting."""

import sqlalchemy as sa

from ..config.errors import IonodbError, TransientError

_DRIVERS = ("sqlite3", "psycopg", "duckdb", "_duckdb")
# Lost connection, rolled-back transaction, too many connections, server shutting down or starting.
_TRANSIENT_STATES = ("08", "40", "53300", "57P")
_LASTING_REFUSALS = ("authentication failed", "does not exist", "no password supplied", "pg_hba.conf", "no such ")
_FULL_DISK = ("disk is full", "No space left", "File too large", "quota exceeded")


def _is_transient(cause: BaseException, text: str) -> bool:
    if type(cause).__module__.startswith("psycopg"):
        if state := getattr(cause, "sqlstate", None):
            return bool(state.startswith(_TRANSIENT_STATES))
        lost = type(cause).__name__ in ("OperationalError", "ConnectionTimeout")
        return lost and not any(refusal in text for refusal in _LASTING_REFUSALS)
    return "database is locked" in text


def is_interruption(error: BaseException) -> bool:
    """SQLite and DuckDB answer Ctrl-C during a statement with an error of their own."""
    return str(getattr(error, "orig", error)) in ("interrupted", "Query interrupted")


def is_about_the_rows(error: BaseException) -> bool:
    """Whether the engine refused the rows themselves, so that other rows would still load."""
    names = {kind.__name__ for kind in type(error).__mro__}
    return bool(names & {"IntegrityError", "DataError", "OverflowError", "ProgramLimitExceeded"})


def explain(error: BaseException, database: str) -> IonodbError | None:
    """Our error for a driver's, or None if it is not a driver's."""
    cause = error.orig if isinstance(error, sa.exc.DBAPIError) and error.orig else error
    if type(cause).__module__.split(".")[0] not in _DRIVERS:
        return None
    text = str(cause).strip().replace("\n\t", ". ").expandtabs()  # libpq puts its hints on indented lines
    if any(sign in text for sign in _FULL_DISK):
        return IonodbError(f"{database}: the disk is full ({text}). What was loaded is safe: free space and run again")
    if "disk I/O error" in text:
        return IonodbError(f"{database}: {text}. Is the disk full or failing? What was loaded before is safe")
    if "not a database" in text or "not a valid DuckDB database" in text:
        return IonodbError(f"{database} is not an ionodb database, and was left untouched. Give another --db")
    return (TransientError if _is_transient(cause, text) else IonodbError)(f"{database}: {text}")
