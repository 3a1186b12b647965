"""Lines against altitude, with errors: the profiles nearest to a time, or the medians of a period."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import sqlalchemy as sa
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...config.errors import UsageError
from ...models.columns import Columns, take
from ...parsers.core.records import Floats
from ..selection.terms import Selection
from . import canvas
from .beams import MIXED, find_beams
from .canvas import Limits, Page, Plot, Range
from .gates import MOST_PARAMETERS, Gates, read_gates, values_of
from .labels import Label, instrument_name
from .periods import TooManyPeriods, periods_with_data
from .records import source_names, wanted_names

_PLASMA = ("ne", "te", "ti")
_NEAR = timedelta(minutes=30)
_AS_NEAR = np.timedelta64(10, "m")
_MOST_LINES = len(canvas.COLOURS)


@dataclass(frozen=True)
class _Line:
    kinst: int
    traits: dict[str, str]
    """What may tell it from the others: its instrument, kind of data, pulse and beam."""
    cells: Columns

    @property
    def n_profiles(self) -> int:
        return len(np.unique(self.cells["start"]))

    def when(self) -> str:
        first, last = self.cells["start"].min().item(), self.cells["end"].max().item()
        clock = "%H:%M:%S" if last - first < timedelta(minutes=2) else "%H:%M"
        until = f"{last:{clock}}" if first.date() == last.date() else f"{last:%Y-%m-%d {clock}}"
        return f"{first:%Y-%m-%d {clock}} to {until} UT" + f", {self.n_profiles:,} profiles" * (self.n_profiles > 1)


def _lines(gates: Gates, names: dict[int, str], most_beams: int) -> list[_Line]:
    lines = []
    for kinst, every in gates.by_instrument.items():
        every = take(every, gates.has_values(every))
        series = every["kindat"] + 1j * every["pulse_us"]
        for key in np.unique(series):
            cells = take(every, series == key)
            beam, beams = find_beams(cells, most_beams) or (np.zeros(len(cells["start"]), int), [MIXED])
            traits = {"name": names[kinst], "kind": f"kind of data {key.real:.0f}" * bool(np.ptp(every["kindat"]))}
            traits["pulse"] = f"{key.imag:.0f} µs pulse" if key.imag else ""
            traits["density"] = "Ne uncorrected" * (kinst in gates.uncorrected)
            for n, name in enumerate(beams):
                lines.append(_Line(kinst, traits | {"beam": name}, take(cells, beam == n)))
    return lines


def _nearest(line: _Line, time: datetime) -> tuple[np.timedelta64, _Line]:
    cells, moment = line.cells, np.datetime64(time, "us")
    distance = np.maximum(np.maximum(cells["start"] - moment, moment - cells["end"] + 1), np.timedelta64(0))
    best = np.argmin(distance)
    cells = take(cells, (cells["record_id"] == cells["record_id"][best]) & (cells["start"] == cells["start"][best]))
    beam = (find_beams(cells, 1) or (None, [MIXED]))[1][0] if line.traits["beam"] else ""
    return distance[best], _Line(line.kinst, line.traits | {"beam": beam}, cells)


def _chosen_lines(gates: Gates, names: dict[int, str], time: datetime | None) -> list[_Line]:
    lines = _lines(gates, names, 4)
    if len(lines) > _MOST_LINES:
        lines = _lines(gates, names, 1)
    if time:
        nearest = [_nearest(line, time) for line in lines]
        least = min(distance for distance, _ in nearest)
        lines = [line for distance, line in nearest if distance <= least + _AS_NEAR]
    else:
        periods = [
            (kinst, names[kinst], period)
            for kinst, cells in gates.by_instrument.items()
            for period in periods_with_data(cells["start"], cells["end"], 1 / 8)
        ]
        if len(periods) > len(names):  # a median of years that lie apart would mean nothing
            raise TooManyPeriods(periods)
    if len(lines) > _MOST_LINES:
        listed = "; ".join(f"{kinst} ({name})" for kinst, name in names.items())
        raise UsageError(
            f"the selection has {len(lines)} kinds of profile, and {_MOST_LINES} fit a page. "
            f"Choose with --kindat, --filter or --instrument: {listed}"
        )
    return lines


def _levels(cells: Columns, name: str) -> Floats:
    """A row a gate: altitude, lower quartile, median, upper quartile and median error. NaN where gates are missing."""
    cells = take(cells, np.flatnonzero(~np.isnan(values_of(cells, name))))
    cells = take(cells, np.argsort(cells["altitude"], kind="stable"))
    altitude, depth = cells["altitude"], cells["top"] - cells["bottom"]
    value, error = values_of(cells, name), values_of(cells, name, "error")
    rows, first = list[list[float]](), 0
    while first < len(altitude):
        # A gate's altitude moves a little from record to record.
        last = max(int(np.searchsorted(altitude, altitude[first] + 0.6 * depth[first])), first + 1)
        if first and altitude[first] - altitude[first - 1] > 0.8 * (depth[first] + depth[first - 1]):
            rows.append([np.nan] * 5)
        errors = error[first:last][~np.isnan(error[first:last])]
        typical = np.median(errors) if len(errors) else np.nan
        rows.append([np.median(altitude[first:last]), *np.percentile(value[first:last], (25, 50, 75)), typical])
        first = last
    return np.array(rows).reshape(-1, 5)


def _set_scale(axes: Axes, label: Label, values: Floats, given: Range | None) -> None:
    given = label.limits(given, values)
    is_log = label.is_density and all(end is None or end > 0 for end in given or ())
    placed = np.log10(values) if is_log else values
    ends = np.array([placed.min(), placed.max()]) + np.ptp(placed) * np.array([-0.05, 0.05])
    if label.unit == "K" and values.min() > 0:
        ends[0] = 0
    low, high = canvas.chosen_range(tuple((10**ends if is_log else ends).tolist()), given, is_log)
    axes.set(xscale="log" if is_log else "linear", xlim=(low, high))
    if not is_log:
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=(1, 2, 5, 10), prune="upper"))
    else:
        canvas.log_ticks(axes.xaxis, low, high, (1, 3) if high > 10 * low else (1, 2, 5))


def _draw(axes: Axes, gates: Gates, name: str, lines: list[_Line], given: Range | None) -> int:
    """Gives how many points lie beyond the axis, which follows the well-measured ones."""
    label, scaling, every = gates.labels[name], [], []
    for line, colour in zip(lines, canvas.COLOURS, strict=False):
        altitude, lower, median, upper, error = _levels(line.cells, name).T
        axes.plot(median, altitude, color=colour, marker=".", markersize=3.5, linewidth=1)
        axes.hlines(altitude, median - error, median + error, colour, linewidth=0.6, alpha=0.6)
        if line.n_profiles > 1:
            axes.fill_betweenx(altitude, lower, upper, color=colour, alpha=0.15, linewidth=0)
        good, bar = _levels(take(line.cells, gates.sets_scale(line.cells, name)), name)[:, (2, 4)].T
        bar = np.minimum(bar, np.inf if label.is_signed else np.abs(good) / 3)
        ends = np.r_[good, good - bar, good + bar]
        scaling.append(ends[~np.isnan(ends)])
        every.append(median)
    _set_scale(axes, label, np.concatenate(scaling), given)
    canvas.light_grid(axes)
    (low, high), drawn = axes.get_xlim(), np.concatenate(every)
    return int(np.count_nonzero((drawn < low) | (drawn > high)))


def _explain(axes: Axes, lines: list[_Line], letters: int) -> str:
    """Puts what tells the lines apart in a key above the panels. Gives what they share, for the title."""
    traits = [line.traits | {"when": line.when()} for line in lines]
    shared = [key for key in traits[0] if len({own[key] for own in traits}) == 1]
    is_median = any(line.n_profiles > 1 for line in lines)
    marks = (
        "Lines: medians. Bands: the middle half of the values. Bars: median errors." if is_median else "Bars: errors."
    )
    labels = [", ".join(text for name, text in own.items() if text and name not in shared) for own in traits]
    entries = [(label, colour) for label, colour in zip(labels, canvas.COLOURS, strict=False) if label]
    texts = [canvas.title(text, int(letters * 1.25)) for text, _ in (*entries, (marks, ""))]
    handles = [Line2D([], [], color=colour, marker=".") for _, colour in (*entries, (marks, "none"))]
    legend = axes.legend(handles, texts, fontsize=7, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    # Its width would push the panels apart, so a blank title keeps the room for it.
    legend.set_in_layout(False)
    axes.set_title(" ", pad=10.5 * sum(text.count("\n") + 1 for text in texts))
    heading = ", ".join(traits[0][key] for key in shared if traits[0][key])
    return heading[:1].upper() + heading[1:]


def plot_altitude(
    connection: sa.Connection,
    selection: Selection,
    *,
    time: datetime | None = None,
    altitude: Range | None = None,
    limits: Limits | None = None,
    all_qualities: bool = False,
    page: Page = canvas.DEFAULT_PAGE,
) -> Plot:
    """A panel for each quantity, and in it a line for each instrument, kind of data, pulse and beam."""
    wanted, limits = wanted_names(selection, MOST_PARAMETERS) or list(_PLASMA), limits or {}
    canvas.check_limits(limits, wanted)
    if time:
        if selection.start or selection.end:
            raise UsageError("give either --time, or a period with --start and --end")
        around = max(time, datetime.min + _NEAR) - _NEAR, min(time, datetime.max - _NEAR) + _NEAR
        selection = replace(selection, start=around[0], end=around[1])
    gates = read_gates(connection, selection, wanted, altitude, all_qualities)
    names = {kinst: instrument_name(connection, kinst) for kinst in gates.by_instrument}
    lines = _chosen_lines(gates, names, time)
    # The count of blank values is that of the hour that was searched, not of the profiles that were found.
    notes = [note for note in gates.notes if not (time and "left blank" in note)]
    if any(line.traits["beam"] == MIXED for line in lines):
        notes.append("a line mixes several directions. A filter chooses one, such as --filter elm=80:")

    drawn = [name for name in gates.labels if any(not np.isnan(values_of(line.cells, name)).all() for line in lines)]
    sources = source_names(gates.selected, np.concatenate([line.cells["record_id"] for line in lines]))
    figure, (row,) = canvas.new_page([4.6 + 0.15 * len(lines)], sources, len(drawn), page)
    for name, axes in zip(drawn, row, strict=True):
        if beyond := _draw(axes, gates, name, lines, limits.get(name)):
            notes.append(f"values of {name} beyond the axis: {beyond:,}. --limits sets it")
        axes.set_xlabel(gates.labels[name].text(canvas.letters_across(figure, len(drawn))))
        if axes is not row[0]:
            axes.sharey(row[0])
            axes.tick_params(labelleft=False)
    reach = min(line.cells["bottom"].min() for line in lines), max(line.cells["top"].max() for line in lines)
    row[0].set(ylim=canvas.chosen_range((max(reach[0], 0), reach[1]), altitude), ylabel="Altitude (km)")

    return canvas.finished(figure, notes, page, _explain(row[0], lines, canvas.letters_across(figure)))
