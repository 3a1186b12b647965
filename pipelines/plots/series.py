"""Any parameters against time, one panel each."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import sqlalchemy as sa
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize

from ...config.errors import UsageError
from ...models.columns import Columns, concatenate, take
from ...parsers.core.records import Times
from ..derive.names import look_up
from ..derive.platforms import is_satellite, satellite_names
from ..derive.positions import sample_positions
from ..derive.samples import Samples
from ..derive.times import sample_times
from ..selection.selected import Selected
from ..selection.terms import EmptySelection, Selection
from ..versions.notes import version_notes
from . import canvas
from .beams import MIXED, directions, find_beams
from .canvas import Limits, Page, Plot, Range
from .labels import Label, instrument_name
from .periods import Period, axis_span, periods_with_data
from .records import blocks_with, check_meanings, hidden_notes, in_period, select, source_names, wanted_names
from .values import Reader, Values

_MOST_COLUMNS, _MOST_BEAMS = 4, 7
_MOST_PANELS = 12
_MOST_ERROR_BARS, _MOST_JOINED = 1500, 2000
_MARKERS = "os^vD"

_Origin = tuple[int, str, int]
"""KINST, satellite and KINDAT."""


@dataclass
class _Panel:
    name: str
    label: Label
    parts: dict[_Origin, list[Columns]] = field(default_factory=lambda: defaultdict(list))


def _points(samples: Samples, values: Values) -> Columns:
    block, missing = samples.block, np.full(samples.count, np.nan)
    altitude = sample_positions(samples).altitude_km
    satellite = np.full(samples.count, "")
    if is_satellite(block.kinst):
        numbers = samples.values("satellite")
        satellite = satellite_names(block.kinst, block.kindat, missing if numbers is None else numbers)
    return {
        "record_id": samples.spread(block.record_id),
        "time": sample_times(samples),
        "value": values.value,
        "error": values.error,
        "is_clean": values.is_clean,
        "altitude": missing if altitude is None else altitude,
        "satellite": satellite,
        **directions(samples),
    }


def _gather(
    selected: Selected, selection: Selection, names: list[str], all_qualities: bool
) -> tuple[list[_Panel], int]:
    """The panels, and how many values were left out for their quality. A name with two units gets two panels."""
    panels: dict[tuple[str, str], _Panel] = {}
    n_hidden = 0
    for block in blocks_with(selected, lambda block: any(look_up(block.emptied(), name) for name in names)):
        reader = Reader(block, selected.derivation)
        for name in names:
            if not (values := reader.read(name)):
                continue
            with np.errstate(all="ignore"):
                points = _points(Samples(block, values.by_row), values)
            inside, satellite = in_period(selection, points["time"]), points.pop("satellite")
            hidden = values.is_doubtful & inside & (not all_qualities)
            points["value"][hidden] = np.nan
            n_hidden += int(hidden.sum())
            for craft in np.unique(satellite[inside & ~np.isnan(points["value"])]).tolist():
                panel = panels.setdefault((name, values.label.unit), _Panel(name, values.label))
                panel.parts[block.kinst, craft, block.kindat].append(take(points, inside & (satellite == craft)))
    return sorted(panels.values(), key=lambda panel: names.index(panel.name)), n_hidden


def _traces(
    panel: _Panel, origins: list[_Origin], instruments: dict[int, str], selected: Selected
) -> dict[str, tuple[int, Columns]]:
    """By label, with the number of its colour. A velocity has a trace for each beam."""
    traces: dict[str, tuple[int, Columns]] = {}
    joined = {origin: concatenate(parts) for origin, parts in sorted(panel.parts.items())}
    files = {origin: source_names(selected, points["record_id"]) for origin, points in joined.items()}
    for origin, points in joined.items():
        kinst, craft, kindat = origin
        twins = [other for other in joined if other[:2] == origin[:2] and other != origin]
        has_own_file = len(files[origin]) == 1 and all(files[other] != files[origin] for other in twins)
        kind = files[origin][0] if has_own_file else f"kind of data {kindat}"
        words = [craft or instruments[kinst] * (len(instruments) > 1), kind * bool(twins)]
        beams = find_beams(points, _MOST_BEAMS) if panel.label.is_signed else None
        beam, names = beams or (np.zeros(len(points["time"]), int), [MIXED * panel.label.is_along_beam])
        for n, name in enumerate(names):
            if not np.isnan(points["value"][beam == n]).all():
                colour = len(traces) if len(names) > 1 or panel.label.is_along_beam else origins.index(origin)
                traces[", ".join(filter(None, [*words, name]))] = colour, take(points, beam == n)
    return traces


def _is_by_altitude(points: Columns) -> bool:
    """Whether its records are profiles. Two versions of one record share their time too, but are no profile."""
    altitude = points["altitude"][~np.isnan(points["value"])]
    is_same = (np.diff(points["record_id"]) == 0) & canvas.has_repeats(points["time"])
    return bool(is_same.any() and not np.isnan(altitude).any() and np.ptp(altitude) > 0)


def _set_scale(axes: Axes, label: Label, traces: list[Columns], given: Range | None) -> int:
    """Sets the axis by the clean values, not their errors. Gives how many values lie beyond it."""
    every, is_clean = (np.concatenate([points[key] for points in traces]) for key in ("value", "is_clean"))
    values = np.clip(every[is_clean if (is_clean & ~np.isnan(every)).any() else ~np.isnan(every)], -1e300, 1e300)
    values = values[~np.isnan(values)]
    given = label.limits(given, values)
    is_positive = np.percentile(values, 1) > 0 and all(end is None or end > 0 for end in given or ())
    is_log = bool(label.is_density and is_positive and values.max() > 30 * values[values > 0].min())
    placed = np.log10(values[values > 0]) if is_log else values
    low, high = placed.min(), placed.max()
    if any(map(_is_by_altitude, traces)):  # fits of whole profiles have wild values
        first, last = np.percentile(placed, (2, 98))
        if last > first:
            low, high = max(low, first - (last - first) / 2), min(high, last + (last - first) / 2)
    ends = np.array([low, high]) + (high - low) * np.array([-0.05, 0.05])
    low, high = canvas.chosen_range(tuple((10**ends if is_log else ends).tolist()), given, is_log)
    axes.set_yscale("log" if is_log else "linear")
    axes.set_ylim(low, high)
    if is_log:
        canvas.log_ticks(axes.yaxis, low, high)
    else:
        axes.ticklabel_format(axis="y", useMathText=True, useOffset=False)
    return int(np.count_nonzero((every < low) | (every > high)))


def _draw(axes: Axes, of: Label, traces: dict[str, tuple[int, Columns]], scale: Normalize) -> PathCollection | None:
    """Gives the dots that are coloured by altitude, if there are any."""
    dots = None
    for text, (number, points) in traces.items():
        colour, marker = canvas.COLOURS[number % len(canvas.COLOURS)], _MARKERS[number % len(_MARKERS)]
        known, label = ~np.isnan(points["value"]), canvas.as_text(text, 60)
        x, y = canvas.days(points["time"][known]), points["value"][known]
        if _is_by_altitude(points):
            size, by_altitude = 10 if len(x) < 5000 else 2, points["altitude"][known]
            dots = axes.scatter(x, y, size, by_altitude, marker=marker, norm=scale, lw=0, label=label, rasterized=True)
            continue
        # A line through thousands of values would show only the wild ones. An index holds for its whole interval.
        is_dotted, joins = len(x) > _MOST_JOINED and not of.is_index, "steps-mid" if of.is_index else "default"
        canvas.draw_trace(axes, points["time"], points["value"], is_dotted, color=colour, label=label, drawstyle=joins)
        if len(x) <= _MOST_ERROR_BARS and not np.isnan(points["error"][known]).all():
            axes.errorbar(x, y, points["error"][known], fmt="none", ecolor=colour, elinewidth=0.6, alpha=0.4)
    return dots


def _spans(times: Times, selection: Selection) -> list[Period]:
    """One for each period, if the selection is mostly gaps between a few of them. Else one for all."""
    periods = periods_with_data(times, times, 1 / 8)
    if len(periods) > _MOST_COLUMNS or any(first == last for first, last in periods):
        return [canvas.time_span([times], selection.start, selection.end)]
    return [axis_span(period, selection, len(periods) == 1) for period in periods]


def plot_series(
    connection: sa.Connection,
    selection: Selection,
    *,
    altitude: Range | None = None,
    limits: Limits | None = None,
    all_qualities: bool = False,
    page: Page = canvas.DEFAULT_PAGE,
) -> Plot:
    """A panel for each of `selection.parameters`, and in it a trace for each instrument, satellite and kind of data."""
    names, limits = wanted_names(selection, _MOST_PANELS), limits or {}
    if not names:
        raise UsageError(f"name 1 to {_MOST_PANELS} parameters with --parameters; `ionodb list parameters` shows them")
    canvas.check_limits(limits, names)
    if altitude:
        heights = ":".join("" if end is None else repr(end) for end in altitude)
        selection = replace(selection, filters=(*selection.filters, f"gdalt={heights}"))
    selected = select(connection, selection, all_qualities)
    check_meanings(selected, names)
    panels, n_hidden = _gather(selected, selection, names, all_qualities)
    notes = hidden_notes(n_hidden, "out", selection) + selected.account.notes() + version_notes(selected)
    if empty := [name for name in names if all(panel.name != name for panel in panels)]:
        notes.insert(0, f"the selection has no numbers for {', '.join(empty)}")
    if not panels:
        raise EmptySelection("; ".join(notes)) if selected.matching_groups() else selected.nothing_found()

    origins = sorted({origin for panel in panels for origin in panel.parts})
    instruments = {kinst: instrument_name(connection, kinst) for kinst, _, _ in origins}
    by_label = [_traces(panel, origins, instruments, selected) for panel in panels]
    every = [points for traces in by_label for _, points in traces.values()]
    sources = source_names(selected, np.concatenate([points["record_id"] for points in every]))
    spans = _spans(np.concatenate([points["time"] for points in every]), selection)
    figure, grid = canvas.new_page([max(1.7, 3 / len(panels))] * len(panels), sources, len(spans), page)
    layered = [points["altitude"] for points in every if _is_by_altitude(points)]
    scale = Normalize(*np.nanpercentile(np.concatenate(layered), (0, 99))) if layered else Normalize()
    heading, explained = "; ".join(instruments.values()), [""]
    if len({label for traces in by_label for label in traces}) == 1 and (only := next(iter(by_label[0]))):
        heading, explained = f"{heading}, {only}", [only]
    for panel, traces, row in zip(panels, by_label, grid, strict=True):
        for axes in row:
            dots = _draw(axes, panel.label, traces, scale)
            beyond = _set_scale(axes, panel.label, [points for _, points in traces.values()], limits.get(panel.name))
            axes.tick_params(labelleft=axes is row[0])
            canvas.light_grid(axes)
        if dots:
            figure.colorbar(dots, ax=row[-1], label="Altitude (km)", pad=0.01, aspect=14)
        if beyond:
            notes.append(f"values of {panel.name} beyond the axis: {beyond:,}. --limits sets it")
        row[0].set_ylabel(panel.label.text(max(int((figure.get_figheight() - 1) / len(panels) * 13), 14)))
        if list(traces) not in (explained, [""]):
            explained = list(traces)
            n_columns = max(int(canvas.letters_across(figure, len(spans)) * 1.3) // (max(map(len, traces)) + 8), 1)
            row[0].legend(
                loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, frameon=False, fontsize=7, ncols=n_columns
            )
    for axes, span in zip(grid[-1], spans, strict=True):
        canvas.time_axis(axes, span, 1 / len(spans), margin=0.01)
    if len(spans) > 1:
        notes.append("the selection is mostly gaps, so each period has a column. --start and --end choose one")
    return canvas.finished(figure, notes, page, heading)
