"""The `measurements` view: `record_values`, and every wide table turned into one row a value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .base import QUALITIES, View, ViewColumn, WideSource, shown
from .packing import values
from .tables import core

_DOUBLE = "CAST({} AS DOUBLE PRECISION)"
_NO_TEXT = "CAST(NULL AS TEXT)"


@dataclass(frozen=True)
class _Union(View):
    """A view whose source is already the whole statement. SQLite moves conditions into its branches only then."""

    def select(self) -> str:
        return self.source


def _branch(joined: str, row_no: str, match: str, value: str, error: str, quality: str, text: str, where: str) -> str:
    names = " ".join(f"WHEN {number} THEN '{name}'" for number, name in enumerate(QUALITIES))
    flagged = f"CASE COALESCE((g.marks >> c.mark_bit) & 3, 0) {names} END"
    names = names.replace("'ok'", flagged)  # a flag lowers only what is stored as ok
    return (
        "SELECT r.file_id, r.record_id, r.record_no, r.kinst, r.kindat, r.start_time, r.end_time, "
        f"CAST({row_no} AS INTEGER) AS row_no, c.code, p.mnemonic, p.unit, {_DOUBLE.format(value)} AS value, "
        f"{_DOUBLE.format(error)} AS error, CASE {quality} {names} END AS quality, c.code_table, {text} AS text, "
        "f.name AS file_name, s.experiment_id "
        "FROM record_entries r JOIN files f ON f.id = r.file_id "
        "JOIN segments s ON s.file_id = r.file_id AND s.segment_no = r.segment_no "
        f"JOIN layout_columns c ON c.layout_id = r.layout_id "
        f"JOIN parameters p ON p.code_table = c.code_table AND p.code = c.code "
        f"{joined} w ON w.record_id = r.record_id AND {match} "
        f"LEFT JOIN flagged_rows g ON g.record_id = r.record_id AND g.part = c.part AND g.row_no = {row_no} {where}"
    )


def _by_code(expressions: Mapping[int, str], default: str) -> str:
    cases = " ".join(f"WHEN {code} THEN {sql}" for code, sql in expressions.items() if sql != default)
    return f"(CASE c.code {cases} ELSE {default} END)" if cases else f"({default})"


def _wide_branch(wide: WideSource) -> str:
    value = _by_code({code: cell.value for code, cell in wide.cells.items()}, "NULL")
    error = _by_code({code: cell.error for code, cell in wide.cells.items()}, "NULL")
    quality = _by_code({code: cell.quality for code, cell in wide.cells.items()}, "0")
    match = f"c.dimension = {1 if wide.row_no is None else 2} AND c.code IN ({', '.join(map(str, wide.cells))})"
    present = f"WHERE {value} IS NOT NULL OR {error} IS NOT NULL"
    return _branch(f"JOIN {wide.source}", wide.row_no or "-1", match, value, error, quality, _NO_TEXT, present)


def measurements_view(engine: str, wide_sources: Sequence[WideSource]) -> View:
    same_code, long = "w.code = c.code", f"JOIN {values.long_table(engine).name}"
    # SQLite takes CROSS as an order: it then finds a code once for each record, and not once for each row.
    slots = "CROSS JOIN value_rows" if engine == "sqlite" else "JOIN value_rows"
    in_slots = _branch(slots, "w.row_no", values.HOLDS, values.VALUE, values.ERROR, values.QUALITY, _NO_TEXT, "")
    branches = [
        *([in_slots] if engine in values.VALUES.engines else []),
        _branch(long, "w.row_no", same_code, "w.value", "w.error", "w.quality", _NO_TEXT, ""),
        _branch("JOIN record_texts", "w.row_no", same_code, "NULL", "NULL", "0", "w.text", ""),
        *map(_wide_branch, wide_sources),
    ]
    columns = [
        *shown("r", core.record_entries, "file_id", "record_id", "record_no", "kinst", "kindat"),
        *shown("r", core.record_entries, "start_time", "end_time"),
        *shown("w", core.record_values, "row_no", "code"),
        *shown("p", core.parameters, "mnemonic", "unit"),
        *shown("w", core.record_values, "value", "error"),
        ViewColumn(
            "quality",
            "",
            "`ok`, `assumed` (taken from a model) or `bad` (known to be wrong), by its own mark or by a flag",
        ),
        *shown("p", core.parameters, "code_table"),
        ViewColumn("text", "", "The value, where it is a string"),
        # SQLite cannot move a join's condition into a union that is being summed up, but it can move these.
        ViewColumn("file_name", "", "`files.name`. On SQLite a condition on it is far quicker than a join"),
        ViewColumn("experiment_id", "", "The experiment (`experiments.id`)"),
    ]
    description = "Every value of every format under its CEDAR code. A missing value is no row, or NULL."
    return _Union("measurements", description, columns, " UNION ALL ".join(branches))
