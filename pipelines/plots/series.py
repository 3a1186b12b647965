"""Any parameters against time, one panel each."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce
from itertools import cycle

import numpy as np
import sqlalchemy as sa
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ...config.errors import UsageError
from ...config.units import same_unit
from ...models.columns import Columns, concatenate
from ...parsers.core.records import OK
from ..derive.names import Found, error_base, look_up
from ..derive.physics import neutral_quantities
from ..derive.platforms import is_satellite, satellite_names
from ..derive.positions import sample_positions
from ..derive.samples import Estimate, Samples
from ..derive.times import sample_times
from ..selection.filters import check_names
from ..selection.selected import EmptySelection, Selected, Selection
from . import canvas
from .canvas import Limits, Plot, Range
from .records import blocks_with, hidden_notes, in_period, select, source_names

_MOST_PANELS = 12
_MOST_ERROR_BARS = 1500
_MARKERS = "os^vD"

_Origin = tuple[int, str, int]
"""KINST, satellite and KINDAT."""


@dataclass
class _Panel:
    name: str
    description: str
    unit: str
    parts: dict[_Origin, list[Columns]] = field(default_factory=lambda: defaultdict(list))


def _read(samples: Samples, name: str, found: Found) -> tuple[str, str, Estimate]:
    """The description, unit and values of what a name stands for, in the unit of its own code."""
    missing, sound = np.full(samples.count, np.nan), np.zeros(samples.count, np.int8)
    if not found.quantities:
        wind = neutral_quantities(samples).get(name)
        return "", "m/s" if name.startswith("wind") else "", wind or Estimate(found.values, missing, sound)
    parameter, base = found.quantities[0].parameter, error_base(name)
    of_base = look_up(samples.block.emptied(), base) if base else None
    is_error = of_base is not None and [q.parameter for q in of_base.quantities[:1]] == [parameter]
    estimates = []
    for quantity in found.quantities:
        value, error = quantity.values, missing if quantity.errors is None else quantity.errors
        if is_error:
            value, error = error, missing
        elif parameter.unit.startswith("lg") or parameter.description.lower().startswith("log10"):
            error = 10 ** (error - value) / np.log(10)  # it is stored as the logarithm of the error
        estimates.append(Estimate.of(value, error, sound if quantity.judged is None else quantity.judged))
    return "Error of: " * is_error + parameter.description, parameter.unit, reduce(Estimate.otherwise, estimates)


def _points(samples: Samples, estimate: Estimate) -> Columns:
    block, missing = samples.block, np.full(samples.count, np.nan)
    altitude = sample_positions(samples).altitude_km
    satellite = np.full(samples.count, "")
    if is_satellite(block.kinst):
        numbers = samples.values("satellite")
        satellite = satellite_names(block.kinst, block.kindat, missing if numbers is None else numbers)
    return {
        "record_id": samples.spread(block.record_id),
        "time": sample_times(samples),
        "value": np.where(np.isfinite(estimate.value), estimate.value, np.nan),
        "error": np.where(estimate.error >= 0, estimate.error, np.nan),
        "altitude": missing if altitude is None else altitude,
        "is_doubtful": estimate.quality != OK,
        "satellite": satellite,
    }


def _gather(
    selected: Selected, selection: Selection, names: list[str], all_qualities: bool
) -> tuple[list[_Panel], int]:
    """The panels, and how many values were left out for their quality. A name with two units gets two panels."""
    panels: list[_Panel] = []
    n_hidden = 0
    for block in blocks_with(selected, lambda block: any(look_up(block.emptied(), name) for name in names)):
        for name in names:
            if not (found := look_up(block, name, selected.derivation)):
                continue
            samples = Samples(block, found.by_row)
            with np.errstate(all="ignore"):
                description, unit, estimate = _read(samples, name, found)
                points = _points(samples, estimate)
            inside, satellite = in_period(selection, points["time"]), points.pop("satellite")
            hidden = points.pop("is_doubtful") & ~np.isnan(points["value"]) & inside & (not all_qualities)
            points["value"][hidden] = np.nan
            n_hidden += int(hidden.sum())
            for craft in np.unique(satellite[inside & ~np.isnan(points["value"])]).tolist():
                panel = next((panel for panel in panels if panel.name == name and same_unit(panel.unit, unit)), None)
                if panel is None:
                    panels.append(panel := _Panel(name, description, unit))
                chosen = inside & (satellite == craft)
                panel.parts[block.kinst, craft, block.kindat].append({key: a[chosen] for key, a in points.items()})
    return sorted(panels, key=lambda panel: names.index(panel.name)), n_hidden


def _is_by_altitude(points: Columns) -> bool:
    altitude = points["altitude"][~np.isnan(points["value"])]
    return canvas.has_repeats(points["time"]) and not np.isnan(altitude).any() and bool(np.ptp(altitude) > 0)


def _set_scale(axes: Axes, panel: _Panel, traces: list[Columns], given: Range | None) -> int:
    """Sets the axis by the values, not their errors. Gives how many of them lie beyond it."""
    values = np.concatenate([points["value"] for points in traces])
    values = np.clip(values[~np.isnan(values)], -1e300, 1e300)
    is_positive = np.percentile(values, 1) > 0 and all(end is None or end > 0 for end in given or ())
    is_log = bool(same_unit(panel.unit, "m-3") and is_positive and values.max() > 30 * values[values > 0].min())
    placed = np.log10(values[values > 0]) if is_log else values
    low, high = placed.min(), placed.max()
    if any(canvas.has_repeats(points["time"]) for points in traces):  # fits of whole profiles have wild values
        first, last = np.percentile(placed, (2, 98))
        if last > first:
            low, high = max(low, first - (last - first) / 2), min(high, last + (last - first) / 2)
    ends = np.array([low, high]) + (high - low) * np.array([-0.05, 0.05])
    low, high = canvas.chosen_range(tuple((10**ends if is_log else ends).tolist()), given, is_log)
    axes.set_yscale("log" if is_log else "linear")
    axes.set_ylim(low, high)
    if is_log:
        canvas.log_ticks(axes.yaxis, low, high)
    return int(np.count_nonzero((values < low) | (values > high)))


def _draw(axes: Axes, traces: dict[str, Columns]) -> None:
    layered = [points["altitude"] for points in traces.values() if _is_by_altitude(points)]
    scale = Normalize(*np.nanpercentile(np.concatenate(layered), (0, 99))) if layered else None
    dots = None
    for (label, points), colour, marker in zip(traces.items(), cycle(canvas.COLOURS), cycle(_MARKERS)):
        known = ~np.isnan(points["value"])
        x, y = canvas.days(points["time"][known]), points["value"][known]
        if _is_by_altitude(points):
            size, by_altitude = 10 if len(x) < 5000 else 2, points["altitude"][known]
            dots = axes.scatter(x, y, size, by_altitude, marker=marker, norm=scale, lw=0, label=label, rasterized=True)
            continue
        canvas.draw_trace(axes, points["time"], points["value"], color=colour, label=label)
        if len(x) <= _MOST_ERROR_BARS and not np.isnan(points["error"][known]).all():
            axes.errorbar(x, y, points["error"][known], fmt="none", ecolor=colour, elinewidth=0.6, alpha=0.4)
    if dots:
        axes.figure.colorbar(dots, ax=axes, label="Altitude (km)", pad=0.01, aspect=14)


def plot_series(
    connection: sa.Connection, selection: Selection, *, limits: Limits | None = None, all_qualities: bool = False
) -> Plot:
    """A panel for each of `selection.parameters`, and in it a trace for each instrument, satellite and kind of data."""
    names, limits = list(dict.fromkeys(name.strip().lower() for name in selection.parameters)), limits or {}
    if not 1 <= len(names) <= _MOST_PANELS:
        raise UsageError(f"name 1 to {_MOST_PANELS} parameters with --parameters; `ionodb list parameters` shows them")
    canvas.check_limits(limits, names)
    selected = select(connection, selection, all_qualities)
    held = {column.parameter for layout in selected.layouts.values() for column in layout.columns}
    check_names((), [f"{name}=:" for name in names], held)  # as a filter's subject, a name must have one meaning
    panels, n_hidden = _gather(selected, selection, names, all_qualities)
    notes = hidden_notes(n_hidden, "out", selection) + selected.account.notes()
    if empty := [name for name in names if all(panel.name != name for panel in panels)]:
        notes.insert(0, f"the selection has no numbers for {', '.join(empty)}")
    if not panels:
        raise EmptySelection("; ".join(notes))

    by_origin = [{origin: concatenate(parts) for origin, parts in sorted(panel.parts.items())} for panel in panels]
    every = [points for traces in by_origin for points in traces.values()]
    sources = source_names(selected, np.concatenate([points["record_id"] for points in every]))
    figure, grid = canvas.new_page([max(1.9, 3 / len(panels))] * len(panels), sources)
    kinsts = sorted({origin[0] for traces in by_origin for origin in traces})
    instruments = {kinst: canvas.instrument_name(connection, kinst) for kinst in kinsts}
    figure.suptitle(canvas.title("; ".join(instruments.values()), 110), fontsize=10)
    for panel, traces, (axes,) in zip(panels, by_origin, grid, strict=True):
        labels = (f"KINST {kinst}{craft and ', ' + craft}, KINDAT {kindat}" for kinst, craft, kindat in traces)
        _draw(axes, dict(zip(map(canvas.as_text, labels), traces.values(), strict=True)))
        if beyond := _set_scale(axes, panel, list(traces.values()), limits.get(panel.name)):
            notes.append(f"values of {panel.name} beyond the axis: {beyond:,}. --limits sets it")
        axes.set_title(canvas.as_text(panel.description, 80), loc="left", fontsize=8)
        axes.set_ylabel(canvas.with_unit(panel.name, panel.unit))
        axes.grid(color="0.92", linewidth=0.6)
        axes.set_axisbelow(True)
        if len(traces) > 1 or len(kinsts) > 1 or any(craft for _, craft, _ in traces):
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, frameon=False, fontsize=7, ncols=2)
    span = canvas.time_span((points["time"] for points in every), selection.start, selection.end)
    canvas.time_axis(grid[-1][0], span, margin=0.01)
    return Plot(figure, notes)
