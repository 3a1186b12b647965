"""The rows that a block of records gives to the derived tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.columns import Columns, row_count, take
from ...models.packing.values import Place
from ...models.tables import quantities as tables
from ...parsers.core.records import OK, RecordBlock
from .catalogue import at_points
from .clean import screened
from .flags import flagged_rows, graded
from .peaks import PEAK_INPUTS, given_peaks, profile_peaks
from .physics import (
    DRIFT_INPUTS,
    NEUTRAL_INPUTS,
    PLASMA_INPUTS,
    drift_quantities,
    neutral_quantities,
    plasma_quantities,
)
from .platforms import is_satellite, satellite_names
from .positions import sample_positions
from .samples import Estimate, Samples
from .times import sample_times

TableRows = Iterator[tuple[str, Columns]]
_CANDIDATES = "peaks of profiles"  # no table: they are weighed against the given ones first


@dataclass(frozen=True)
class _Derived:
    table: str
    inputs: Sequence[str]
    quantities: Callable[[Samples], dict[str, Estimate]]
    unshown_inputs: Sequence[str] = ()
    """Measurements that make a sample even where they cannot be turned into a column."""
    own_qualities: Sequence[str] = ()
    """Each stands for the quantity of that name, or for the components that begin with it."""


_DERIVED = (
    _Derived("plasma", PLASMA_INPUTS, plasma_quantities, (), ("ne", "ti", "te", "vlos")),
    _Derived("neutrals", NEUTRAL_INPUTS, neutral_quantities, ("wind_1", "wind_2"), ("wind", "tn")),
    _Derived("ion_drift_entries", DRIFT_INPUTS, drift_quantities),
)


def _identity(samples: Samples) -> Columns:
    block = samples.block
    columns = {
        "record_id": samples.spread(block.record_id),
        "row_no": samples.row_no(),
        "kinst": np.full(samples.count, block.kinst, np.int32),
        "kindat": np.full(samples.count, block.kindat, np.int32),
        "time": sample_times(samples),
    }
    if is_satellite(block.kinst):
        given = samples.values("satellite")
        numbered = np.full(samples.count, np.nan) if given is None else given
        columns["satellite"] = satellite_names(block.kinst, block.kindat, numbered)
    return columns


def _place(samples: Samples) -> Columns:
    position = sample_positions(samples)
    found = {"latitude": position.latitude, "longitude": position.longitude, "altitude_km": position.altitude_km}
    return {name: values for name, values in found.items() if values is not None}


def surroundings(columns: Columns) -> Columns:
    """Always the models', so that instruments compare: DMSP's own MLT runs backwards through noon at midnight."""
    points = at_points(columns["time"], *map(columns.get, ("latitude", "longitude", "altitude_km")))
    found = {
        column: values.round(decimals) + 0.0  # no negative zero, which an integer cannot keep
        for column, (name, decimals) in tables.SURROUNDINGS.items()
        if (values := points[name]) is not None
    }
    if "mlt_hours" in found:
        found["mlt_hours"][found["mlt_hours"] == 24] = 0
    return found


def _measured(derived: _Derived, estimates: dict[str, Estimate], count: int) -> Columns:
    columns: Columns = {"quality": np.zeros(count, np.int8)}
    for name, estimate in estimates.items():
        columns[name], columns[f"{name}_error"] = estimate.value, estimate.error
        np.maximum(columns["quality"], estimate.quality, out=columns["quality"])
        if own := next((q for q in derived.own_qualities if q == name or (q == "wind" and name.startswith(q))), None):
            quality = np.where(np.isnan(estimate.value), np.float32("nan"), estimate.quality)
            columns[f"{own}_quality"] = np.fmax(columns.get(f"{own}_quality", quality), quality)
    return columns


def _rows(derived: _Derived, samples: Samples) -> TableRows:
    found = derived.quantities(samples)
    estimates = {name: estimate for name, estimate in found.items() if name != "ratio"}
    shown = [*(estimate.value for estimate in estimates.values()), *map(samples.values, derived.unshown_inputs)]
    present = np.any([~np.isnan(values) for values in shown if values is not None], axis=0)
    if not present.any():
        return
    where = _identity(samples) | _place(samples)
    columns = where | _measured(derived, estimates, samples.count)
    if names := tables.SCREENED.get(derived.table):
        clean = derived.quantities(
            Samples(screened(samples.block, found if "ratio" in derived.inputs else None), samples.by_row)
        )
        columns["untrusted"] = np.zeros(samples.count, np.int16)
        for name in clean.keys() & names:
            columns["untrusted"] |= (clean[name].quality != OK) * np.int16(1 << names.index(name))
        if "ne" in clean and "altitude_km" in where and samples.by_row and "satellite" not in where:
            yield _CANDIDATES, profile_peaks(samples, clean["ne"], where)
    columns = columns if present.all() else take(columns, present)
    yield derived.table, (columns | surroundings(columns)) if names else columns


def _sample_sets(derived: _Derived, rows: Samples) -> Iterator[Samples]:
    """Rows, where a quantity is 2-D. A record that has no rows may still be a sample by its 1-D values."""
    block = rows.block
    if not rows.varies(*derived.inputs):
        yield Samples(block, by_row=False)
        return
    yield rows
    if not block.n_rows.all():
        yield Samples(block.keep(block.n_rows == 0), by_row=False)


def _peaks(block: RecordBlock, from_profiles: Columns) -> TableRows:
    """A record's given peak stands in place of any that its profile has."""
    if found := given_peaks(samples := Samples.of(block, *PEAK_INPUTS)):
        place, density = found
        given = take(
            _identity(samples) | place | {"nmf2": density.value, "quality": density.quality}, density.value > 0
        )
        yield tables.peak_entries.name, given | {"origin": np.full(row_count(given), "given")}
        from_profiles = from_profiles and take(from_profiles, ~np.isin(from_profiles["record_id"], given["record_id"]))
    if count := row_count(from_profiles):
        yield (
            tables.peak_entries.name,
            from_profiles | {"origin": np.full(count, "profile"), "quality": np.full(count, OK)},
        )


def derived_rows(block: RecordBlock, places: Sequence[Place]) -> TableRows:
    """Each table's name and columns, but for those that would be all NULL. `places` are those of the block's layout."""
    block = graded(block)
    made = [(tables.flagged_rows.name, columns) for columns in flagged_rows(block, places)]
    rows = Samples(block, by_row=True)
    with np.errstate(all="ignore"):  # a wild value gives an infinity or NaN, which becomes NULL
        for derived in () if block.by_product else _DERIVED:
            if rows.has(*derived.inputs):
                made += [table for samples in _sample_sets(derived, rows) for table in _rows(derived, samples)]
        made += _peaks(block, next((columns for name, columns in made if name == _CANDIDATES), {}))
    for name, columns in made:
        if name != _CANDIDATES and row_count(columns):
            yield (
                name,
                {key: array for key, array in columns.items() if array.dtype.kind != "f" or not np.isnan(array).all()},
            )
