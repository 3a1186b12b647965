"""What tells records of one product and period apart: what they measure, and where the instrument looked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sqlalchemy as sa

from ...config.codes import Parameter, code_table
from ...config.translation import translate
from ...models.columns import Columns, take
from ...parsers.core.records import Floats, Integers, Mask, RecordBlock
from ..formats.registry import readers
from ..selection.fetch import fetch_blocks
from ..store.layouts import Layout

_FIRST_MEASURED_CODE = 200  # those below give times and places
_PIECE_CELLS = 500_000
_ANGLE = 0.1  # degrees. CEDAR's words hold 0.01
# How far apart two values may lie, beyond the rounding of 16-bit words, and still be the same.
_SETTINGS = {"pl": 1e-6, "tfreq": 1e5, "wavlen": 0.1, "filt_wavelen": 1.0, "gdlatr": _ANGLE, "gdlat": 1.0}
_SETTINGS |= dict.fromkeys(("beamid", "mdtyp", "sat_id"), 0.5)
_ROW_AXES = {"gdalt": 1.0, "range": 1.0, "uts": 0.01}
_LONGITUDES = {"gdlonr": _ANGLE, "glon": 5.0}
_POINTINGS = (("azm", "elm"), ("az1", "el1"))
_SAME_QUANTITY = dict.fromkeys(("nel", "ne8", "pop", "popl"), "ne") | {"tr": "te", "col": "co", "nemaxl": "nemax"}
_SITE = "gdlatr"


@lru_cache(4096)
def _modern(parameter: Parameter) -> tuple[str, int, float]:
    """Its name and code in Madrigal's present table, and the factor to its unit there."""
    found = translate(parameter, "madrigal3")
    meant = found.parameter if found else parameter
    if found and meant.duplicate_of:  # Madrigal's converters add or substitute a parameter's second name
        meant = code_table("madrigal3")[meant.duplicate_of]
    return meant.mnemonic.lower(), meant.duplicate_of or meant.code, found.factor if found else 1.0


def measured(layout: Layout) -> frozenset[str]:
    """Its quantities, under one name whatever the code table, and whether or not as a logarithm."""
    named = (_modern(column.parameter) for column in layout.columns)
    return frozenset(
        _SAME_QUANTITY.get(name, name)
        for name, code, _ in named
        if code >= _FIRST_MEASURED_CODE and name not in _SETTINGS
    )


def are_one_product(kind: tuple[int, int], one: frozenset[str], other: frozenset[str]) -> bool:
    """Whether records of one KINST and KINDAT that measure these can repeat each other."""
    sensors = [own for reader in readers().values() for own in reader.sensors.get(kind, ())]
    first, second = ({own for own in sensors if own & names} for names in (one, other))
    return all(ours & theirs or not ours or not theirs for ours, theirs in ((one, other), (first, second)))


def _traits(block: RecordBlock) -> Iterator[tuple[str, float, bool, Floats]]:
    """Each with its tolerance, and whether it has a value for each row."""
    for is_2d, quantities in ((False, block.scalars), (True, block.vectors)):
        named = ((_modern(quantity.parameter), quantity.values) for quantity in quantities)
        given = {name: np.where(np.isfinite(values), values * factor, np.nan) for (name, _, factor), values in named}
        for name, tolerance in (_SETTINGS | _ROW_AXES if is_2d else _SETTINGS).items():
            if name in given:
                yield name, tolerance, is_2d, given[name]
        # As components, angles need no care at north, at the zenith or at the date line.
        for turn in (np.sin, np.cos):
            for name in _LONGITUDES.keys() & given.keys():
                yield f"{name} {turn.__name__}", np.radians(_LONGITUDES[name]), is_2d, turn(np.radians(given[name]))
            for azimuth, elevation in _POINTINGS:
                if azimuth in given and elevation in given:
                    across = turn(np.radians(given[azimuth])) * np.cos(np.radians(given[elevation]))
                    yield f"{azimuth} {turn.__name__}", np.radians(_ANGLE), is_2d, across
        for _, elevation in _POINTINGS:
            if elevation in given:
                yield elevation, _ANGLE, is_2d, np.abs(90 - given[elevation])


@dataclass
class _Extent:
    tolerance: float
    low: Floats
    high: Floats


class Traits:
    """The least and greatest value of each trait in some records. NaN where a record does not give it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._extents: dict[str, _Extent] = {}

    def read(
        self, connection: sa.Connection, reader: str, records: Columns, places: Integers, layouts: Mapping[int, Layout]
    ) -> None:
        """Of the records at these places, which are all one reader's."""
        places = places[np.argsort(records["record_id"][places])]
        widest = max(len(layout.columns) for layout in layouts.values()) + 1
        piece_no = np.cumsum(np.maximum(records["n_rows"][places], 1) * widest) // _PIECE_CELLS
        for piece in np.split(places, np.flatnonzero(np.diff(piece_no)) + 1):
            for block, _ in fetch_blocks(connection, readers()[reader], take(records, piece), layouts):
                own = piece[np.searchsorted(records["record_id"][piece], block.record_id)]
                for name, tolerance, is_2d, values in _traits(block):
                    if name not in self._extents:
                        self._extents[name] = _Extent(tolerance, *np.full((2, self._count), np.nan))
                    owners = own[block.row_record()] if is_2d else own
                    np.fmin.at(self._extents[name].low, owners, values)
                    np.fmax.at(self._extents[name].high, owners, values)

    def agree(self, one: Integers, other: Integers) -> Mask:
        same = np.ones(len(one), bool)
        for extent in self._extents.values():
            gap = np.maximum(extent.low[one] - extent.high[other], extent.low[other] - extent.high[one])
            same &= ~(gap > extent.tolerance)
        return same

    def give_site(self, places: Integers) -> Mask:
        return ~np.isnan(self._extents[_SITE].low[places]) if _SITE in self._extents else np.zeros(len(places), bool)
