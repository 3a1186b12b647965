"""When each instrument has data."""

from collections import defaultdict
from typing import Any

import numpy as np
import sqlalchemy as sa

from ...models.reading import read_columns
from ...models.tables.core import IS_PREFERRED, record_entries
from ...models.tables.ssies.codes import KINDAT_BASES
from ...parsers.core.records import Floats, Times
from ...parsers.isis.header import SATELLITES
from ..derive.platforms import DMSP, satellite_names
from ..formats.isis.reader import KINST as SOUNDERS
from ..selection.terms import Selection
from . import canvas
from .canvas import Page, Plot
from .labels import instrument_name
from .records import in_period, select

_STEPS_ACROSS = 2000
"""Finer than the page's pixels: a pause shorter than one step cannot be seen."""


def _satellite(kinst: int, kindat: int) -> str:
    if kinst == SOUNDERS:
        return SATELLITES.get(kindat % 10, "")
    if kinst != DMSP:
        return ""
    flight = next((kindat - base for base in KINDAT_BASES.values() if 0 < kindat - base < 20), np.nan)
    name = str(satellite_names(kinst, kindat, np.array([flight], np.float64))[0])
    return name if name.startswith("F") else ""


def _intervals(
    connection: sa.Connection, group: sa.Row[Any], step: np.timedelta64, preferred: bool
) -> tuple[Times, Times]:
    """A group's records; or its whole span, where that is too short to show a gap."""
    start, end = np.array([[group.start_time], [group.end_time]], "datetime64[us]")
    if not preferred and (group.n_records == 1 or end[0] - start[0] <= step):
        return start, end
    same = (
        record_entries.c[key] == getattr(group, key)
        for key in ("file_id", "segment_no", "kinst", "kindat", "layout_id")
    )
    found = read_columns(
        connection,
        sa.select(record_entries.c.start_time, record_entries.c.end_time).where(
            *same, sa.text(IS_PREFERRED.format(record_entries.name)) if preferred else sa.true()
        ),
    )
    return found["start_time"], found["end_time"]


def _bars(start: Floats, end: Floats, step: float) -> list[tuple[float, float]]:
    """The start and length of each stretch that has no pause longer than a step."""
    order = np.argsort(start)
    start, reach = start[order], np.maximum.accumulate(np.maximum(start, end)[order])
    first = np.flatnonzero(np.r_[True, start[1:] - reach[:-1] > step])
    return list(zip(start[first].tolist(), (reach[np.r_[first[1:] - 1, -1]] - start[first]).tolist(), strict=True))


def plot_coverage(connection: sa.Connection, selection: Selection, *, page: Page = canvas.DEFAULT_PAGE) -> Plot:
    """A row for each instrument and satellite, with a bar wherever it has records."""
    selected = select(connection, selection)
    if not selected.groups:
        raise selected.nothing_found()
    ends = np.array([(group.start_time, group.end_time) for group in selected.groups], "datetime64[us]")
    span = canvas.time_span([ends.ravel()], selection.start, selection.end)
    step = (span[1] - span[0]) // _STEPS_ACROSS
    rows, file_ids = defaultdict(list), set()
    for group in selected.groups:
        start, end = _intervals(connection, group, step, selection.preferred or selection.clean)
        if (inside := in_period(selection, start, end)).any():
            rows[group.kinst, _satellite(group.kinst, group.kindat)].append(np.c_[start[inside], end[inside]])
            file_ids.add(group.file_id)
    if not rows:
        raise selected.nothing_found()

    keys = sorted(rows, key=lambda key: (key[0], len(key[1]), key[1]))
    sources = (source.name for source in selected.files if source.id in file_ids)
    figure, ((axes,),) = canvas.new_page([0.26 * len(keys) + 0.3], sources, page=page)
    for row, key in enumerate(keys):
        first_days, last_days = canvas.days(np.concatenate(rows[key])).T
        bars = _bars(first_days, last_days, step / np.timedelta64(1, "D"))
        # The edge keeps a minute visible on an axis of decades.
        axes.broken_barh(bars, (row - 0.3, 0.6), color=canvas.COLOURS[0], linewidth=1)
    labels = (f"{craft}{craft and ': '}{instrument_name(connection, kinst)} ({kinst})" for kinst, craft in keys)
    axes.set_yticks(range(len(keys)), [canvas.as_text(label, 70) for label in labels], fontsize=8)
    axes.set_ylim(len(keys) - 0.5, -0.5)
    canvas.light_grid(axes)
    canvas.time_axis(axes, span, 0.75, margin=0.01)
    return canvas.finished(figure, [], page, "Coverage")
