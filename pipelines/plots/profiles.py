"""Time-altitude panels: of electron density, temperatures and velocity, or of any parameters."""

from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage

from ...config.errors import UsageError
from ...models.columns import Columns, take
from ...parsers.core.records import Floats
from ..selection.terms import Selection
from . import canvas
from .beams import MIXED, find_beams
from .canvas import Limits, Page, Plot, Range
from .cells import paint
from .gates import MOST_PARAMETERS, Gates, read_gates, values_of
from .labels import instrument_name
from .periods import Period, TooManyPeriods, axis_span, periods_with_data, reaching
from .records import source_names, wanted_names
from .scales import colour_scale

_PLASMA = ("ne", "te", "ti", "vlos")
_MOST_COLUMNS, _MOST_WITH_BEAMS = 4, 6
_PANEL_INCHES = 1.6


@dataclass(frozen=True)
class _Column:
    kinst: int
    span: Period
    cells: Columns
    beam: str = ""


def _by_period(gates: Gates, selection: Selection, names: dict[int, str]) -> list[_Column]:
    """A column for each instrument, and for each of its periods if it is mostly gaps."""
    if len(names) > _MOST_COLUMNS:
        listed = "; ".join(f"{kinst} ({name})" for kinst, name in names.items())
        raise UsageError(f"at most {_MOST_COLUMNS} instruments fit a page. Choose with --instrument: {listed}")
    drawn = {kinst: take(cells, gates.has_values(cells)) for kinst, cells in gates.by_instrument.items()}
    for least_filled in (1 / 3, 1 / 8):  # many nights in a row are better on one axis than refused
        periods = {kinst: periods_with_data(c["start"], c["end"], least_filled) for kinst, c in drawn.items()}
        if sum(map(len, periods.values())) <= _MOST_COLUMNS:
            break
    else:
        raise TooManyPeriods([(kinst, names[kinst], period) for kinst in periods for period in periods[kinst]])
    return [
        _Column(
            kinst,
            axis_span(period, selection, len(periods[kinst]) == 1),
            take(cells, (cells["end"] >= period[0]) & (cells["start"] <= period[1])),
        )
        for kinst, cells in gates.by_instrument.items()
        for period in periods[kinst]
    ]


def _by_beam(gates: Gates, columns: list[_Column], names: dict[int, str]) -> tuple[list[_Column], list[str]]:
    """A column for each beam of an antenna that took turns between a few, if the page has room; and notes."""
    for most in (_MOST_COLUMNS, 1):
        split = []
        for column in columns:
            beam, beams = find_beams(column.cells, most) or (np.zeros(len(column.cells["start"]), int), [MIXED])
            parts = (replace(column, cells=take(column.cells, beam == n), beam=name) for n, name in enumerate(beams))
            split += [part for part in parts if gates.has_values(part.cells).any()]
        if len(split) <= _MOST_WITH_BEAMS:
            break
    mixed = list(dict.fromkeys(names[column.kinst] for column in split if column.beam == MIXED))
    advice = "A filter chooses one, such as --filter elm=80: or --filter azm=170:190"
    return split, [
        f"{' and '.join(mixed)} looked in several directions, which share a panel. {advice}"
    ] if mixed else []


def _widened(cells: Columns) -> Columns:
    """With each record reaching to its neighbours of the same kind of data and pulse length."""
    start, end = cells["start"].copy(), cells["end"].copy()
    series = cells["kindat"] + 1j * cells["pulse_us"]
    for own in (series == key for key in np.unique(series)):
        start[own], end[own] = reaching(start[own], end[own])
    return cells | {"start": start, "end": end}


def _overlaps(cells: Columns) -> bool:
    """Whether more than a few records cover the same time for the most part, and the same altitudes."""
    first = np.flatnonzero(np.r_[True, np.diff(cells["record_id"]) != 0])
    start, end = np.minimum.reduceat(cells["start"], first), np.maximum.reduceat(cells["end"], first)
    bottom, top = np.minimum.reduceat(cells["bottom"], first), np.maximum.reduceat(cells["top"], first)
    order = np.argsort(start)
    one, other = order[:-1], order[1:]
    in_time = start[other] < start[one] + (end[one] - start[one]) // 2
    return bool((in_time & (bottom[other] < top[one]) & (bottom[one] < top[other])).sum() > 0.02 * len(one))


def _heights(gates: Gates, cells: Columns) -> tuple[float, float]:
    """The altitudes that have values, without a few stray ones."""
    drawn = gates.has_values(cells)
    low, high = (
        np.percentile(cells["bottom"][drawn], 0.1, method="lower"),
        np.percentile(cells["top"][drawn], 99.9, method="higher"),
    )
    return max(float(low), 0), float(high)


def _set_altitudes(gates: Gates, grid: list[list[Axes]], columns: list[_Column], given: Range | None) -> None:
    """Columns that reach about as high share one axis."""
    reach = np.array([canvas.chosen_range(_heights(gates, column.cells), given) for column in columns])
    whole = reach[:, 0].min(), reach[:, 1].max()
    is_shared = bool(np.ptp(reach, axis=1).min() > 0.6 * (whole[1] - whole[0]))
    for row in grid:
        row[0].set_ylabel("Altitude (km)")
        for axes, own in zip(row, reach.tolist(), strict=True):
            axes.set_ylim(whole if is_shared else own)
            axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5, 10)))
            axes.tick_params(labelleft=axes is row[0] or not is_shared)


