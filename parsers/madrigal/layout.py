"""The names and conventions of Madrigal's HDF5 files, shared by reading and writing."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np

from ..core.records import Floats, Site, Times
from ..core.unix_time import unix_seconds

CALENDAR = ("year", "month", "day", "hour", "min", "sec")
PROLOGUE = (*CALENDAR, "recno", "kindat", "kinst", "ut1_unix", "ut2_unix")
"""The columns that begin every table. They say which record a row belongs to, and are not measurements."""

TABLE = "Data/Table Layout"
ARRAYS = "Data/Array Layout"
DATA_PARAMETERS = "Metadata/Data Parameters"
NOTES = "Metadata/Experiment Notes"
EXPERIMENT = "Metadata/Experiment Parameters"
INDEPENDENT = "Metadata/Independent Spatial Parameters"
SPLIT = "Metadata/Parameters Used to Split Array Data"
RECORD_LAYOUT = "Metadata/_record_layout"
VERSION_ATTRIBUTE = "ionodb_version"
BY_PRODUCT_PARAMETER = "by product"
"""An experiment parameter of our own."""

ONE_D, TWO_D, AXIS = 1, 2, 3
"""The values of `_record_layout`."""
MISSING_INTEGER = np.iinfo(np.int64).min
ASSUMED_MARK, BAD_MARK = -1.0, -2.0
BESIDE_MARKS = {mark: float(np.nextafter(mark, 0)) for mark in (ASSUMED_MARK, BAD_MARK)}
"""What we write for a true error of -1 or -2, as a logarithm's may be: the next double."""


@dataclass(frozen=True)
class ColumnInfo:
    """A column of the table, in the file's own words."""

    name: str
    kind: str
    """`float`, `integer` or `text`."""
    description: str = ""
    unit: str = ""
    category: str = ""
    code: int = 0
    """The parameter that it was read as: negative for its error, and 0 in the prologue."""


@dataclass(frozen=True)
class Native:
    """What is needed to write a file's layout again. It is kept in `RecordBlock.native`."""

    columns: Sequence[ColumnInfo]
    independent: Sequence[str] = ()
    split: Sequence[str] = ()
    site: Site | None = None
    """Where the file says that its instrument stands."""

    def dumps(self) -> str:
        columns = [astuple(column) for column in self.columns]
        listed = {"hdf5_columns": columns, "independent": self.independent, "split": self.split}
        return json.dumps(listed | ({"site": self.site} if self.site else {}))


@lru_cache(maxsize=256)
def load_native(text: str) -> Native | None:
    """None for the layout of another format."""
    if not text.startswith('{"hdf5_columns"'):
        return None
    stored = json.loads(text)
    columns, site = [ColumnInfo(*column) for column in stored["hdf5_columns"]], stored.get("site")
    return Native(columns, stored["independent"], stored["split"], site and Site(*site))


def stated_site(experiment: Sequence[tuple[str, str]]) -> Site | None:
    """From the experiment parameters. Those of several instruments give the site of only one."""
    stated = dict(experiment)
    try:
        place = [float(stated.get(f"instrument {part}") or "nan") for part in ("latitude", "longitude", "altitude")]
    except ValueError:
        return None
    return None if "," in stated.get("instrument code(s)", "") else Site.of(*place)


def time_columns(start: Times, end: Times) -> Mapping[str, Floats]:
    """The prologue's times. The calendar columns give the middle of the record, cut to the second."""
    middle = (start + (end - start) // 2).astype("datetime64[s]")
    day, month = middle.astype("datetime64[D]"), middle.astype("datetime64[M]")
    months, seconds = month.astype(np.int64), (middle - day).astype(np.int64)
    date = (months // 12 + 1970, months % 12 + 1, (day - month).astype(np.int64) + 1)
    parts = (*date, seconds // 3600, seconds // 60 % 60, seconds % 60)
    calendar = {name: part.astype(np.float64) for name, part in zip(CALENDAR, parts, strict=True)}
    return calendar | {"ut1_unix": unix_seconds(start), "ut2_unix": unix_seconds(end)}
