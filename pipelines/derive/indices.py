"""Geophysical indices as arrays: taken from the records of an index file, and looked up by time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...config.errors import IonodbError
from ...config.indices import DST_KINST, KINST
from ...models.columns import Columns, take
from ...parsers.core.records import OK, Floats, Mask, RecordBlock, Times

HOUR, THREE_HOURS = np.timedelta64(1, "h"), np.timedelta64(3, "h")
_EPOCH = np.datetime64(0, "us")
_SLACK = np.timedelta64(1, "m")  # some files end a period at 02:59:59
_WHERE_TO_GET = "SW-All.csv from https://celestrak.org/SpaceData/"
_WHERE_TO_GET_DST = f"the HDF5 file of the instrument {DST_KINST}, DST Index, from https://cedar.openmadrigal.org"


@dataclass(frozen=True)
class Index:
    column: str
    """In `indices`."""
    lowest: float
    highest: float
    """Beyond these, in the column's unit, a number is a mark for a missing value."""
    factor: float = 1.0
    """From Madrigal's unit to the column's."""
    decimals: int = 3
    period: np.timedelta64 = THREE_HOURS


INDICES = {
    "kp": Index("kp", 0, 9, decimals=1),  # GFZ's 4.333 must group with the 4.3 of the others
    "ap3": Index("ap", 0, 400, decimals=0),
    "ap": Index("ap_daily", 0, 400),
    "f10.7": Index("f107", 1, 3000, 1e22),
    "fbar": Index("f107_mean", 1, 3000, 1e22),
    "dst": Index("dst", -3000, 900, period=HOUR),
}
"""By Madrigal's mnemonic."""


def period_start(times: Times, period: np.timedelta64) -> Times:
    return times - (times - _EPOCH) % period


def _is_one_period(block: RecordBlock, period: np.timedelta64) -> Mask:
    is_aligned: Mask = period_start(block.start, period) == block.start
    return is_aligned & (abs(block.end - block.start - period) <= _SLACK)


def index_rows(block: RecordBlock) -> Columns:
    """The indices in an index file's records. An assumed or bad value is no observation."""
    found: Columns = {}
    for quantity in block.scalars if block.kinst in (KINST, DST_KINST) else ():
        if index := INDICES.get(quantity.parameter.mnemonic):
            values = np.round(quantity.values * index.factor, index.decimals)
            sound = (values >= index.lowest) & (values <= index.highest) & _is_one_period(block, index.period)
            if quantity.quality is not None:
                sound &= quantity.quality == OK
            found[index.column] = np.where(sound, values, np.nan)
    if not found:
        return {}
    identity = {"record_id": block.record_id, "kindat": np.full(len(block), block.kindat), "start_time": block.start}
    return take(found | identity, np.flatnonzero(~np.isnan(list(found.values())).all(axis=0)))


@dataclass(frozen=True)
class Series:
    """One index, in Madrigal's unit, for the periods in which it is known."""

    starts: Times
    """In order."""
    values: Floats
    files: tuple[str, ...]
    """The names of those that the values came from."""


@dataclass(frozen=True)
class Indices:
    series: Mapping[str, Series] = field(default_factory=dict)
    """Has each of INDICES that the database holds for any time at all, even if for none that was asked for."""

    def at(self, name: str, times: Times) -> Floats:
        """NaN where it is not known."""
        wanted = period_start(np.asarray(times, "datetime64[us]"), INDICES[name].period)
        series = self.series.get(name)
        if series is None or not len(series.starts):
            return np.full(wanted.shape, np.nan)
        place = np.minimum(np.searchsorted(series.starts, wanted), len(series.starts) - 1)
        return np.where(series.starts[place] == wanted, series.values[place], np.nan)

    def files(self, *names: str) -> list[str]:
        """The names of the files behind these indices, or behind all."""
        return sorted({file for name, one in self.series.items() if name in names or not names for file in one.files})

    def require(self, name: str) -> None:
        """Raises if no loaded file has this index."""
        if name not in self.series:
            where = _WHERE_TO_GET_DST if name == "dst" else _WHERE_TO_GET
            raise IonodbError(f"no loaded index file has {name}. Get {where} and load it with `ionodb ingest`")