def _extent(axes: Axes) -> tuple[float, float, float, float]:
    return (*axes.get_xlim(), *axes.get_ylim())


def _painted(axes: Axes, cells: Columns, values: Floats, shape: tuple[int, int]) -> Floats:
    known = ~np.isnan(values)
    x = canvas.days(cells["start"][known]), canvas.days(cells["end"][known])
    return paint(x, (cells["bottom"][known], cells["top"][known]), values[known], _extent(axes), shape)


def _coarse_pictures(gates: Gates, name: str, row: list[Axes], columns: list[Columns]) -> list[Floats]:
    """Of the well-measured values; or, if none lies within the axes, one row of all values."""
    pictures = [
        _painted(axes, cells, np.where(gates.sets_scale(cells, name), values_of(cells, name), np.nan), (100, 400))
        for axes, cells in zip(row, columns, strict=True)
    ]
    if np.isnan(pictures).all():
        return [np.concatenate([values_of(cells, name) for cells in columns])[None]]
    return pictures


def _draw(axes: Axes, image: Floats, scale: Normalize, colours: str, is_uncorrected: bool) -> AxesImage:
    if is_uncorrected:
        caveat = axes.text(0.98, 0.95, "uncorrected: as if Te = Ti", fontsize=7, backgroundcolor="white")
        caveat.set(transform=axes.transAxes, ha="right", va="top")
    return axes.imshow(
        image, colours, scale, aspect="auto", interpolation="nearest", origin="lower", extent=_extent(axes)
    )


def plot_profiles(
    connection: sa.Connection,
    selection: Selection,
    *,
    altitude: Range | None = None,
    limits: Limits | None = None,
    all_qualities: bool = False,
    page: Page = canvas.DEFAULT_PAGE,
) -> Plot:
    """A row of panels for each quantity that has values, and a column for each instrument, period and beam."""
    wanted, limits = wanted_names(selection, MOST_PARAMETERS) or list(_PLASMA), limits or {}
    canvas.check_limits(limits, wanted)
    gates = read_gates(connection, selection, wanted, altitude, all_qualities)
    names = {kinst: instrument_name(connection, kinst) for kinst in gates.by_instrument}
    columns = _by_period(gates, selection, names)
    notes = list(gates.notes)
    if len(columns) > len(names):
        notes.append("the selection is mostly gaps, so each period has a column. --start and --end choose one")
    columns, of_beams = _by_beam(gates, columns, names)
    drawn = [take(column.cells, gates.has_values(column.cells)) for column in columns]
    overlapping = (names[column.kinst] for column, cells in zip(columns, drawn, strict=True) if _overlaps(cells))
    notes += of_beams + [
        f"records of {name} overlap, and the finer gates show. --kindat, --source or --preferred chooses among them"
        for name in dict.fromkeys(overlapping)
    ]

    n_rows, sources = len(gates.labels), source_names(gates.selected, np.concatenate([c["record_id"] for c in drawn]))
    figure, grid = canvas.new_page([max(_PANEL_INCHES, 3 / n_rows)] * n_rows, sources, len(columns), page)
    for place, column in enumerate(columns):
        heading = [names[column.kinst]] * (len(names) > 1) + [column.beam]
        if len(columns) > 3:
            heading[-1] = column.beam.replace(" (", "\n(")
        grid[0][place].set_title(canvas.title("\n".join(heading), canvas.letters_across(figure, len(columns))))
        canvas.time_axis(grid[-1][place], column.span, 1 / len(columns))
    _set_altitudes(gates, grid, columns, altitude)
    # No more pixels than a panel has, so that none is lost in drawing.
    across, down = (figure.get_size_inches() - (1.6 + 0.4 * len(columns), 1.3 + 0.1 * n_rows)) * figure.dpi
    shape = (max(int(down / n_rows), 40), max(int(across / len(columns) * 0.9), 40))
    widened = [_widened(column.cells) for column in columns]
    for (name, label), row in zip(gates.labels.items(), grid, strict=True):
        scale, colours = colour_scale(label, _coarse_pictures(gates, name, row, widened), limits.get(name))
        uncorrected = gates.uncorrected if name == "ne" else set()
        if uncorrected == set(names):
            label, uncorrected = replace(label, name="Uncorrected Ne, as if Te = Ti"), set()
        for axes, column, cells in zip(row, columns, widened, strict=True):
            picture = _painted(axes, cells, values_of(cells, name), shape)
            image = _draw(axes, picture, scale, colours, column.kinst in uncorrected)
        width = max(int((figure.get_figheight() - 1) / n_rows * 15.7), 14)
        bar = figure.colorbar(image, ax=row[-1], label=label.text(width), extend="both", pad=0.01 * len(row), aspect=14)
        if isinstance(scale, LogNorm):
            canvas.log_ticks(bar.ax.yaxis, *image.get_clim())
    return canvas.finished(figure, notes, page, "".join(names.values()) if len(names) == 1 else "")
