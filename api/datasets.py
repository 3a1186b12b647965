"""The table of `select` as an xarray Dataset."""

import json
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .config.codes import UNKNOWN_TABLE, Parameter
from .config.errors import UsageError, import_extra
from .notices import NoteWarning
from .parsers.madrigal.mnemonics import modern_parameters
from .pipelines.export.madrigal.cf import COORDINATES, cf_unit

if TYPE_CHECKING:
    import xarray as xr

_RECORD = ["source_file", "kinst", "kindat", "record_no", "start_time", "end_time"]
_HEIGHTS = ("gdalt", "range")
_POSITIONS = ("gdlat", "glon", *_HEIGHTS, "azm", "elm")
_CLOCKS = ("uth", "uts", "hm", "hour", "min", "sec", "day", "dayno", "md", "ut1_unix", "ut2_unix")
_MOST_CELLS = 200_000_000
_Places = NDArray[np.int64]


def _attributes(frame: pd.DataFrame, name: str) -> dict[str, str]:
    found = {"long_name": frame.attrs.get("descriptions", {}).get(name, name)}
    if unit := frame.attrs["units"].get(name):
        parameter = modern_parameters().get(name) or Parameter(UNKNOWN_TABLE, 0, name, "", unit)
        found["units"] = cf_unit(replace(parameter, unit=unit)) or unit
    if model := frame.attrs.get("derived", {}).get(name):
        found["source"] = model
    return found | dict(COORDINATES.get(name, {}))


def _cells(column: pd.Series) -> tuple[NDArray[Any], Any]:
    """Its values, and what stands for a missing one."""
    if column.dtype.kind == "M":
        return column.to_numpy(), np.datetime64("NaT", "us")
    if column.dtype.kind in "iuf" and not (column.dtype.kind != "f" and column.abs().fillna(0).max() > 2**53):
        is_whole = column.dtype.kind != "f" and not column.hasnans
        return column.to_numpy(np.int64) if is_whole else column.to_numpy(np.float64, na_value=np.nan), np.nan
    return column.astype("string").fillna("").to_numpy(object), ""


def _second_axis(frame: pd.DataFrame, profile: _Places) -> tuple[str, _Places, NDArray[Any] | None]:
    """Its name, each row's place on it, and its values if the profiles share their altitudes or ranges."""
    most_rows = np.bincount(profile).max()
    for name in (name for name in _HEIGHTS if name in frame and not frame[name].hasnans):
        levels, place = np.unique(frame[name].to_numpy(np.float64), return_inverse=True)
        if len(levels) <= 1.5 * most_rows and len(np.unique(profile * len(levels) + place)) == len(frame):
            return name, place, levels
    if "time" in frame:
        return "gate", frame.groupby(profile).cumcount().to_numpy(), None
    # By the row's number in its record, so that a gate keeps its place where a filter took others away.
    return "gate", np.unique(frame.row_no.clip(lower=0), return_inverse=True)[1], None


def _family(frame: pd.DataFrame, name: str) -> list[str]:
    """A parameter with its error and quality, which must have the same dimensions."""
    base = name.removesuffix("_quality")
    base = base[1:] if base[:1] == "d" and f"{base[1:]}_quality" in frame else base
    return [other for other in (name, base, f"d{base}", f"{base}_quality") if other in frame]


def to_xarray(frame: pd.DataFrame) -> "xr.Dataset":
    """What `select` returned, or some of its rows and columns, by `time` and by `gdalt`, `range` or `gate`."""
    import_extra("xarray", "xarray")
    import xarray as xr

    if not isinstance(frame, pd.DataFrame) or "units" not in frame.attrs or {*_RECORD, "row_no"} - set(frame):
        raise UsageError(f"to_xarray takes what `select` returned, with its columns {', '.join(_RECORD)} and row_no")
    if frame.empty:
        raise UsageError("the table has no rows")
    times = frame["time"] if "time" in frame else frame.start_time + (frame.end_time - frame.start_time) / 2
    # Two files may have one name, so a row that comes again begins another profile.
    again = frame.groupby([*_RECORD, "row_no"], dropna=False).cumcount()
    keys = [times.to_numpy(), *(frame[name].to_numpy() for name in _RECORD), again.to_numpy()]
    profile = frame.groupby(keys, dropna=False).ngroup().to_numpy()
    first = np.unique(profile, return_index=True)[1]
    axis, place, levels = _second_axis(frame, profile)
    shape = (len(first), int(place.max()) + 1)
    has_axis = len(first) < len(frame)
    if has_axis and shape[0] * shape[1] * len(frame.columns) > max(_MOST_CELLS, 10 * frame.size):
        raise UsageError(f"a grid of {shape[0]:,} by {shape[1]:,} would be mostly empty. Select one kind of data")

    columns = {name: _cells(frame[name]) for name in frame if name not in ("time", "row_no")}
    same = {name: pd.Series(cells).equals(pd.Series(cells[first][profile])) for name, (cells, _) in columns.items()}
    variables: dict[str, Any] = {}
    for name, (cells, missing) in columns.items():
        if name == axis and has_axis:
            variables[name] = (axis, levels, _attributes(frame, name))
        elif all(same[other] for other in _family(frame, name)):
            variables[name] = ("time", cells[first], _attributes(frame, name))
        else:
            grid = np.full(shape, missing, np.float64 if cells.dtype.kind == "i" else cells.dtype)
            grid[profile, place] = cells
            variables[name] = (("time", axis), grid, _attributes(frame, name))
    coordinates = {name: variables.pop(name) for name in (*_RECORD, *_POSITIONS) if name in variables}
    coordinates["time"] = ("time", times.to_numpy()[first], {"standard_name": "time", "long_name": "Time (UTC)"})
    if "time" not in frame and not all(same.get(name, True) for name in _CLOCKS):
        own = "the rows have their own times, but stand at their record's. To use theirs, `select` with by_sample=True"
        warnings.warn(NoteWarning(own), stacklevel=2)
    elif has_axis and not set(_HEIGHTS) & set(frame):
        warnings.warn(NoteWarning("the gates have no altitudes: add gdalt to the parameters of `select`"), stacklevel=2)
    about = {key: value for key, value in frame.attrs.items() if key not in ("units", "descriptions")}
    return xr.Dataset(variables, coordinates, {k: v if isinstance(v, str) else json.dumps(v) for k, v in about.items()})
