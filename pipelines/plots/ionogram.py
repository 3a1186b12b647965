"""A topside ionogram, laid out as it was recorded: scan line after scan line, with range increasing downwards."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa
from matplotlib.axes import Axes

from ...models.base import RECORDS_PER_FILE
from ...models.tables.core import files
from ...parsers.core.records import Floats
from ..formats.isis.arrays import IonogramArrays, read_ionogram
from ..formats.isis.reader import FORMAT, KINST
from ..selection.selected import Selected
from ..selection.terms import EmptySelection, Selection
from . import canvas
from .canvas import Page, Plot

_TICKS_MHZ = (0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20)
_TICKS_ACROSS = 30


def _first_selected(connection: sa.Connection, selection: Selection) -> tuple[int, int]:
    """The id of the earliest ionogram selected, and how many there are."""
    selected = Selected(connection, replace(selection, parameters=()))
    batches = selected.batches([source for source in selected.files if source.reader == FORMAT.name])
    blocks = [block for batch in batches for block in batch.blocks]
    if not blocks:
        raise EmptySelection(f"the selection has no ionograms. {selected.nearest(instruments=[KINST])}")
    ids, starts = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("record_id", "start"))
    return int(ids[np.argmin(starts)]), len(ids)


def _title(header: Mapping[str, Any]) -> str:
    station = header["station_name"] or header["station"]
    where = [
        f"{label} {header[name]:g}{unit}"
        for name, label, unit in (
            ("latitude", "latitude", "°"),
            ("longitude", "longitude", "°"),
            ("altitude_km", "altitude", " km"),
            ("gyrofrequency_mhz", "gyrofrequency", " MHz"),
        )
        if header[name] is not None
    ]
    what = f"{header['satellite']}, {header['time']:%Y-%m-%d %H:%M:%S} UT" + (f", station {station}" if station else "")
    return f"{what}\n{', '.join(where)}".strip()


def _sweep_ticks(frequency: Floats, first: int) -> dict[float, str]:
    """Where the sweep passes round frequencies, in scan lines. Lines at which it does not rise are passed over."""
    lines = np.arange(first, len(frequency))[~np.isnan(frequency[first:])]
    if len(lines) < 2:
        return {}
    lines = lines[
        np.argmin(frequency[lines[: np.argmax(frequency[lines]) + 1]]) :
    ]  # from its lowest, after the flyback
    lines = lines[np.r_[True, frequency[lines[1:]] > np.maximum.accumulate(frequency[lines[:-1]])]]
    ticks: dict[float, str] = {}
    for value, place in zip(_TICKS_MHZ, np.interp(_TICKS_MHZ, frequency[lines], lines, np.nan, np.nan), strict=True):
        if place >= max(ticks, default=-np.inf) + len(frequency) / _TICKS_ACROSS:
            ticks[float(place)] = f"{value:g}"
    return ticks


def _frequency_axis(axes: Axes, ionogram: IonogramArrays) -> None:
    frequency, n_fixed = ionogram.corrected_frequency_mhz, ionogram.header["n_fixed_lines"] or 0
    ticks = _sweep_ticks(frequency, n_fixed)
    if n_fixed:
        axes.axvline(n_fixed - 0.5, color="white", linewidth=0.8, linestyle="--")
        if not np.isnan(frequency[0]) and (n_fixed > len(frequency) / 15 or not ticks):
            ticks = {(n_fixed - 1) / 2: f"fixed at {frequency[0]:g}", **ticks}
    if ticks:
        axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlabel("Frequency (MHz)" if ticks else "Scan line (the frequencies are undetermined)")
    seconds, lines = ionogram.offset_ms / 1000, np.arange(len(frequency))
    if len(lines) > 1 and (np.diff(seconds) > 0).all():
        whole = np.arange(np.ceil(seconds[0]), seconds[-1], max(np.ceil(np.ptp(seconds) / 15), 1))
        top = axes.secondary_xaxis("top")
        top.set_ticks(np.interp(whole, seconds, lines), [f"{second:g}" for second in whole])
        top.set_xlabel("Time after the frame sync (s)")


def plot_ionogram(
    connection: sa.Connection, selection: Selection, *, ionogram_id: int | None = None, page: Page = canvas.DEFAULT_PAGE
) -> Plot:
    """The ionogram with this id, else the earliest of the selection."""
    ionogram_id, count = _first_selected(connection, selection) if ionogram_id is None else (ionogram_id, 1)
    ionogram = read_ionogram(connection, ionogram_id)
    source = connection.scalars(sa.select(files.c.name).where(files.c.id == ionogram_id // RECORDS_PER_FILE))
    figure, ((axes,),) = canvas.new_page([5], source, page=page)
    n_lines, n_ranges = ionogram.amplitude.shape
    has_ranges = n_ranges > 1 and (np.diff(ionogram.range_km) > 0).all()
    y = ionogram.range_km if has_ranges else np.arange(n_ranges)
    edges = np.r_[1.5 * y[0] - y[1] / 2, (y[1:] + y[:-1]) / 2, 1.5 * y[-1] - y[-2] / 2] if n_ranges > 1 else [-0.5, 0.5]
    mesh = axes.pcolormesh(np.arange(n_lines + 1) - 0.5, edges, ionogram.amplitude.T, cmap="magma", vmin=0, vmax=255)
    mesh.set_rasterized(True)
    axes.invert_yaxis()
    axes.set_ylabel("Apparent range (km)" if has_ranges else "Place in the scan line (the ranges are undetermined)")
    _frequency_axis(axes, ionogram)
    figure.colorbar(mesh, ax=axes, label="Amplitude (counts; 255 is 4.5 V)", pad=0.01, aspect=30)
    others = f"this is ionogram {ionogram_id}, the first of {count:,} selected; --id or --start chooses another"
    return canvas.finished(figure, [others] if count > 1 else [], page, _title(ionogram.header))
