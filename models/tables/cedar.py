"""What CEDAR files need beyond the shared tables: the words that their values alone would not give back."""

import sqlalchemy as sa

from ..base import View, ViewColumn, WideSource, column, record_id, row_no, shown, table
from . import core

cedar_words = table(
    "cedar_words",
    "Words of CEDAR records that encoding their value would not give: an unusual pair of base and increment, a special "
    "rotation angle, a repeated code. An export uses them only while they still give the value in `record_values`.",
    record_id(),
    row_no(),
    column("position", sa.Integer, "Place among the record's 1-D codes, or its 2-D codes, from 0", key=True),
    column("code", sa.Integer, "The signed code at that place"),
    column("word", sa.SmallInteger, "The word, not scaled"),
)

cedar_prologues = table(
    "cedar_prologues",
    "CEDAR records whose prologue has more than 16 words, hour 2400 or second 60, or which end in dummy words.",
    record_id(),
    column("prologue", sa.LargeBinary, "The prologue, as big-endian 16-bit words, without those of the container"),
    column("dummy", sa.LargeBinary, "The dummy words"),
)

_FRAMES = {-32701: "centred dipole", -32702: "local magnetic", -32703: "L shell", -32704: "apex"}
_FRAME = "CASE w.word " + " ".join(f"WHEN {word} THEN '{name}'" for word, name in _FRAMES.items()) + " END"

VIEWS = [
    View(
        "cedar_frames",
        "Where a rotation angle (code 1010 or 1020) names a frame instead. `measurements` has no number there.",
        [
            *shown("r", core.record_entries, "file_id", "record_id", "record_no", "kinst", "kindat", "start_time"),
            *shown("w", cedar_words, "row_no", "code", "word"),
            ViewColumn("frame", _FRAME, "`centred dipole`, `local magnetic`, `L shell` or `apex`; NULL if unassigned"),
        ],
        "cedar_words w JOIN record_entries r ON r.record_id = w.record_id "
        "WHERE w.code IN (1010, 1020) AND w.word BETWEEN -32766 AND -32701 "
        "AND NOT EXISTS (SELECT 1 FROM record_values v "
        "WHERE v.record_id = w.record_id AND v.row_no = w.row_no AND v.code = w.code AND v.code IN (1010, 1020) "
        "AND v.value IS NOT NULL)",
    )
]
SOURCES: list[WideSource] = []
