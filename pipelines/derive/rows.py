"""The rows of `plasma` and `neutrals` that a block of records gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.base import QUALITIES
from ...parsers.core.records import ASSUMED, RecordBlock
from .physics import NEUTRAL_INPUTS, PLASMA_INPUTS, neutral_quantities, plasma_quantities
from .platforms import is_model, is_satellite, satellite_names
from .positions import sample_positions
from .samples import Estimate, Samples
from .times import sample_times


@dataclass(frozen=True)
class _Derived:
    table: str
    inputs: Sequence[str]
    quantities: Callable[[Samples], dict[str, Estimate]]
    unshown_inputs: Sequence[str] = ()
    """Measurements that make a sample even where they cannot be turned into a column."""


_DERIVED = (
    _Derived("plasma", PLASMA_INPUTS, plasma_quantities),
    _Derived("neutrals", NEUTRAL_INPUTS, neutral_quantities, ("wind_1", "wind_2")),
)


def _columns(derived: _Derived, samples: Samples) -> dict[str, NDArray[Any]] | None:
    block, estimates = samples.block, derived.quantities(samples)
    estimates.pop("ratio", None)
    numbers: dict[str, NDArray[Any] | None] = {}
    absent = np.ones(samples.count, bool)
    quality = np.full(samples.count, ASSUMED if is_model(block.kinst) else 0, np.int8)
    for name, estimate in estimates.items():
        numbers[name], numbers[f"{name}_error"] = estimate.value, estimate.error
        absent &= np.isnan(estimate.value)
        np.maximum(quality, estimate.quality, out=quality)
    for values in map(samples.values, derived.unshown_inputs):
        if values is not None:
            absent &= np.isnan(values)
    if absent.all():
        return None
    position = sample_positions(samples)
    numbers |= {"latitude": position.latitude, "longitude": position.longitude, "altitude_km": position.altitude_km}
    columns = {
        "record_id": samples.spread(block.record_id),
        "row_no": samples.row_no(),
        "kinst": np.full(samples.count, block.kinst, np.int32),
        "kindat": np.full(samples.count, block.kindat, np.int32),
        "time": sample_times(samples),
        "quality": np.array(QUALITIES[: quality.max() + 1]).take(quality, mode="clip"),
        **{name: values for name, values in numbers.items() if values is not None and not np.isnan(values).all()},
    }
    if is_satellite(block.kinst):
        given = samples.values("satellite")
        numbered = np.full(samples.count, np.nan) if given is None else given
        columns["satellite"] = satellite_names(block.kinst, block.kindat, numbered)
    if absent.any():
        present = np.flatnonzero(~absent)
        return {name: array[present] for name, array in columns.items()}
    return columns


def _sample_sets(derived: _Derived, rows: Samples) -> Iterator[Samples]:
    """Rows, where a quantity is 2-D. A record that has no rows may still be a sample by its 1-D values."""
    block = rows.block
    if not rows.varies(*derived.inputs):
        yield Samples(block, by_row=False)
        return
    yield rows
    if not block.n_rows.all():
        yield Samples(block.keep(block.n_rows == 0), by_row=False)


def derived_rows(block: RecordBlock) -> Iterator[tuple[str, dict[str, NDArray[Any]]]]:
    """A table's name, and its columns. Those that would be all NULL are left out."""
    if block.by_product:
        return
    rows = Samples(block, by_row=True)
    for derived in _DERIVED:
        if rows.has(*derived.inputs):
            for samples in _sample_sets(derived, rows):
                with np.errstate(all="ignore"):  # a wild value gives an infinity or NaN, which becomes NULL
                    columns = _columns(derived, samples)
                if columns:
                    yield derived.table, columns
