"""Reading values by altitude: a row for each gate of each profile."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from ...config.errors import UsageError
from ...models.columns import Columns, concatenate, take
from ...parsers.core.records import Floats, Mask, RecordBlock, Times
from ..derive.names import look_up
from ..derive.positions import POSITION_INPUTS, sample_positions
from ..derive.samples import Samples
from ..derive.times import has_row_times, sample_times
from ..selection.selected import Selected
from ..selection.terms import EmptySelection, Selection
from .beams import directions
from .canvas import Range
from .cells import altitude_edges
from .labels import Label
from .records import blocks_with, check_meanings, has_heights, hidden_notes, in_period, select, telling_names
from .values import Reader, Values, well_measured

RAW = "ne_uncorrected"
MOST_PARAMETERS = 8
_MINUTE = np.timedelta64(60_000_000, "us")


@dataclass(frozen=True)
class Gates:
    selected: Selected
    labels: dict[str, Label]
    """Of the names that have values, in the order asked for."""
    by_instrument: dict[int, Columns]
    """Also the gates whose values are all blank, since their records were no pause."""
    uncorrected: set[int]
    """The instruments whose `ne` is the uncorrected density, as they have no other."""
    notes: list[str]

    def has_values(self, cells: Columns) -> Mask:
        return np.asarray(np.any([~np.isnan(values_of(cells, name)) for name in self.labels], axis=0))

    def sets_scale(self, cells: Columns, name: str) -> Mask:
        is_clean = values_of(cells, name, "clean") == 1
        return well_measured(self.labels[name], values_of(cells, name), values_of(cells, name, "error"), is_clean)


def values_of(cells: Columns, name: str, part: str = "value") -> Floats:
    key = f"{part} {name}"
    return cells[key] if key in cells else np.full(len(cells["start"]), np.nan)


def _time_edges(samples: Samples) -> tuple[Times, Times]:
    """The span of each sample's record; or, for an instant, the usual step between instants."""
    start, end = samples.spread(samples.block.start), samples.spread(samples.block.end)
    is_instant = (end <= start) | has_row_times(samples)
    if not is_instant.any():
        return start, end
    time = sample_times(samples)
    steps = np.sort(np.diff(np.unique(time)))
    half = (steps[(len(steps) - 1) // 2] if len(steps) else _MINUTE) // 2
    return np.where(is_instant, time - half, start), np.where(is_instant, time + half, end)


def _pulse_us(samples: Samples) -> Floats:
    found = look_up(samples.block, "pl")
    if not found or found.by_row:
        return np.zeros(samples.count, np.float32)
    return samples.spread(np.rint(np.nan_to_num(found.values) * 1e6).astype(np.float32))


def _cells(block: RecordBlock, read: dict[str, Values], selection: Selection, all_qualities: bool) -> Columns | None:
    """One row a sample that has an altitude. `hidden` counts its values that are left out for their quality."""
    by_row = any(values.by_row for values in read.values()) or Samples(block, True).varies(*POSITION_INPUTS)
    samples = Samples(block, by_row)
    altitude = sample_positions(samples).altitude_km
    if altitude is None:
        return None
    start, end = _time_edges(samples)
    cells: Columns = {"record_id": samples.spread(block.record_id), "start": start, "end": end, "altitude": altitude}
    cells |= directions(samples) | {"pulse_us": _pulse_us(samples), "kindat": np.full(samples.count, block.kindat)}
    for name, values in read.items():
        hidden = values.is_doubtful & (not all_qualities)
        unusable = hidden | (values.value <= 0) if values.label.is_density else hidden
        parts = {"value": np.where(unusable, np.nan, values.value), "error": values.error}
        parts |= {"clean": values.is_clean.astype(np.float16), "hidden": hidden.astype(np.float16)}
        cells |= {f"{part} {name}": a if values.by_row else samples.spread(a) for part, a in parts.items()}
    kept = np.isfinite(altitude) & in_period(selection, start, end)
    if not kept.any():
        return None
    cells = take(cells, kept)
    changes = (np.diff(cells["record_id"]) != 0) | (np.diff(cells["start"]) != np.timedelta64(0))
    if has_row_times(samples):  # the rows of one instant need not be neighbours
        profile = np.unique(np.c_[cells["record_id"], cells["start"].astype(np.int64)], axis=0, return_inverse=True)[1]
    else:
        profile = np.cumsum(np.r_[0, changes])
    cells["bottom"], cells["top"] = altitude_edges(profile.ravel(), cells["altitude"])
    return cells


def _nothing_by_altitude(selected: Selected, names: list[str], notes: list[str], is_default: bool) -> EmptySelection:
    what = "plasma values" if is_default else f"values of {', '.join(names)}"
    reason = "; ".join([f"the selection has no {what} by altitude from the ground", *notes])
    others = [name for name in telling_names(selected, by_altitude=True) if name not in names]
    if not selected.matching_groups():
        return selected.nothing_found()
    if others and is_default:
        return EmptySelection(f"{reason}. Try --parameters {','.join(others)}")
    if not any(map(has_heights, selected.examples())) and (others := telling_names(selected, by_altitude=False)):
        return EmptySelection(f"{reason}. Try `ionodb plot series` with --parameters {','.join(others)}")
    return EmptySelection(f"{reason}. `ionodb list parameters`, with the same options, shows what it has")


def read_gates(
    connection: sa.Connection,
    selection: Selection,
    names: list[str],
    altitude: Range | None,
    all_qualities: bool,
) -> Gates:
    """Unless the selection names its own parameters, the uncorrected density stands in for a missing `ne`."""
    low, high = (
        sign * np.inf if end is None else end for end, sign in zip(altitude or (None, None), (-1, 1), strict=True)
    )
    selected, is_default = select(connection, selection, all_qualities), not selection.parameters
    if not is_default:
        check_meanings(selected, names)
    wanted = [*names, RAW] if is_default else names
    parts, labels = defaultdict(list), dict[str, Label]()
    for block in blocks_with(selected, lambda b: has_heights(b) and any(look_up(b.emptied(), n) for n in wanted)):
        reader = Reader(block, selected.derivation)
        read_one = reader.read_plasma().get if is_default else reader.read
        read = {name: values for name in wanted if (values := read_one(name))}
        for name, values in read.items():
            if (known := labels.setdefault(name, values.label)).unit != values.label.unit:
                units = f"{known.unit or 'none'} and {values.label.unit or 'none'}"
                raise UsageError(
                    f"'{name}' has different units in the selected records ({units}). Narrow the selection"
                )
        with np.errstate(all="ignore"):
            cells = _cells(block, read, selection, all_qualities)
        if cells:
            parts[block.kinst].append(take(cells, (cells["top"] > low) & (cells["bottom"] < high)))

    found, uncorrected, n_hidden = {}, set(), 0
    for kinst in sorted(parts):
        cells = concatenate(parts.pop(kinst))
        if is_default and np.isnan(values_of(cells, "ne")).all() and not np.isnan(values_of(cells, RAW)).all():
            cells |= {f"{part} ne": cells[f"{part} {RAW}"] for part in ("value", "error", "clean", "hidden")}
            labels.setdefault("ne", Label("Ne", labels[RAW].unit))
            uncorrected.add(kinst)
        n_hidden += sum(int((values_of(cells, name, "hidden") == 1).sum()) for name in names)
        if any(not np.isnan(values_of(cells, name)).all() for name in names):
            # Without the records that hold none of the names, such as those of uncorrected density alone.
            found[kinst] = take(cells, np.any([~np.isnan(values_of(cells, n, "clean")) for n in names], axis=0))
    notes = hidden_notes(n_hidden, "blank", selection) + selected.account.notes()
    if not found:
        raise _nothing_by_altitude(selected, names, notes, is_default)
    drawn = [name for name in names if any(not np.isnan(values_of(cells, name)).all() for cells in found.values())]
    if not is_default and (empty := [name for name in names if name not in drawn]):
        notes.insert(0, f"the selection has no numbers by altitude for {', '.join(empty)}")
    return Gates(selected, {name: labels[name] for name in drawn}, found, uncorrected, notes)
