"""What the datasets are, and how `info` describes one.

A HAPI record has one time, and times must rise strictly. So a record here is all the samples that share a time: the
gates of a profile, and those of other beams. Each parameter is an array of them, padded with its fill value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from typing import Any

import sqlalchemy as sa

from ...models.base import UtcTime, ViewColumn
from ...models.schema import views
from ...models.tables import quantities
from ...models.tables.core import IS_PREFERRED

TIME = "Time"
TIME_LENGTH = len("2021-03-09T12:00:00.000000Z")
RECORD = "record"
INDICES = "indices"
_LEFT_OUT = ("record_id", "row_no", "kinst", "kindat", "satellite", "time", "quality", "untrusted")
_OF_THE_TIME = ("kp", "f107")
_INDEX_COLUMNS = ("kp", "ap", "ap_daily", "f107", "f107_mean")


@dataclass(frozen=True)
class Kind:
    view: str
    table: sa.Table
    title: str
    condition: str = "1 = 1"
    """On the view or the table, as `s`."""

    @property
    def counted(self) -> str:
        """The view's rows from its table, without the joins that only add columns."""
        return f"{self.condition} AND {IS_PREFERRED.format('s')}"


KINDS = {
    "plasma": Kind("clean_plasma", quantities.plasma, "plasma"),
    "neutrals": Kind("clean_neutrals", quantities.neutrals, "neutral wind and temperature"),
    "drifts": Kind("ion_drifts", quantities.ion_drift_entries, "ion drifts", "s.quality = 'ok'"),
    "peaks": Kind("peaks", quantities.peak_entries, "F2 peaks", "s.quality = 'ok'"),
}


@dataclass(frozen=True)
class Dataset:
    kind: str
    kinst: int
    kindat: int
    satellite: str | None
    first: datetime
    last: datetime
    size: int = 1
    """The most samples that share a time."""
    has_altitudes: bool = False
    """Every sample has one."""

    @property
    def id(self) -> str:
        parts = (self.kind, self.kinst, self.kindat, *filter(None, [self.satellite]))
        return INDICES if self.kind == INDICES else "/".join(map(str, parts))

    def title(self, instruments: Mapping[int, str | None]) -> str:
        if self.kind == INDICES:
            return "Kp, ap and F10.7"
        name = " ".join(filter(None, (instruments.get(self.kinst) or f"Instrument {self.kinst}", self.satellite)))
        return f"{name}: {KINDS[self.kind].title}, kind of data {self.kindat}"

    def rows(self, start: datetime, stop: datetime) -> tuple[sa.FromClause, sa.ColumnClause[Any], Any]:
        """Its view, the column of its times, and the condition for a period."""
        view = sa.table(INDICES if self.kind == INDICES else KINDS[self.kind].view).alias("s")
        time = sa.column("start_time" if self.kind == INDICES else "time", UtcTime)
        within = (time >= start) & (time < stop)
        if self.kind != INDICES:
            within &= (sa.column("kinst") == self.kinst) & (sa.column("kindat") == self.kindat)
            within &= (sa.column("satellite") == self.satellite) & sa.text(KINDS[self.kind].condition)
        return view, time, within


@dataclass(frozen=True)
class Parameter:
    name: str
    description: str
    unit: str = ""
    type: str = "double"
    is_array: bool = False


@cache
def _columns(view: str) -> Sequence[ViewColumn]:
    return next(each.columns for each in views("sqlite") if each.name == view)


def parameters_of(dataset: Dataset) -> list[Parameter]:
    """Without the time."""
    if dataset.kind == INDICES:
        return [Parameter(c.name, c.description, c.unit) for c in _columns(INDICES) if c.name in _INDEX_COLUMNS]
    found, many = [], dataset.size > 1
    for c in _columns(KINDS[dataset.kind].view):
        if c.name not in (*_LEFT_OUT, "file_id") and not c.name.endswith("_quality"):
            kind = "string" if c.name == "origin" else "double"
            found.append(Parameter(c.name, c.description, c.unit, kind, many and c.name not in _OF_THE_TIME))
    shared = "Samples of one time with the same number come from one record, such as one beam or pulse"
    return found + [Parameter(RECORD, shared, type="integer", is_array=True)] * many


FILLS = {"double": "NaN", "integer": "-1", "string": "none"}
STRING_LENGTH = len("profile")


def _described(parameter: Parameter, dataset: Dataset) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "name": parameter.name,
        "type": parameter.type,
        "units": parameter.unit or None,
        "fill": FILLS[parameter.type],
        "description": parameter.description.replace("`", "").replace("NULL", "Fill"),
    }
    if parameter.type == "string":
        entry["length"] = STRING_LENGTH
    if parameter.is_array:
        entry["size"] = [dataset.size]
        if dataset.has_altitudes and parameter.name != "altitude_km":
            entry["bins"] = [{"name": "altitude", "units": "km", "centers": "altitude_km"}]
    return entry


def describe(dataset: Dataset, parameters: Sequence[Parameter]) -> dict[str, Any]:
    """`stopDate` lies after the last record, since a request's `stop` is not included."""
    time = {"name": TIME, "type": "isotime", "units": "UTC", "fill": None, "length": TIME_LENGTH}
    stop = min(dataset.last, datetime.max - timedelta(seconds=1)) + timedelta(seconds=1)
    about = {
        "startDate": f"{dataset.first.isoformat(timespec='seconds')}Z",
        "stopDate": f"{stop.isoformat(timespec='seconds')}Z",
        "parameters": [time, *(_described(parameter, dataset) for parameter in parameters)],
    }
    if dataset.kind == INDICES:
        return about | {"timeStampLocation": "begin", "cadence": "PT3H", "description": "Observed; no forecasts"}
    shape = " Each array holds the samples that share a time, padded with fill." * (dataset.size > 1)
    return about | {"description": f"Each sample once, and only the values that can be trusted.{shape}"}
