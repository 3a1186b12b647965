"""What EISCAT's results and dumps have in common: pointing under CEDAR codes, and the files' other variables."""

import sqlalchemy as sa

from ...base import Cell, View, ViewColumn, column, file_id, shown, table
from ..core import record_entries

eiscat_variables = table(
    "eiscat_variables",
    "The variables of EISCAT files that no other table holds whole.",
    file_id(key=True),
    column("name", sa.Text, "Its name in the file. A struct's field is `struct.field`", key=True),
    column("type", sa.Text, "`text`, or the NumPy type of its numbers"),
    column("shape", sa.Text, "Its dimensions, such as `2x1`"),
    column("value", sa.Double, "The number, where it is just one"),
    column("text", sa.Text, "The text, or up to 32 numbers as a JSON list, row after row"),
)

eiscat_arrays = table(
    "eiscat_arrays",
    "The numbers of the longer `eiscat_variables`. Those of a dump are here only under `eiscat.store_arrays`.",
    file_id(key=True),
    column("name", sa.Text, "The variable", key=True),
    column("data", sa.LargeBinary, "Little-endian numbers of its type, row after row"),
    clustered=False,
)

# CEDAR's angles: an elevation past the zenith is the opposite azimuth, which runs from -180 to 180.
_TURNED = "(w.azimuth + CASE WHEN w.elevation > 90 THEN 180 ELSE 0 END + 360)"
_IN_CIRCLE = f"({_TURNED} - 360 * FLOOR({_TURNED} / 360))"
POINTING_CELLS = {
    130: Cell(f"({_IN_CIRCLE} - CASE WHEN {_IN_CIRCLE} > 180 THEN 360 ELSE 0 END)"),
    140: Cell("CASE WHEN w.elevation > 90 THEN 180 - w.elevation ELSE w.elevation END"),
    486: Cell("w.power_w / 1000"),
    490: Cell("w.frequency_hz"),
}


def timed_view(name: str, description: str, source: sa.Table, *further: ViewColumn) -> View:
    """A table's rows with the file, instrument and times of their records."""
    record = shown("r", record_entries, "file_id", "kinst", "start_time", "end_time")
    joined = f"record_entries r JOIN {source.name} w ON w.record_id = r.record_id"
    return View(name, description, [*record, *shown("w", source), *further], joined)
