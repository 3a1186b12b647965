"""The lines that a served run writes as it goes."""

import logging
from datetime import UTC, datetime

from prefect import get_run_logger

from ...config.errors import IonodbError
from .artifacts import one_line


def print_line(message: str) -> None:
    print(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} {one_line(message)}", flush=True)


def tell(message: str, level: int = logging.INFO) -> None:
    """To whoever started the run, and to Prefect's log of it."""
    print_line(message)
    get_run_logger().log(level, "%s", one_line(message))


def cause(error: Exception) -> str:
    if isinstance(error, IonodbError):
        return str(error)
    get_run_logger().exception("An unexpected fault")
    return f"{type(error).__name__}: {error}"
