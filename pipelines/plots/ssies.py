"""Survey plots of one DMSP satellite's SSIES products."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from typing import Any

import numpy as np
import sqlalchemy as sa
from matplotlib import colormaps
from matplotlib.axes import Axes

from ...config.errors import UsageError
from ...models.columns import Columns
from ...models.reading import in_pieces, read_columns
from ...models.tables.core import IS_PREFERRED, files, record_entries, segments
from ...models.tables.ssies import tables
from ...parsers.core.records import Floats, Times
from ..derive.limits import LIMITS
from ..derive.platforms import DMSP
from ..selection.named import find_experiments, find_sources
from ..selection.nearest import Wanted, describe_nearest
from ..selection.terms import EmptySelection, Selection
from . import canvas
from .canvas import Page, Plot

_Reader = Callable[[Columns], tuple[Times, Floats]]


@dataclass(frozen=True)
class _Trace:
    label: str
    product: str
    read: _Reader


@dataclass(frozen=True)
class _Panel:
    title: str
    label: str
    traces: tuple[_Trace, ...]
    is_log: bool = False


def _column(label: str, product: str, name: str) -> _Trace:
    return _Trace(label, product, lambda sets: (sets["time"], sets[name].astype(np.float64)))


def _drift(axis: str) -> _Trace:
    def read(sets: Columns) -> tuple[Times, Floats]:
        times = sets["time"][:, None] + (np.arange(6) * 1_000_000 // 6).astype("timedelta64[us]")
        drifts = np.column_stack([sets[f"{axis}_{n}"] for n in range(6)])
        drifts[sets["after_h_plus"] == 1, 1:] = np.nan  # they may be raw words
        return times.ravel(), drifts.ravel()

    return _Trace(axis, "drift", read)


def _species(label: str, mass: int) -> _Trace:
    def read(sets: Columns) -> tuple[Times, Floats]:
        slots = [np.where(sets[f"mass_{n}"] == mass, sets[f"density_{n}"], np.nan) for n in range(1, 5)]
        return sets["time"], np.fmax.reduce(slots)

    return _Trace(label, "rpa", read)


def _columns(product: str, **labels: str) -> tuple[_Trace, ...]:
    return tuple(_column(label, product, name) for name, label in labels.items())


_DENSITY, _KELVIN, _VOLTS, _SPEED = "Density (m⁻³)", "Temperature (K)", "Potential (V)", "Drift (m/s)"
_LIMITS = {_DENSITY: LIMITS["ne"], _KELVIN: LIMITS["te"], _SPEED: LIMITS["vlos"]}
_FILTERS = _Panel(
    "Scintillation meter: rms fluctuation in each filter",
    _DENSITY,
    tuple(_column(f"filter {n}", "scintillation", f"power_{n}") for n in range(1, 10)),
    is_log=True,
)
_APERTURE = _Panel("Aperture potential", _VOLTS, _columns("drift", aperture_potential="aperture"))
_SPACECRAFT = _Panel(
    "Spacecraft potential", _VOLTS, (*_columns("electrons", potential="probe"), *_columns("rpa", potential="RPA"))
)
_LOCAL_TIME = _Panel("Magnetic local time", "MLT (h)", _columns("", mlt_hours="MLT"))
_RPA_DENSITIES = (_species("O+", 16), _species("He+", 4), _species("H+", 1), _species("mass code 99", 99))
_ON_BOARD = "microprocessor"

SURVEYS: Mapping[str, Sequence[_Panel]] = {
    "drifts": [
        _Panel(f"Driftmeter: {axis} ion drift, sign as stored", _SPEED, (_drift(axis),))
        for axis in ("horizontal", "vertical")
    ],
    "density": [
        _Panel("Scintillation meter: total ion density", _DENSITY, _columns("scintillation", density="ions"), True),
        _FILTERS,
    ],
    "langmuir": [
        _Panel("Langmuir probe: electron density", _DENSITY, _columns("electrons", density="Ne"), True),
        _Panel("Langmuir probe: electron temperature", _KELVIN, _columns("electrons", temperature="Te")),
        _SPACECRAFT,
    ],
    "potentials": [_APERTURE, _SPACECRAFT],
    "microprocessor": [
        _Panel(
            "Microprocessor: densities",
            _DENSITY,
            _columns(_ON_BOARD, oxygen_density="O+", hydrogen_density="H+", electron_density="Ne")
            + _columns(_ON_BOARD, electron_density_2="second Ne"),
            True,
        ),
        _Panel(
            "Microprocessor: temperatures",
            _KELVIN,
            _columns(_ON_BOARD, oxygen_temperature="O+", hydrogen_temperature="H+", electron_temperature="Te")
            + _columns(_ON_BOARD, electron_temperature_2="second Te"),
        ),
        _Panel("Microprocessor: downrange drift, sign as stored", _SPEED, _columns(_ON_BOARD, ram_velocity="ram")),
        _Panel(
            "Microprocessor: plasma potential",
            _VOLTS,
            _columns(_ON_BOARD, rpa_potential="to RPA", plasma_potential="to spacecraft", plasma_potential_2="second"),
        ),
    ],
    "rpa": [
        _Panel("RPA: ion densities", _DENSITY, (*_columns("rpa", total_density="total"), *_RPA_DENSITIES), True),
        _Panel("RPA: ion temperature", _KELVIN, _columns("rpa", temperature="Ti")),
        _Panel("RPA: downrange drift, sign as stored", _SPEED, _columns("rpa", ram_velocity="ram")),
        _APERTURE,
        _SPACECRAFT,
    ],
}
_Drawn = tuple[str, Times, Floats]


def _conditions(connection: sa.Connection, selection: Selection) -> list[sa.ColumnElement[bool]]:
    """On `ssies_minutes`. A minute that began before the start may reach into the period."""
    minutes = tables.minutes
    conditions = [minutes.c.product != "PHASE1"]
    if selection.sources:
        conditions.append(minutes.c.file_id.in_(find_sources(connection, selection.sources)))
    if selection.experiments:
        same = (segments.c.file_id == record_entries.c.file_id) & (segments.c.segment_no == record_entries.c.segment_no)
        chosen = segments.c.experiment_id.in_(find_experiments(connection, selection.experiments))
        conditions.append(
            minutes.c.record_id.in_(sa.select(record_entries.c.record_id).join(segments, same).where(chosen))
        )
    if selection.start:
        conditions.append(minutes.c.time >= selection.start.replace(second=0, microsecond=0))
    if selection.end:
        conditions.append(minutes.c.time < selection.end)
    if selection.preferred or selection.clean:
        conditions.append(sa.literal_column(IS_PREFERRED.format(minutes.name), sa.Boolean))
    return conditions


def _choose_satellite(
    connection: sa.Connection, selection: Selection, conditions: Sequence[Any], wanted: str | None
) -> str:
    held: list[str] = sorted(connection.scalars(sa.select(tables.minutes.c.satellite).where(*conditions).distinct()))
    if not held:
        hint = "Phase I telemetry has no physical values to plot, and Madrigal's DMSP files are drawn by `plot series`"
        nearest = describe_nearest(connection, Wanted([DMSP], start=selection.start, end=selection.end))
        raise EmptySelection(f"the selection has no SSIES Phase II data ({hint}). {nearest}")
    if wanted is None and len(held) > 1:
        raise UsageError(f"the selection has several satellites. Choose with --satellite: {', '.join(held)}")
    name = held[0] if wanted is None else "F" + wanted.strip().upper().removeprefix("F").lstrip("0")
    if name not in held:
        raise EmptySelection(f"the selection has no SSIES Phase II data of '{wanted}', only of {', '.join(held)}")
    return name


def _traces(panel: _Panel, read: Callable[[str], Columns], clean: bool = False) -> Iterator[_Drawn]:
    """What ionodb computed is a trace apart from what the archive holds."""
    for trace in panel.traces:
        sets = read(trace.product)
        for origin in sorted(set(sets["origin"].tolist())):
            times, values = trace.read({name: array[sets["origin"] == origin] for name, array in sets.items()})
            known = values > 0 if panel.is_log else ~np.isnan(values)
            if clean and panel is not _FILTERS and (limits := _LIMITS.get(panel.label)):
                known &= (values >= limits.lowest) & (values <= limits.highest)
            if known.any():
                yield trace.label + ("" if origin == tables.ARCHIVE else f" ({origin})"), times[known], values[known]


def _draw(axes: Axes, panel: _Panel, traces: Sequence[_Drawn]) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(traces))) if panel is _FILTERS else canvas.COLOURS
    for (label, times, values), colour in zip(traces, cycle(colours)):
        canvas.draw_trace(axes, times, values, color=colour, label=canvas.as_text(label))
    if panel.is_log:
        axes.set_yscale("log")
        canvas.log_ticks(axes.yaxis, *axes.get_ylim())
    if panel is _LOCAL_TIME:
        axes.set(ylim=(0, 24), yticks=(0, 12, 24))
        axes.lines[0].set(linestyle="none", markevery=None)  # a line would cross the panel at midnight
    axes.set_title(panel.title, loc="left", fontsize=8, pad=2)
    axes.set_ylabel(panel.label, fontsize=8)
    axes.grid(color="0.92", linewidth=0.6)
    if len(panel.traces) > 1 or traces[-1][0] != panel.traces[0].label:
        canvas.side_legend(axes)


def _track(minutes: Columns) -> list[tuple[_Panel, list[_Drawn]]]:
    times, first = np.unique(minutes["time"], return_index=True)
    panels = (
        _Panel("Position", "Latitude (°)", _columns("", latitude="geographic", magnetic_latitude="magnetic")),
        _LOCAL_TIME,
    )
    once = {name: array[first] for name, array in minutes.items()} | {"origin": np.full(len(times), tables.ARCHIVE)}
    return [(panel, traces) for panel in panels if (traces := list(_traces(panel, lambda _: once)))]


def plot_ssies(
    connection: sa.Connection,
    selection: Selection,
    *,
    satellite: str | None = None,
    surveys: Sequence[str] = (),
    page: Page = canvas.DEFAULT_PAGE,
) -> Plot:
    """The panels of some SURVEYS, or of all, that have values; below them the satellite's position."""
    for name in surveys:
        if name not in SURVEYS:
            raise UsageError(f"there is no survey '{name}'. Choose from {', '.join(SURVEYS)}")
    minutes, conditions = tables.minutes, _conditions(connection, selection)
    satellite = _choose_satellite(connection, selection, conditions, satellite)
    conditions.append(minutes.c.satellite == satellite)
    file_ids: set[int] = set()

    @cache
    def read(product: str) -> Columns:
        sets = tables.SET_TABLES[product]
        period = [sets.c.time >= selection.start] if selection.start else [sets.c.time.is_not(None)]
        period += [sets.c.time < selection.end] if selection.end else []
        statement = sa.select(sets, minutes.c.origin, minutes.c.file_id)
        joined = statement.join_from(minutes, sets, sets.c.record_id == minutes.c.record_id)
        found = read_columns(connection, joined.where(*conditions, *period))
        file_ids.update(np.unique(found["file_id"]).tolist())
        return found

    wanted = dict.fromkeys(panel for name in surveys or SURVEYS for panel in SURVEYS[name])
    drawn = [(panel, traces) for panel in wanted if (traces := list(_traces(panel, read, selection.clean)))]
    if not drawn:
        raise EmptySelection(f"the selection has no values of {satellite} for {', '.join(surveys or SURVEYS)}")
    absent = [panel.title for panel in wanted if all(panel is not other for other, _ in drawn)]
    span = canvas.time_span((times for _, traces in drawn for _, times, _ in traces), selection.start, selection.end)
    place = [minutes.c[name] for name in ("time", "latitude", "magnetic_latitude", "mlt_hours")]
    track = _track(read_columns(connection, sa.select(*place).where(*conditions).order_by(minutes.c.precedence)))
    named = (sa.select(files.c.name).where(files.c.id.in_(ids)) for ids in in_pieces(sorted(file_ids)))
    sources = [name for statement in named for name in connection.scalars(statement)]

    figure, grid = canvas.new_page([1.35] * len(drawn) + [0.8] * len(track), sources, page=page)
    for (panel, traces), (axes,) in zip(drawn + track, grid, strict=True):
        _draw(axes, panel, traces)
    canvas.time_axis(grid[-1][0], span)
    notes = [f"no values for: {'; '.join(absent)}"] if absent and surveys else []
    return canvas.finished(figure, notes, page, f"DMSP {satellite} SSIES")
