"""Derived parameters at any times and places."""

from collections.abc import Callable, Sequence
from datetime import datetime
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np

from ...config.errors import UsageError
from ...parsers.core.records import Floats, Times
from ..derive.account import Account
from ..derive.catalogue import MODELLED, NAMES, STEPS, at_points, described
from ..derive.geodesy import wrap_longitude
from ..derive.indices import Indices
from .dates import as_utc

if TYPE_CHECKING:
    import pandas as pd

_GIVEN = {"_time": "time", "gdlat": "latitude", "glon": "longitude", "gdalt": "altitude_km"}
_OF_POINTS = [name for name in NAMES if name in MODELLED and "_samples" not in STEPS.needs(name, _GIVEN)]


def _times(given: Any) -> Times:
    import pandas as pd

    if isinstance(getattr(given, "dtype", None), pd.DatetimeTZDtype):
        given = pd.DatetimeIndex(given).tz_convert(None)
    array = np.asarray(given)
    if array.dtype.kind != "M":
        moments = [None if pd.isna(moment) else as_utc(moment) for moment in array.ravel().tolist()]
        array = np.array(moments, "datetime64[us]").reshape(array.shape)
    return array.astype("datetime64[us]")


def _numbers(what: str, given: Any) -> Floats:
    try:
        return np.asarray(np.nan if given is None else given, np.float64)
    except (TypeError, ValueError):
        raise UsageError(f"{what} takes numbers") from None


def _check(name: str, given: dict[str, Any]) -> None:
    if name not in _OF_POINTS:
        close = [] if name in NAMES else get_close_matches(name, _OF_POINTS)
        hint = f"Did you mean {' or '.join(close)}?" if close else f"Choose from {', '.join(_OF_POINTS)}"
        raise UsageError(f"'{name}' cannot be derived from a time and a place. {hint}")
    if lacking := [_GIVEN[need] for need in STEPS.needs(name, _GIVEN) if need in _GIVEN and given[need] is None]:
        raise UsageError(f"'{name}' needs {' and '.join(lacking)}")


def derive_points(
    point: Sequence[Any], names: Sequence[str], load_indices: Callable[[datetime, datetime], Indices]
) -> tuple["pd.DataFrame", list[str]]:
    """A frame and its notes. `point` is time, latitude, longitude and altitude, each one value or one a point."""
    import pandas as pd

    given, names = dict(zip(_GIVEN, point, strict=True)), [name.lower() for name in names]
    for name in names:
        _check(name, given)
    arrays = [_times(point[0]), *map(_numbers, list(_GIVEN.values())[1:], point[1:])]
    if max(array.ndim for array in arrays) > 1 or len({array.size for array in arrays} - {1}) > 1:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise UsageError(f"time and place must each be one value, or one value a point. Their shapes are {shapes}")
    times, latitude, longitude, altitude = np.broadcast_arrays(*map(np.atleast_1d, arrays))
    if (np.abs(latitude) > 90).any():
        raise UsageError("a latitude lies beyond 90 degrees. The order is time, latitude, longitude, altitude_km")
    known = np.clip(times[~np.isnat(times)], np.datetime64(datetime.min), np.datetime64(datetime.max))
    span = (known.min().item(), known.max().item()) if len(known) else (datetime.min, datetime.min)
    account = Account(lambda: load_indices(*span))
    points = at_points(times, latitude, wrap_longitude(longitude), altitude, _indices=account.index_at)
    # The rows keep the labels of a Series, so that the result can be joined to the frame that it came from.
    index = next((part.index for part in point if isinstance(part, pd.Series) and len(part) == len(times)), None)
    frame = pd.DataFrame({name: account.derive(points, name, np.arange(len(times))) for name in names}, index)
    frame.attrs = {
        "units": {name: described(name)[0] for name in names},
        "descriptions": {name: described(name)[1] for name in names},
        "derived": account.origins(),
    }
    return frame, account.notes()
