"""Values between pandas and the database, in one form whatever the engine."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from .config.errors import UsageError
from .models.sqlite_times import TIME_NAME
from .pipelines.selection.dates import as_utc

if TYPE_CHECKING:
    import pandas as pd

_STORED_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)?")


def bound_value(name: str, value: Any) -> Any:
    """A query's parameter as the drivers take it. SQLite compares times as text, so each gets the one stored form."""
    if isinstance(value, date | np.datetime64) or (isinstance(value, str) and _ISO_TIME.fullmatch(value)):
        return as_utc(value)
    plain = value.item() if isinstance(value, np.generic) else value
    if plain is not None and not isinstance(plain, str | int | float | bytes | Decimal):
        raise UsageError(f"the parameter :{name} must be one number, text or time, not a {type(value).__name__}")
    return plain


def _column(name: str, cells: Sequence[Any], times_are_text: bool) -> Any:
    import pandas as pd

    kinds = set(map(type, cells)) - {type(None)}
    if not kinds:  # with no value to tell its type, only the name can
        return np.full(len(cells), np.datetime64("NaT", "us") if TIME_NAME.fullmatch(name) else np.nan)
    if kinds == {str} and times_are_text and all(cell is None or _STORED_TIME.fullmatch(cell) for cell in cells):
        try:
            return np.array(cells, "datetime64[us]")
        except ValueError:  # text that only looks like a time
            return pd.Series(cells)
    if kinds <= {date, datetime}:
        is_naive = not any(getattr(cell, "tzinfo", None) for cell in cells)
        return np.array(cells if is_naive else [cell and as_utc(cell) for cell in cells], "datetime64[us]")
    if kinds == {int} and None in cells:
        return pd.Series(cells, dtype="Int64" if all(abs(cell or 0) < 2**63 for cell in cells) else object)
    if kinds <= {int, float, Decimal} and kinds != {int}:
        return np.array([np.nan if cell is None else cell for cell in cells], np.float64)
    return pd.Series(cells)


def to_frame(names: Sequence[str], rows: Iterable[Sequence[Any]], times_are_text: bool = False) -> "pd.DataFrame":
    """Times become datetime64[us] in UTC, decimals floats, and whole numbers with a NULL among them Int64."""
    import pandas as pd

    by_column = list(zip(*rows, strict=True)) or [()] * len(names)
    columns = (_column(name, cells, times_are_text) for name, cells in zip(names, by_column, strict=True))
    return pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis="columns")  # a name may come twice
