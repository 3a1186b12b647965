"""The Python interface."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict, Unpack

import numpy as np
import sqlalchemy as sa
from numpy.typing import ArrayLike, NDArray

from . import notices
from .config.errors import UsageError
from .config.settings import load_settings
from .frames import bound_value, to_frame
from .models.engines import Database
from .models.queries import run_query
from .pipelines.conjunctions.search import COLUMNS, Search, find_conjunctions
from .pipelines.derive.indices import Indices
from .pipelines.export.citations import Citation, cite
from .pipelines.export.job import ExportReport
from .pipelines.export.run import export, left_out
from .pipelines.formats.contract import ReadOptions
from .pipelines.formats.eiscat.arrays import EiscatFile
from .pipelines.formats.isis.arrays import IonogramArrays, read_ionogram
from .pipelines.formats.ssies.arrays import Telemetry, read_telemetry
from .pipelines.ingest.run import IngestOptions, ingest
from .pipelines.maintain.prefer import Preference, prefer
from .pipelines.maintain.refresh import RefreshReport, refresh
from .pipelines.selection.dates import Moment, as_utc
from .pipelines.selection.indices import load_indices
from .pipelines.selection.named import find_sources
from .pipelines.selection.points import derive_points
from .pipelines.selection.selected import Selected
from .pipelines.selection.terms import Selection
from .pipelines.sources.outcomes import IngestReport
from .pipelines.sources.reopen import open_source
from .pipelines.store.database import reading
from .pipelines.versions.notes import version_notes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Ends = str | tuple[float | None, float | None]
FilePath = str | os.PathLike[str]
Names = int | str | Iterable[int | str]


class Where(TypedDict, total=False):
    """The options of `ionodb export` that select. Each takes one value or several; all that are given must hold."""

    source: FilePath | Iterable[FilePath] | None
    """Names or paths of source files."""
    experiment: Names | None
    """Ids or names."""
    instrument: Names | None
    """Codes or mnemonics."""
    kindat: int | Iterable[int] | None
    start: Moment | None
    """Records that start at or after this time."""
    end: Moment | None
    """Records that start before this time."""
    parameters: Names | None
    """Mnemonics or codes, stored or derived. Errors come with their parameters."""
    filter: str | Iterable[str] | None
    """Ranges such as `gdalt=200:400`."""
    preferred: bool
    """Of records that several files hold, only the preferred version."""
    clean: bool
    """Only preferred records, and only the values that the clean views would show."""
    by_sample: bool
    """`start` and `end` apply to each sample's own time."""


def _warn(found: Iterable[Warning]) -> None:
    for warning in found:
        warnings.warn(warning, stacklevel=3)  # at the line that called the method


def _texts(what: str, given: Any, commas: bool = False) -> tuple[str, ...]:
    if given is None:
        return ()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [os.fspath(item) if isinstance(item, os.PathLike) else str(item) for item in items]
    if commas:
        texts = [part.strip() for text in texts for part in text.split(",") if part.strip()]
    if not texts and what != "filter":  # a list that came out empty must not stand for everything
        raise UsageError(f"{what} is empty. To set no condition, leave it out")
    return tuple(texts)


def _time(moment: Moment | None) -> datetime | None:
    return None if moment is None else as_utc(moment)


def _selection(where: Where) -> Selection:
    if unknown := sorted(set(where) - set(Where.__annotations__)):
        raise TypeError(f"unexpected keyword {', '.join(unknown)}. Select by {', '.join(Where.__annotations__)}")
    kindats = _texts("kindat", where.get("kindat"), commas=True)
    try:
        kinds = tuple(map(int, kindats))
    except ValueError:
        raise UsageError(f"kindat takes whole numbers, not {', '.join(kindats)}") from None
    return Selection(
        _texts("source", where.get("source")),
        _texts("experiment", where.get("experiment")),
        _texts("instrument", where.get("instrument"), commas=True),
        kinds,
        _time(where.get("start")),
        _time(where.get("end")),
        _texts("parameters", where.get("parameters"), commas=True),
        _texts("filter", where.get("filter")),
        bool(where.get("preferred")),
        bool(where.get("clean")),
        bool(where.get("by_sample")),
    )


def _file_id(connection: sa.Connection, file: int | FilePath) -> int:
    if isinstance(file, int | Integral):
        return int(file)
    found = find_sources(connection, [os.fspath(file)])
    if len(found) > 1:
        raise UsageError(f"'{file}' names {len(found)} files. Give the path or the id of one")
    return found[0]


