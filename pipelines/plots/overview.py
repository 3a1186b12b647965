"""The most telling plot of whatever a selection holds."""

from contextlib import suppress
from dataclasses import replace

import sqlalchemy as sa
from matplotlib.figure import Figure

from ...config.errors import IonodbError
from ...config.settings import Settings
from ...models.engines import Database
from ..selection.selected import EmptySelection, Selected, Selection
from ..store.database import reading
from .canvas import Plot
from .ionogram import plot_ionogram
from .profiles import plot_profiles
from .series import plot_series
from .ssies import plot_ssies

_TELLING = ("ne", "ni", "te", "ti", "hor_ion_v", "vert_ion_v", "tn", "vn1", "vn2", "vipn", "kp", "ap3", "f10.7", "dst")


def _plot_telling_series(connection: sa.Connection, selection: Selection) -> Plot:
    held = {c.parameter.mnemonic for layout in Selected(connection, selection).layouts.values() for c in layout.columns}
    return plot_series(connection, replace(selection, parameters=[name for name in _TELLING if name in held][:4]))


def overview(database: Database, selection: Selection, settings: Settings) -> Figure:
    """Profiles for a radar, an ionogram for a sounder, else series. It uses no pyplot, and changes no global state."""
    with reading(database) as connection:
        Selected(connection, selection, settings)
        for draw in (plot_ionogram, plot_profiles, plot_ssies, _plot_telling_series):
            with suppress(IonodbError):
                return draw(connection, selection).figure
    raise EmptySelection("the selection holds nothing that can be drawn")
