"""DMSP SSIES: the views, and how its tables read as CEDAR codes."""

from collections.abc import Iterable
from dataclasses import replace

import sqlalchemy as sa

from ...base import Cell, View, ViewColumn, WideSource, shown
from . import tables
from .codes import LOG_STEPS, PHASE1_MINUTE, PHASE2_MINUTE, ROWS, As, Code

_SAMPLES = "(" + " UNION ALL ".join(f"SELECT {n} AS n" for n in range(6)) + ") k"
_DRIFT_MODE = "CASE WHEN s.housekeeping = 511 THEN {} WHEN s.after_h_plus THEN {} ELSE {} END"


def _by_sample(name: str, first: int = 0) -> str:
    return "CASE k.n " + " ".join(f"WHEN {n} THEN s.{name}_{n}" for n in range(first, 6)) + " END"


def _log10(sql: str) -> str:
    return f"LOG10(CASE WHEN {sql} > 0 THEN {sql} END)"


def letter_code(sql: str) -> str:
    """SQL for the ASCII code of a set type or mode. The engines share no function for it."""
    return f"CASE {sql} " + " ".join(f"WHEN '{letter}' THEN {ord(letter)}" for letter in "ABCDEOS") + " END"


def _raw(name: str, sql: str) -> ViewColumn:
    return ViewColumn(f"{name}_raw", f"CAST(ROUND({sql}) AS INTEGER)", f"The stored integer of `{name}`", "count")


def _sensor_view(name: str, description: str, sets: sa.Table, *columns: ViewColumn, joined: str = "") -> View:
    place = [name for name in ("latitude", "longitude", "altitude_km") if name in sets.c]
    return View(
        name,
        f"{description} Files that cover the same time stand side by side.",
        [
            *shown("m", tables.minutes, "satellite"),
            *shown("s", sets, "time"),
            *columns,
            *(shown("s", sets, *place) if place else ()),
            *shown("m", tables.minutes, "origin", "file_id"),
            *shown("s", sets, "record_id", "set_no"),
        ],
        f"{sets.name} s JOIN ssies_minutes m ON m.record_id = s.record_id{joined}",
    )


def _values(sets: sa.Table) -> list[ViewColumn]:
    shared = ("record_id", "set_no", "time", "second_of_day", "latitude", "longitude", "altitude_km")
    return [column for column in shown("s", sets) if column.name not in shared]


def _drift_columns() -> Iterable[ViewColumn]:
    yield ViewColumn("sample", "k.n", "Which of the second's six samples, 0 to 5")
    for axis in ("vertical", "horizontal"):
        description = f"{axis.capitalize()} ion drift. {tables.SIGN}. In H+ mode only sample 0 has one"
        yield ViewColumn(axis, _by_sample(axis), description, "m/s")
    yield ViewColumn(
        "mode",
        _DRIFT_MODE.format("'H+'", "'after H+'", "'normal'"),
        "`normal`, `H+`, or `after H+`: not marked as H+ mode, but less than 4 s after a second that is",
    )
    for axis in ("vertical", "horizontal"):
        description = f"H+ mode: the raw word in the place of `{axis}`. Its scale is not known"
        yield ViewColumn(f"{axis}_raw", _by_sample(f"{axis}_raw", 1), description, "count")
    yield from shown("s", tables.drift, "housekeeping", "aperture_potential")


def _telemetry_view() -> View:
    """Of the frames of one second it shows the one that exports take: see `merge_phase1`."""
    words = [column.name for column in _values(tables.telemetry)]

    def rank(frame: str, minute: str, record: str) -> str:
        keys = [f"{minute}.origin", f"-{record}.n_rows", *(f"{frame}.{word}" for word in words), f"{frame}.record_id"]
        return f"({', '.join(keys)})"

    best_only = (
        " JOIN record_entries r ON r.record_id = s.record_id WHERE NOT EXISTS ("
        f"SELECT 1 FROM {tables.telemetry.name} o JOIN ssies_minutes om ON om.record_id = o.record_id "
        "JOIN record_entries e ON e.record_id = o.record_id WHERE o.time = s.time AND o.record_id <> s.record_id "
        f"AND om.satellite = m.satellite AND {rank('o', 'om', 'e')} < {rank('s', 'm', 'r')})"
    )
    view = _sensor_view("ssies_telemetry", "", tables.telemetry, *_values(tables.telemetry), joined=best_only)
    described = "Raw Phase I telemetry: one row a satellite and second, however many files and tapes cover it."
    return replace(view, description=described)