class Archive:
    """A database. Each call opens a connection and closes it, so nothing stays locked between calls.

    Times are UTC. One with no zone is taken as UTC, and those that come back have no zone.
    """

    def __init__(self, db: FilePath | None = None, *, config: FilePath | None = None) -> None:
        self._settings = load_settings(*(None if path is None else os.fspath(path) for path in (config, db)))
        self._database = Database(self._settings.db)

    def __repr__(self) -> str:
        return f"Archive({str(self._database)!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close."""

    def ingest(
        self,
        *paths: FilePath | Iterable[FilePath],
        workers: int = 1,
        format: str | None = None,
        code_table: str | None = None,
        salvage: bool = False,
        reprocess: bool = False,
        dry_run: bool = False,
    ) -> IngestReport:
        """Load files, folders and archives, as `ionodb ingest` does. Content that is known changes nothing.

        A file that cannot be read does not stop the rest: it is in the report's `rejected`, with a RejectedFileWarning.
        """
        flat = chain.from_iterable([path] if isinstance(path, str | os.PathLike) else path for path in paths)
        options = IngestOptions(ReadOptions(self._settings, format, code_table, salvage), workers, dry_run, reprocess)
        report = ingest(self._database, [Path(path).expanduser() for path in flat], options)
        _warn(notices.of_ingest(report))
        return report

    def query(self, sql: str, params: Mapping[str, Any] | None = None, **named: Any) -> "pd.DataFrame":
        """Run one read-only statement. Its `:name` marks take their values from a mapping or from keywords."""
        values = {name: bound_value(name, value) for name, value in {**(params or {}), **named}.items()}
        _warn(notices.of_query(sql, self._database.kind))
        with reading(self._database) as connection:
            result = run_query(connection, sql, values)
            return to_frame(result.names, chain.from_iterable(result.pages), self._database.kind == "sqlite")

    def select(self, **where: Unpack[Where]) -> "pd.DataFrame":
        """The table that a CSV export would hold: a row for each 2-D row, a column for each parameter and error.

        `attrs` has the units, descriptions and source files. Raises EmptySelection if nothing matches.
        `ionodb.to_xarray` makes a Dataset of it.
        """
        from .pipelines.export.tables.flat import flat_frame

        selection = _selection(where)
        with reading(self._database) as connection:
            selected = Selected(connection, selection, self._settings)
            frame, met = flat_frame(selected), version_notes(selected)
        _warn(notices.of_notes([*selected.account.notes(), *left_out(selected), *met]))
        for name in frame.select_dtypes("datetimetz"):
            frame[name] = frame[name].dt.tz_convert(None)
        return frame

    def export(
        self,
        out: FilePath,
        *,
        format: str | None = None,
        headers: bool = True,
        scan_lines: bool = False,
        for_madrigal: bool = False,
        overwrite: bool = False,
        **where: Unpack[Where],
    ) -> ExportReport:
        """Write a selection, as `ionodb export` does. With no `format`, the suffix of `out` decides."""
        settings = self._settings
        if scan_lines:
            settings = replace(settings, ionograms=replace(settings.ionograms, export_scan_lines=True))
        choices: dict[str, Any] = {
            "format": format,
            "headers": headers,
            "for_madrigal": for_madrigal,
            "overwrite": overwrite,
        }
        report = export(self._database, os.fspath(out), _selection(where), settings=settings, **choices)
        _warn(notices.of_export(report))
        return report

    def plot(
        self,
        kind: str,
        *,
        title: str | None = None,
        size: str | tuple[float, float] | None = None,
        time: Moment | None = None,
        altitude: Ends | None = None,
        limits: Mapping[str, Ends] | None = None,
        all_qualities: bool = False,
        satellite: str | int | None = None,
        survey: str | Iterable[str] | None = None,
        id: int | None = None,
        **where: Unpack[Where],
    ) -> "Figure":
        """The figure of `ionodb plot KIND`: profiles, altitude, series, ionogram, ssies or coverage.

        The keywords are the command's options. `size` is in inches, and a range is a pair in which None is an open end.
        """
        from .pipelines.plots.canvas import Page
        from .pipelines.plots.kinds import prepare

        draw = prepare(
            kind,
            _selection(where),
            Page.of(title, size),
            time=_time(time),
            altitude=altitude,
            limits=limits,
            all_qualities=all_qualities or None,
            satellite=None if satellite is None else str(satellite),
            surveys=[name.lower() for name in _texts("survey", survey, commas=True)] or None,
            ionogram_id=None if id is None else int(id),
        )
        with reading(self._database) as connection:
            plot = draw(connection)
        _warn(notices.of_notes(plot.notes))
        return plot.figure

    def cite(self, **where: Unpack[Where]) -> list[Citation]:
        """Whom to credit and contact for a selection: what `ionodb cite --json` prints."""
        with reading(self._database) as connection:
            return cite(Selected(connection, _selection(where), self._settings))

    def prefer(self, *files: int | FilePath, undo: bool = False) -> Preference:
        """Choose files, by id, name or path, over their versions, as `ionodb prefer` does."""
        names = [int(file) if isinstance(file, int | Integral) else os.fspath(file) for file in files]
        return prefer(self._database, names, undo=undo)

    def derive(
        self,
        time: Any,
        latitude: ArrayLike | None,
        longitude: ArrayLike | None,
        altitude_km: ArrayLike | None,
        names: str | Iterable[str],
    ) -> "pd.DataFrame":
        """Derived parameters at any points: a column a name, and a row a point.

        Each coordinate is one value, or one a point, or None if no name needs it. `attrs` has the units and models.
        """

        def indices(start: datetime, end: datetime) -> Indices:
            with reading(self._database) as connection:
                return load_indices(connection, start, end)

        point = (time, latitude, longitude, altitude_km)
        frame, notes = derive_points(point, _texts("names", names, commas=True), indices)
        _warn(notices.of_notes(notes))
        return frame

    def conjunctions(
        self,
        *,
        distance_km: float = Search.distance_km,
        minutes: float = Search.minutes,
        satellite: Names | None = None,
        instrument: Names | None = None,
        start: Moment | None = None,
        end: Moment | None = None,
        altitude_km: tuple[float | None, float | None] = (None, None),
        sites: bool = False,
    ) -> "pd.DataFrame":
        """Passes of satellites near measurements from the ground, as `ionodb conjunctions` finds them.

        A row for each pass and instrument. `altitude_km` limits the measurements; with `sites`, none are needed.
        If there are no rows, `attrs["note"]` says why.
        """
        names = (_texts("satellite", satellite, commas=True), _texts("instrument", instrument, commas=True))
        search = Search(distance_km, minutes, *names, _time(start), _time(end), *altitude_km, sites)
        with reading(self._database) as connection:
            found = find_conjunctions(connection, search)
        frame = to_frame(COLUMNS, ([row[name] for name in COLUMNS] for row in found.rows))
        frame.attrs["note"] = found.note
        _warn(notices.of_notes([found.note]))
        return frame

    def refresh(self, *sources: FilePath, dry_run: bool = False) -> RefreshReport:
        """Rebuild `plasma` and `neutrals` after an UPDATE: of the files named, or else of all that are out of date."""
        return refresh(self._database, [os.fspath(source) for source in sources], dry_run=dry_run)

    def ionogram(self, id: int) -> IonogramArrays:
        """The amplitudes and axes of the ionogram whose `ionograms.id` is given."""
        with reading(self._database) as connection:
            return read_ionogram(connection, id)

    def telemetry(self, satellite: str | int, start: Moment | None = None, end: Moment | None = None) -> Telemetry:
        """A DMSP satellite's SSIES counts, a row a second, merged across Phase I files and agency tapes."""
        with reading(self._database) as connection:
            return read_telemetry(connection, satellite, _time(start), _time(end))

    def _eiscat_file(self, connection: sa.Connection, file: int | FilePath) -> EiscatFile:
        return EiscatFile(connection, _file_id(connection, file), self._settings.limits, open_source)

    def dump_data(self, file: int | FilePath) -> NDArray[np.complexfloating[Any, Any]]:
        """An EISCAT dump's correlator data, d_data. The file is given by its `files.id`, name or path."""
        with reading(self._database) as connection:
            return self._eiscat_file(connection, file).samples("d_data")

    def dump_raw(self, file: int | FilePath) -> NDArray[np.complexfloating[Any, Any]]:
        """An EISCAT dump's raw samples, d_raw."""
        with reading(self._database) as connection:
            return self._eiscat_file(connection, file).samples("d_raw")

    def variables(self, file: int | FilePath) -> Mapping[str, NDArray[Any] | str]:
        """The variables of an EISCAT result or dump that no column holds whole, by name."""
        with reading(self._database) as connection:
            return self._eiscat_file(connection, file).variables()
