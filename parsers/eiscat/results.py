"""Analysed results as arrays, whichever container they came in. The names are those of the database's columns."""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

from ...config.eiscat import BASIC_PARAMETERS, FIT_PARAMETERS, PAIRS
from ..core.records import Floats, Integers, Times
from .mat import Value


@dataclass(frozen=True)
class Analysis:
    """What a file says of where, and how, its results were made."""

    site: str | None = None
    antenna: str | None = None
    experiment_name: str | None = None
    strategy: str | None = None
    version: str | None = None
    signature: str | None = None


@dataclass(frozen=True)
class Series:
    """The rows of some integrations, one integration after another."""

    counts: Integers
    columns: dict[str, Floats]


@dataclass
class Results:
    """Some integrations. One with no rows in a series has no record of that kind."""

    analysis: Analysis
    start: Times
    end: Times
    scalars: dict[str, Floats] = field(default_factory=dict)
    """One value an integration."""
    gates: Series | None = None
    profile: Series | None = None
    vectors: Series | None = None
    squared_correlations: dict[str, Floats] = field(default_factory=dict)
    """One value a gate, where the source has lost the signs."""
    variables: dict[str, Value] = field(default_factory=dict)
    """What the file holds besides."""
    notes: list[str] = field(default_factory=list)


VECTOR_COLUMNS = ("latitude", "longitude", "altitude_km", "velocity_east", "velocity_north", "velocity_up")
COVARIANCES = ("east_north_covariance", "north_up_covariance", "east_up_covariance")
LOCATION_PARTS = ("latitude", "longitude", "altitude_km")
WIDTHS = ("width_90_km", "width_moment_km", "width_total_km")


@cache
def parameter_names(width: int, n_ions: int) -> tuple[str | None, ...]:
    """What each column of a fit holds: five parameters, the ions after the first, then noise and DC spike.

    None for a column that has no name here, or whose meaning the ion masses do not settle.
    """
    ions = [f"ion{number}_fraction" for number in range(2, n_ions + 1)]
    further = [*ions, "noise", "dc_spike"] if n_ions and width in (4 + n_ions, 6 + n_ions) else [""] * width
    return tuple(name if name in FIT_PARAMETERS else None for name in [*BASIC_PARAMETERS, *further][:width])


def correlation_pairs(names: Sequence[str | None]) -> Iterator[tuple[int, int, str | None]]:
    """Both parameters' numbers and the pair's name, diagonal after diagonal: 12, 23, 34... 13, 24..."""
    for step in range(1, len(names)):
        for first in range(len(names) - step):
            yield first + 1, first + step + 1, PAIRS.get((names[first] or "", names[first + step] or ""))


def median(values: Iterable[float]) -> float:
    finite = [value for value in values if math.isfinite(value)]
    return statistics.median(finite) if finite else math.nan
