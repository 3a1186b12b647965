"""Time-altitude panels of electron density, temperatures and velocity."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage

from ...config.errors import UsageError
from ...models.columns import Columns, concatenate
from ...parsers.core.records import OK, Floats, RecordBlock, Times
from ..derive.physics import PLASMA_INPUTS, plasma_quantities
from ..derive.platforms import is_satellite
from ..derive.positions import sample_positions
from ..derive.samples import Samples
from ..derive.times import has_row_times, sample_times
from ..selection.selected import EmptySelection, Selection
from ..store.holdings import describe_holdings
from . import canvas
from .canvas import Limits, Plot, Range
from .cells import altitude_edges, paint
from .records import blocks_with, hidden_notes, in_period, select, source_names


@dataclass(frozen=True)
class _Panel:
    name: str
    label: str
    colours: str


# No map passes through white, which is what a gap looks like.
_PANELS = (
    _Panel("ne", "Ne (m⁻³)", "viridis"),
    _Panel("te", "Te (K)", "plasma"),
    _Panel("ti", "Ti (K)", "plasma"),
    _Panel("vlos", "Ion velocity, away (m/s)", "coolwarm"),
)
_RAW = "ne_uncorrected"
_MOST_INSTRUMENTS = 3
_PANEL_INCHES = 1.6
_PIXELS = (200, 1050)
"""No more than the panels have, so that none is lost in drawing."""
_MINUTE = np.timedelta64(60_000_000, "us")


def _has_profiles(block: RecordBlock) -> bool:
    return not is_satellite(block.kinst) and Samples(block, by_row=True).has(*PLASMA_INPUTS)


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


def _cells(block: RecordBlock, selection: Selection, all_qualities: bool) -> Columns | None:
    """One row a sample that has an altitude. `hidden` counts its values that are left out for their quality."""
    samples = Samples.of(block, *PLASMA_INPUTS)
    altitude = sample_positions(samples).altitude_km
    if altitude is None:
        return None
    start, end = _time_edges(samples)
    cells: Columns = {"record_id": samples.spread(block.record_id), "start": start, "end": end}
    cells["hidden"] = np.zeros(samples.count, np.int8)
    for name, estimate in plasma_quantities(samples).items():
        if name != "ratio":
            hidden = (estimate.quality != OK) & (not all_qualities)
            unusable = hidden | (estimate.value <= 0) if name.startswith("ne") else hidden
            cells[name] = np.where(unusable, np.nan, estimate.value)
            cells["hidden"] += hidden
            cells[f"{name}_error"] = estimate.error.astype(np.float32)
    kept = ~np.isnan(altitude) & in_period(selection, start, end)
    if not kept.any():
        return None
    cells = {name: array[kept] for name, array in cells.items()}
    changes = (np.diff(cells["record_id"]) != 0) | (np.diff(cells["start"]) != np.timedelta64(0))
    if has_row_times(samples):  # the rows of one instant need not be neighbours
        profile = np.unique(np.c_[cells["record_id"], cells["start"].astype(np.int64)], axis=0, return_inverse=True)[1]
    else:
        profile = np.cumsum(np.r_[0, changes])
    cells["bottom"], cells["top"] = altitude_edges(profile.ravel(), altitude[kept])
    return cells


def _known(cells: Columns, name: str) -> Floats:
    values: Floats = cells.get(name, np.zeros(0))
    return values[~np.isnan(values)]


def _with_values(cells: Columns) -> Columns:
    """With the uncorrected density as `ne` where the instrument has no other, and without empty samples."""
    if not len(_known(cells, "ne")) and len(_known(cells, _RAW)):
        cells["ne"], cells["ne_error"] = cells[_RAW], cells[f"{_RAW}_error"]
    else:
        cells.pop(_RAW, None)
    present = np.zeros(len(cells["start"]), bool)
    for panel in _PANELS:
        present |= ~np.isnan(cells.get(panel.name, np.nan))
    return {name: array[present] for name, array in cells.items()}


def _well_measured(cells: Columns, name: str) -> Floats:
    """The values that set a colour scale: not the noise at the top of a profile, which its errors give away."""
    values = _known(cells, name)
    if not len(values):
        return values
    errors = cells[f"{name}_error"][~np.isnan(cells[name])]
    # A velocity near 0 may be well measured, so its error is judged against the other errors.
    is_noise = errors > (2 * np.median(np.nan_to_num(errors)) if name == "vlos" else np.abs(values) / 3)
    return values if is_noise.mean() > 0.9 else values[~is_noise]


def _scale(name: str, values: Floats, given: Range | None) -> Normalize:
    """Limits that a few wild fits cannot stretch."""
    low, middle, high = np.percentile(values, (2, 50, 99.5)).tolist()
    if name == "ne":
        return LogNorm(*canvas.chosen_range((max(low, high / 1000), high), given, is_log=True))
    if name == "vlos":
        high = float(np.percentile(np.abs(values), 98)) or 1.0
        low = -high
    else:
        high = min(high, 2.5 * middle)
    return Normalize(*canvas.chosen_range((low, high), given))


def _overlaps(cells: Columns) -> bool:
    """Whether records cover the same time for the most part, and the same altitudes."""
    first = np.flatnonzero(np.r_[True, np.diff(cells["record_id"]) != 0])
    start, end = np.minimum.reduceat(cells["start"], first), np.maximum.reduceat(cells["end"], first)
    bottom, top = np.minimum.reduceat(cells["bottom"], first), np.maximum.reduceat(cells["top"], first)
    order = np.argsort(start)
    one, other = order[:-1], order[1:]
    in_time = start[other] < start[one] + (end[one] - start[one]) // 2
    return bool((in_time & (bottom[other] < top[one]) & (bottom[one] < top[other])).any())


def _draw(axes: Axes, cells: Columns, panel: _Panel, scale: Normalize, columns: int) -> AxesImage:
    values = cells.get(panel.name, np.full(len(cells["start"]), np.nan))
    known = ~np.isnan(values)
    x = canvas.days(cells["start"][known]), canvas.days(cells["end"][known])
    extent = (*axes.get_xlim(), *axes.get_ylim())
    shape = (_PIXELS[0], int(_PIXELS[1] / columns**1.2))
    image = paint(x, (cells["bottom"][known], cells["top"][known]), values[known], extent, shape)
    if panel.name == "ne" and _RAW in cells:
        axes.text(
            0.99,
            0.95,
            "uncorrected: as if Te = Ti",
            transform=axes.transAxes,
            ha="right",
            va="top",
            fontsize=7,
            backgroundcolor="white",
        )
    return axes.imshow(
        image, panel.colours, scale, aspect="auto", interpolation="nearest", origin="lower", extent=extent
    )


def plot_profiles(
    connection: sa.Connection,
    selection: Selection,
    *,
    altitude: Range | None = None,
    limits: Limits | None = None,
    all_qualities: bool = False,
) -> Plot:
    """A row of panels for each quantity that has values, and a column for each instrument."""
    limits = limits or {}
    canvas.check_limits(limits, [panel.name for panel in _PANELS])
    low, high = (
        sign * np.inf if end is None else end for end, sign in zip(altitude or (None, None), (-1, 1), strict=True)
    )
    selected, parts, n_hidden = select(connection, selection, all_qualities), defaultdict(list), 0
    for block in blocks_with(selected, _has_profiles):
        with np.errstate(all="ignore"):
            cells = _cells(block, selection, all_qualities)
        if cells:
            inside = (cells["top"] > low) & (cells["bottom"] < high)
            n_hidden += int(cells.pop("hidden")[inside].sum())
            parts[block.kinst].append({name: array[inside] for name, array in cells.items()})
    found = {kinst: _with_values(concatenate(parts.pop(kinst))) for kinst in sorted(parts)}
    found = {kinst: cells for kinst, cells in found.items() if len(cells["start"])}
    notes = hidden_notes(n_hidden, "blank", selection) + selected.account.notes()
    if not found:
        reason = "; ".join(["the selection has no plasma values by altitude from the ground", *notes])
        raise EmptySelection(f"{reason}. {describe_holdings(connection)}")
    names = [canvas.instrument_name(connection, kinst) for kinst in found]
    if len(found) > _MOST_INSTRUMENTS:
        raise UsageError(
            f"at most {_MOST_INSTRUMENTS} instruments fit a page. Choose with --instrument: {'; '.join(names)}"
        )

    panels = [panel for panel in _PANELS if any(len(_known(cells, panel.name)) for cells in found.values())]
    sources = source_names(selected, np.concatenate([cells["record_id"] for cells in found.values()]))
    figure, grid = canvas.new_page([max(_PANEL_INCHES, 3 / len(panels))] * len(panels), sources, len(found))
    for column, (name, cells) in enumerate(zip(names, found.values(), strict=True)):
        grid[0][column].set_title(canvas.title(name, 100 // len(found)))
        span = canvas.time_span((cells["start"], cells["end"]), selection.start, selection.end)
        canvas.time_axis(grid[-1][column], span, 3 + 8 // len(found))
        reach = np.percentile(cells["bottom"], 0.1, method="lower"), np.percentile(cells["top"], 99.9, method="higher")
        for row in grid:
            row[column].set_ylim(canvas.chosen_range((max(float(reach[0]), 0), float(reach[1])), altitude))
        if _overlaps(cells):
            notes.append(
                f"records of {name} overlap, and the finer gates show. --kindat or --filter chooses among them"
            )
    for panel, row in zip(panels, grid, strict=True):
        values = np.concatenate([_well_measured(cells, panel.name) for cells in found.values()])
        scale = _scale(panel.name, values, limits.get(panel.name))
        images = [_draw(axes, cells, panel, scale, len(found)) for axes, cells in zip(row, found.values(), strict=True)]
        bar = figure.colorbar(images[-1], ax=row[-1], label=panel.label, extend="both", pad=0.01, aspect=14)
        if isinstance(scale, LogNorm):
            canvas.log_ticks(bar.ax.yaxis, *images[-1].get_clim())
        row[0].set_ylabel("Altitude (km)")
    return Plot(figure, notes)
