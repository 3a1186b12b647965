"""The tables of samples on SQLite: what the gates of a profile share stands once, and is indexed once.

SQLite holds times as text, which with its index is a third of a sample. PostgreSQL and DuckDB would gain little.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import sqlalchemy as sa

from ..base import QUALITIES, QualityName, ViewColumn, column, record_id, row_no, table
from ..columns import Columns, row_count, take
from ..tables.indices import indices_at
from ..tables.quantities import SURROUNDINGS, ion_drift_entries, neutrals, plasma
from .contract import Packing, StoredRows, same

_SHARED = ("file_id", "kinst", "kindat", "satellite", "time")
_NAME_OF = "CASE {} " + " ".join(f"WHEN {number} THEN '{name}'" for number, name in enumerate(QUALITIES)) + " END"
_NUMBER_OF = "CASE {} " + " ".join(f"WHEN '{name}' THEN {number}" for number, name in enumerate(QUALITIES)) + " END"
_COUNTS = {name: 10**decimals for name, (_, decimals) in SURROUNDINGS.items()}
"""Rounded columns are kept as so many counts to the unit: two bytes, where a double takes eight."""


def _stored(shown: sa.Column[object]) -> sa.Column[object]:
    if isinstance(shown.type, QualityName):
        return column(shown.name, sa.SmallInteger, "0 ok, 1 assumed, 2 known bad")
    if shown.name in _COUNTS:
        return column(shown.name, sa.Integer, f"In units of 1/{_COUNTS[shown.name]} {shown.info['unit']}")
    return column(shown.name, shown.type, shown.doc or "", shown.info["unit"])


def _pack(runs: sa.Table, samples: sa.Table, _: sa.Connection | None, columns: Columns) -> StoredRows:
    shared = {name: columns[name] for name in ("record_id", *_SHARED) if name in columns}
    is_first = np.r_[True, np.any([array[1:] != array[:-1] for array in shared.values()], axis=0)]
    firsts = np.flatnonzero(is_first)
    run_no = np.repeat(columns["row_no"][firsts] + 1, np.diff(firsts, append=row_count(columns)))
    yield runs, take(shared | {"run_no": run_no}, firsts)
    own = {name: array for name, array in columns.items() if name not in _SHARED}
    own |= {name: np.rint(own[name] * _COUNTS[name]) for name in own.keys() & _COUNTS}
    yield samples, own | {"run_no": run_no}


def _select(shown: sa.Table, more: Sequence[ViewColumn] = (), join: str = "") -> str:
    """With more columns, from a join to the runs `t`."""
    reads = {c.name: _NAME_OF for c in shown.c if isinstance(c.type, QualityName)}
    reads |= {name: f"{{}} / {n}.0" for name, n in _COUNTS.items()}
    cells = {c.name: f"t.{c.name}" if c.name in ("record_id", *_SHARED) else f"s.{c.name}" for c in shown.c}
    cells = {name: reads.get(name, "{}").format(sql) for name, sql in cells.items()} | {c.name: c.sql for c in more}
    return (
        f"SELECT {', '.join(f'{sql} AS {name}' for name, sql in cells.items())} FROM {shown.name}_runs t {join} "
        f"JOIN {shown.name}_samples s ON s.record_id = t.record_id AND s.run_no = t.run_no"
    )


def _packing(shown: sa.Table) -> Packing:
    own = [c.name for c in shown.c if c.name not in _SHARED and not c.primary_key]
    qualities = {c.name for c in shown.c if isinstance(c.type, QualityName)}
    run_no = partial(column, "run_no", sa.Integer, "Tells the runs of a record apart", key=True)
    runs = table(
        f"{shown.name}_runs",
        f"What neighbouring samples of `{shown.name}` share.",
        record_id(),
        run_no(),
        *(_stored(shown.c[name]) for name in _SHARED),
        indexes=[["time"]],
    )
    samples = table(
        f"{shown.name}_samples",
        f"The rest of `{shown.name}`.",
        record_id(),
        run_no(),
        row_no(),
        *(_stored(shown.c[name]) for name in own),
    )
    writes = dict.fromkeys(qualities, _NUMBER_OF) | {name: f"round({{}} * {n})" for name, n in _COUNTS.items()}

    # A row that a user writes is a run of its own, with a number below those of the loaded runs.
    own_run = "NEW.record_id, -2 - NEW.row_no"
    given = ", ".join(writes.get(name, "{}").format(f"NEW.{name}") for name in own)
    remove = [f"DELETE FROM {samples.name} WHERE {same('OLD', ('record_id', 'row_no'))}"]
    add = [
        f"SELECT RAISE(ABORT, '{shown.name} has that record and row already') FROM {samples.name} "
        f"WHERE {same('NEW', ('record_id', 'row_no'))}",
        f"DELETE FROM {runs.name} WHERE (record_id, run_no) = ({own_run})",
        f"INSERT INTO {runs.name} VALUES ({own_run}, {', '.join(f'NEW.{name}' for name in _SHARED)})",
        f"INSERT INTO {samples.name} VALUES ({own_run}, NEW.row_no, {given})",
    ]
    triggers = {"INSERT": add, "UPDATE": remove + add, "DELETE": remove}
    return Packing(shown, ("sqlite",), (runs, samples), _select(shown), triggers, partial(_pack, runs, samples))


SAMPLES = [_packing(plasma), _packing(neutrals), _packing(ion_drift_entries)]
WITH_INDICES = {shown.name: _select(shown, *indices_at("sqlite", "t.time")) for shown in (plasma, neutrals)}
"""The indices are looked up once for each run. Joined to the view, they would be for each sample."""