_OF_ONE_FILE = ("record_id", "file_id", "product", "precedence", "word_form", "spare", "trailer")

VIEWS = [
    View(
        "satellite_minutes",
        "Where each DMSP satellite was: one row a satellite and minute, however many files cover it. "
        "Archive files rank above what ionodb computed; the order of loading plays no part.",
        [column for column in shown("m", tables.minutes) if column.name not in _OF_ONE_FILE],
        "ssies_minutes m WHERE NOT EXISTS (SELECT 1 FROM ssies_minutes o WHERE o.time = m.time "
        "AND o.satellite = m.satellite "
        "AND (o.precedence < m.precedence OR (o.precedence = m.precedence AND o.record_id < m.record_id)))",
    ),
    _sensor_view(
        "ssies_drift",
        "Ion drifts across the track, six samples a second.",
        tables.drift,
        *_drift_columns(),
        joined=f" CROSS JOIN {_SAMPLES}",
    ),
    _sensor_view(
        "ssies_scintillation",
        "Total ion density and its fluctuations, each second.",
        tables.scintillation,
        *_values(tables.scintillation),
        _raw("rms", f"({_log10('s.rms')} - 6) * 10000"),
        *(_raw(f"power_{n}", f"({_log10(f's.power_{n}')} - 3) * 1000") for n in range(1, 10)),
    ),
    _sensor_view("ssies_electrons", "Langmuir probe results.", tables.electrons, *_values(tables.electrons)),
    _sensor_view(
        "ssies_rpa",
        "Retarding potential analyser results, one row a sweep.",
        tables.rpa,
        *_values(tables.rpa),
        ViewColumn(
            "analysis", "m.product", "The program: `RPATEX`, `RPAEWA`, `RPADWF`, `RPADWS`, or ionodb's `RPAIDB`"
        ),
    ),
    _sensor_view(
        "ssies_microprocessor",
        "Results of the on-board analysis.",
        tables.microprocessor,
        *_values(tables.microprocessor),
        *(_raw(name, f"(s.{name} + 10) * 10") for name in ("plasma_potential", "plasma_potential_2")),
    ),
    _telemetry_view(),
]


def _cell(code: Code) -> Cell:
    sql = "CAST(SUBSTR(w.satellite, 2) AS INTEGER)" if code.column == "flight" else f'w."{code.column}"'
    forms = {
        As.STORED: sql,
        As.LOGARITHM: f"ROUND({_log10(sql)} * {LOG_STEPS}) / {LOG_STEPS}",
        As.TESLA: f"{sql} / 1000000000",
        As.ASCII: letter_code(sql),
    }
    return Cell(forms[code.form])


def _drift_rows() -> str:
    kept = ("record_id", "set_no", "second_of_day", "latitude", "longitude", "altitude_km")
    columns = [f"s.{name}" for name in kept]
    columns += [f'{column.sql} AS "{column.name}"' for column in _drift_columns() if column.name != "mode"]
    columns.append(f"{_DRIFT_MODE.format(1, 2, 0)} AS mode_no")
    return f"(SELECT {', '.join(columns)} FROM {tables.drift.name} s CROSS JOIN {_SAMPLES})"


def _row_source(product: str) -> WideSource:
    cells = {code.code: _cell(code) for code in ROWS[product]}
    if product == "drift":
        return WideSource(_drift_rows(), cells, 'w.set_no * 6 + w."sample"')
    return WideSource(tables.SET_TABLES[product].name, cells, "w.set_no")


SOURCES = [
    WideSource(tables.minutes.name, {code.code: _cell(code) for code in (*PHASE1_MINUTE, *PHASE2_MINUTE)}, None),
    *map(_row_source, ROWS),
]
