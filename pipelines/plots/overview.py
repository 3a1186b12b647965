"""The most telling plot of whatever a selection holds."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import numpy as np
import sqlalchemy as sa
from matplotlib.figure import Figure

from ...config.errors import UsageError
from ...config.settings import Settings
from ...models.engines import Database
from ..derive.platforms import DMSP
from ..derive.samples import Samples
from ..formats.isis.reader import KINST as SOUNDERS
from ..selection.selected import Selected
from ..selection.terms import EmptySelection, Selection
from ..store.database import reading
from .canvas import Plot
from .ionogram import plot_ionogram
from .periods import TooManyPeriods
from .profiles import plot_profiles
from .records import telling_names
from .series import plot_series
from .ssies import plot_ssies

_MOST_RECORDS = 50_000
_Draw = Callable[[sa.Connection, Selection], Plot]


def _bounded(selected: Selected) -> Selection:
    """Of a very long experiment, such as decades of indices, only the end."""
    selection, groups = selected.selection, selected.groups
    count = sum(group.n_records for group in groups)
    if count <= _MOST_RECORDS or selection.start or selection.end:
        return selection
    first, last = min(group.start_time for group in groups), max(group.end_time for group in groups)
    return replace(selection, start=last - (last - first) * (_MOST_RECORDS / count))


def _longest_profiles(connection: sa.Connection, selection: Selection) -> Plot:
    try:
        return plot_profiles(connection, selection)
    except TooManyPeriods as refusal:
        first, last = np.array(max(refusal.periods, key=lambda period: period[1] - period[0])).tolist()
        return plot_profiles(connection, replace(selection, start=first, end=last + timedelta(seconds=1)))


def _drifts_and_density(connection: sa.Connection, selection: Selection) -> Plot:
    return plot_ssies(connection, selection, surveys=("drifts", "density"))


def _candidates(selected: Selected) -> Iterator[tuple[_Draw, list[str]]]:
    """Plots and their parameters, the most telling first."""
    kinsts = {group.kinst for group in selected.groups}
    if SOUNDERS in kinsts:
        yield plot_ionogram, []
    if kinsts == {DMSP}:
        yield _drifts_and_density, []
    if any(Samples(block, by_row=True).varies("altitude", "lowest", "range") for block in selected.examples()):
        yield _longest_profiles, []
        if names := telling_names(selected, by_altitude=True):
            yield _longest_profiles, names
    if names := telling_names(selected, by_altitude=False):
        yield plot_series, names


def overview(database: Database, selection: Selection, settings: Settings) -> Figure:
    """Profiles for a radar, an ionogram for a sounder, else series. It uses no pyplot, and changes no global state."""
    with reading(database) as connection:
        selected = Selected(connection, replace(selection, parameters=()), settings)
        bounded = _bounded(selected)
        for draw, names in _candidates(selected):
            with suppress(EmptySelection, UsageError):
                return draw(connection, replace(bounded, parameters=names)).figure
    raise EmptySelection("the selection holds nothing that can be drawn")
